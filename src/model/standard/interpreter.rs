//! Finding and starting Python, or joining that of a host. Nothing ties the build to one version.

use std::ffi::{CString, OsString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::{env, ptr};

use libloading::Library;

use crate::error::{Error, ErrorCode, Result};
use crate::system::loader;

/// `call` in `python_shim.py`. It takes the interpreter's lock itself.
pub type Entry = unsafe extern "C" fn(
    usize,
    *const c_char,
    *const c_char,
    c_int,
    *mut c_void,
    usize,
    *const c_char,
    *mut u8,
) -> c_int;

/// Prints the program, and then the files that may be its library.
const WHERE: &str = "import sys, sysconfig as c
print(sys.executable)
print('%s/python%d%d.dll' % (sys.base_prefix, *sys.version_info[:2]))
for folder in c.get_config_var('LIBDIR'), sys.base_prefix + '/lib':
    for name in c.get_config_var('INSTSONAME'), 'libpython%s.so.1.0' % c.get_config_var('LDVERSION'):
        print('%s/%s' % (folder, name))";

pub fn entry() -> Result<Entry> {
    static ENTRY: OnceLock<std::result::Result<Entry, String>> = OnceLock::new();
    ENTRY.get_or_init(start).clone().map_err(|reason| {
        let message = format!(
            "a Python model takes Python 3.10 or later with its shared library, and {reason}. Install \
             the package libpython3-dev (python3-libs in Fedora), or set DIMR_PYTHON to another python"
        );
        Error::new(ErrorCode::Os, message)
    })
}

fn program() -> OsString {
    let inside: &[_] =
        if cfg!(windows) { &["Scripts/python.exe", "python.exe"] } else { &["bin/python"] };
    let active =
        ["VIRTUAL_ENV", "CONDA_PREFIX"].into_iter().filter_map(env::var_os).map(PathBuf::from);
    // The wheel puts this program in an environment, which need not be active.
    let own = env::current_exe().ok().and_then(|file| Some(file.parent()?.parent()?.to_owned()));
    let environments = active.chain(own.filter(|folder| folder.join("pyvenv.cfg").exists()));
    let found = environments
        .flat_map(|folder| inside.iter().map(move |file| folder.join(file)))
        .find(|file| file.exists());
    env::var_os("DIMR_PYTHON")
        .or(found.map(Into::into))
        .unwrap_or(if cfg!(windows) { "python" } else { "python3" }.into())
}

/// The library, and the program whose packages it is to use.
fn find() -> std::result::Result<(Library, CString), String> {
    let program = program();
    let told = Command::new(&program).args(["-c", WHERE]).stdin(Stdio::null()).output();
    let told = told.map_err(|reason| format!("{} cannot be run: {reason}", program.display()))?;
    let told = String::from_utf8_lossy(&told.stdout);
    let mut lines = told.lines();
    let executable = CString::new(lines.next().unwrap_or_default()).unwrap_or_default();
    let library = lines.find_map(loader::open_python);
    Ok((library.ok_or(format!("{} has no libpython", program.display()))?, executable))
}

fn start() -> std::result::Result<Entry, String> {
    let mut entry: Option<Entry> = None;
    let source: String =
        include_str!("python_shim.py").bytes().map(|byte| format!("{byte:02x}")).collect();
    let script = format!(
        "(lambda module: (__import__('sys').modules.setdefault(module.__name__, module), \
         exec(compile(bytes.fromhex('{source}'), 'dimr', 'exec'), module.__dict__), module.publish({0})))\
         (__import__('types').ModuleType('_dimr_{0}'))",
        (&raw mut entry).expose_provenance()
    );
    let script = CString::new(script).unwrap_or_default();
    // SAFETY: these are the types of Python's stable interface, and it is never unloaded. The script
    // writes a function's address to `entry`.
    unsafe {
        let runs = |own: &Library| {
            own.get::<unsafe extern "C" fn() -> c_int>("Py_IsInitialized")
                .is_ok_and(|ask| ask() != 0)
        };
        let running = loader::host_python().filter(runs);
        let is_running = running.is_some();
        let (library, program) = running.map_or_else(find, |own| Ok((own, CString::default())))?;
        let library = Box::leak(Box::new(library));
        macro_rules! python {
            ($name:ident($($argument:expr => $type:ty),*) -> $result:ty) => {{
                let function = library.get::<unsafe extern "C" fn($($type),*) -> $result>(stringify!($name));
                function.map_err(|_| concat!("its library lacks ", stringify!($name)))?($($argument),*)
            }};
        }
        if !is_running {
            // Python finds a virtual environment from its program's path.
            let path = python!(Py_DecodeLocale(program.as_ptr() => *const c_char, ptr::null_mut() => *mut usize) -> *mut c_void);
            python!(Py_SetProgramName(path => *mut c_void) -> ());
            python!(Py_InitializeEx(0 => c_int) -> ());
            python!(PyEval_SaveThread() -> *mut c_void);
        }
        let lock = python!(PyGILState_Ensure() -> c_int);
        python!(PyRun_SimpleStringFlags(script.as_ptr() => *const c_char, ptr::null_mut() => *mut c_void) -> c_int);
        python!(PyGILState_Release(lock => c_int) -> ());
    }
    entry.ok_or("it cannot run our adapter".into())
}
