//! Finding, starting and ending Python, or joining that of a host.
//!
//! Nothing ties the build to one version.

use std::ffi::{CString, OsString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{env, ptr};

use libloading::Library;

use crate::call::host_call;
use crate::error::{Error, ErrorCode, Result};
use crate::model::caller::TEXT_BYTES;
use crate::system::float::DefaultMode;
use crate::system::{at_exit, keeping_host_state, loader};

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

/// The room that [`Entry`] has for the text of an exception.
pub const ERROR_BYTES: usize = 4 * TEXT_BYTES;

/// Prints the program, and then the files that may be its library.
const WHERE: &str = "import sys, sysconfig as c
print(sys.executable)
print('%s/python%d%d.dll' % (sys.base_prefix, *sys.version_info[:2]))
for folder in c.get_config_var('LIBDIR'), sys.base_prefix + '/lib':
    for name in c.get_config_var('INSTSONAME'), 'libpython%s.so.1.0' % c.get_config_var('LDVERSION'):
        print('%s/%s' % (folder, name))";

/// An interpreter that we have started. It lasts until the process ends, since NumPy and many other
/// extension modules cannot be imported into a second one.
struct Embedded {
    /// A child that a kernel forks inherits the exit handler, and must not end Python.
    process: u32,
    entry: Entry,
    lock: unsafe extern "C" fn() -> c_int,
    finalize: unsafe extern "C" fn() -> c_int,
}

static EMBEDDED: OnceLock<Embedded> = OnceLock::new();
static HAS_ENDED: AtomicBool = AtomicBool::new(false);

/// The start of Python's `PyPreConfig`, which is the same in all versions, and room for the rest.
#[derive(Default)]
#[repr(C)]
struct PreConfig {
    config_init: c_int,
    parse_argv: c_int,
    isolated: c_int,
    use_environment: c_int,
    configure_locale: c_int,
    rest: [c_int; 27],
}

/// Python's `PyStatus`.
#[repr(C)]
struct Status {
    /// 0 is success.
    kind: c_int,
    function: *const c_char,
    message: *const c_char,
    exit_code: c_int,
}

/// Has Python ended before the libraries that it has loaded so far, as `python3` does it. Exit
/// handlers run last first, so this is called again after more have been loaded.
pub fn end_at_exit() {
    extern "C" fn end() {
        let Some(python) = EMBEDDED.get().filter(|own| own.process == std::process::id()) else {
            return;
        };
        // A call on another thread may hold the interpreter's lock for ever.
        if host_call::is_under_way() && !host_call::is_on_this_thread()
            || HAS_ENDED.swap(true, Relaxed)
        {
            return;
        }
        let (_mode, none, mut error) = (DefaultMode::enter(), c"".as_ptr(), [0; ERROR_BYTES]);
        // SAFETY: the order has no data. The shim answers 0 only if no model is left to be called,
        // and this is the thread that started Python.
        keeping_host_state(|| unsafe {
            let order = c"exit".as_ptr();
            if (python.entry)(0, order, none, 0, ptr::null_mut(), 0, none, error.as_mut_ptr()) == 0
            {
                (python.lock)();
                (python.finalize)();
            }
        });
    }
    if EMBEDDED.get().is_some() {
        at_exit(end);
    }
}

pub fn entry() -> Result<Entry> {
    if HAS_ENDED.load(Relaxed) {
        return Err(Error::invalid("Python has ended with the process. Start the run before exit"));
    }
    static ENTRY: OnceLock<std::result::Result<Entry, String>> = OnceLock::new();
    let _mode = DefaultMode::enter();
    ENTRY.get_or_init(|| keeping_host_state(start)).clone().map_err(|reason| {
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

/// A Python expression that runs our sources as one new module, whose `publish` writes to `entry`.
fn script(entry: *mut Option<Entry>, is_embedded: bool) -> CString {
    let hex = |text: &str| text.bytes().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (scope, shim) = (hex(include_str!("python_scope.py")), hex(include_str!("python_shim.py")));
    let (address, is_embedded) = (entry.expose_provenance(), u8::from(is_embedded));
    let script = format!(
        "(lambda module: (__import__('sys').modules.setdefault(module.__name__, module), \
         [exec(compile(bytes.fromhex(source), 'dimr', 'exec'), module.__dict__) \
         for source in ('{scope}', '{shim}')], module.publish({address}, bool({is_embedded}))))\
         (__import__('types').ModuleType('_dimr_{address}'))"
    );
    CString::new(script).unwrap_or_default()
}

fn start() -> std::result::Result<Entry, String> {
    let mut entry: Option<Entry> = None;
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
        let script = script(&raw mut entry, !is_running);
        if !is_running {
            // With the settings of `python3`, the C locale means UTF-8. The locale itself is the
            // host's, and Python is not to set it.
            let mut settings = PreConfig::default();
            python!(PyPreConfig_InitPythonConfig(&raw mut settings => *mut PreConfig) -> ());
            settings.configure_locale = 0;
            if python!(Py_PreInitialize(&raw const settings => *const PreConfig) -> Status).kind
                != 0
            {
                return Err("it refuses PYTHONUTF8 or another variable of the environment".into());
            }
            // Python finds a virtual environment from its program's path.
            let path = python!(Py_DecodeLocale(program.as_ptr() => *const c_char, ptr::null_mut() => *mut usize) -> *mut c_void);
            python!(Py_SetProgramName(path => *mut c_void) -> ());
            python!(Py_InitializeEx(0 => c_int) -> ());
            python!(PyEval_SaveThread() -> *mut c_void);
        }
        let lock = python!(PyGILState_Ensure() -> c_int);
        python!(PyRun_SimpleStringFlags(script.as_ptr() => *const c_char, ptr::null_mut() => *mut c_void) -> c_int);
        python!(PyGILState_Release(lock => c_int) -> ());
        if let (false, Some(entry), Ok(lock), Ok(finalize)) =
            (is_running, entry, library.get("PyGILState_Ensure"), library.get("Py_FinalizeEx"))
        {
            let process = std::process::id();
            EMBEDDED.get_or_init(|| Embedded { process, entry, lock: *lock, finalize: *finalize });
        }
    }
    entry.ok_or("it cannot run our adapter".into())
}
