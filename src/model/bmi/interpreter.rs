//! Finding, starting and ending Python, or joining that of a host.
//!
//! Nothing ties the build to one version.

use std::ffi::{CStr, CString, OsString, c_char, c_int, c_void};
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

/// The function `call` in `python_shim.py`. It takes the GIL itself.
pub type Entry = unsafe extern "C" fn(
    key: usize,
    function: *const c_char,
    name: *const c_char,
    grid: c_int,
    data: *mut c_void,
    count: usize,
    dtype: *const c_char,
    error: *mut u8,
) -> c_int;

/// The room that [`Entry`] has for the text of an exception.
pub const ERROR_BYTES: usize = 4 * TEXT_BYTES;

/// A script that prints Python's executable, and then the files that may be its shared library.
const LOCATE_SCRIPT: &str = "import sys, sysconfig as c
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
    ensure_gil: unsafe extern "C" fn() -> c_int,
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

/// Registers an exit handler that finalizes Python while its extension modules still work, as in
/// `python3`. Handlers run in reverse order, so this is called again after more have been loaded.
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
        // SAFETY: the request "exit" has no data. The shim answers 0 only if no model is left to be
        // called, and this is the thread that started Python.
        keeping_host_state(|| unsafe {
            let (exit, error) = (c"exit".as_ptr(), error.as_mut_ptr());
            if (python.entry)(0, exit, none, 0, ptr::null_mut(), 0, none, error) == 0 {
                (python.ensure_gil)();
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

/// The executable of the Python that runs in this process, if there is one.
pub fn running_python() -> Option<String> {
    let library = loader::host_python()?;
    // SAFETY: these are the types of Python's stable interface, and the path ends with a 0.
    unsafe {
        let is_running =
            library.get::<unsafe extern "C" fn() -> c_int>("Py_IsInitialized").ok()?() != 0;
        let ask = library
            .get::<unsafe extern "C" fn() -> *const libc::wchar_t>("Py_GetProgramFullPath")
            .ok()?;
        let path = is_running.then(|| ask()).filter(|path| !path.is_null())?;
        let letters = (0..).map(|index| *path.add(index)).take_while(|&letter| letter != 0);
        letters.map(|letter| char::from_u32(letter as u32)).collect()
    }
}

/// Finds libpython, and the executable whose packages it is to use.
fn find() -> std::result::Result<(Library, CString), String> {
    let program = program();
    let output = Command::new(&program).args(["-c", LOCATE_SCRIPT]).stdin(Stdio::null()).output();
    let output =
        output.map_err(|reason| format!("{} cannot be run: {reason}", program.display()))?;
    let output = String::from_utf8_lossy(&output.stdout);
    let mut lines = output.lines();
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

/// Calls a function of Python's C interface in `$library`, and returns an error if it is not there.
macro_rules! python {
    ($library:ident.$name:ident($($argument:expr => $type:ty),*) -> $result:ty) => {{
        let function = $library.get::<unsafe extern "C" fn($($type),*) -> $result>(stringify!($name));
        function.map_err(|_| concat!("its library lacks ", stringify!($name)))?($($argument),*)
    }};
}

/// Initializes an interpreter with the packages of the executable `program`, and releases the GIL.
fn initialize(library: &Library, program: &CStr) -> std::result::Result<(), String> {
    // SAFETY: these are the types of Python's stable interface.
    unsafe {
        // With the settings of `python3`, the C locale means UTF-8. The locale itself is the
        // host's, and Python is not to set it.
        let mut settings = PreConfig::default();
        python!(library.PyPreConfig_InitPythonConfig(&raw mut settings => *mut PreConfig) -> ());
        settings.configure_locale = 0;
        let status =
            python!(library.Py_PreInitialize(&raw const settings => *const PreConfig) -> Status);
        if status.kind != 0 {
            return Err("it refuses PYTHONUTF8 or another variable of the environment".into());
        }
        // Python finds a virtual environment from its program's path.
        let path = python!(library.Py_DecodeLocale(program.as_ptr() => *const c_char, ptr::null_mut() => *mut usize) -> *mut c_void);
        python!(library.Py_SetProgramName(path => *mut c_void) -> ());
        python!(library.Py_InitializeEx(0 => c_int) -> ());
        python!(library.PyEval_SaveThread() -> *mut c_void);
    }
    Ok(())
}

/// Joins the host's interpreter or starts one, runs the shim in it, and gives the shim's entry point.
fn start() -> std::result::Result<Entry, String> {
    let mut entry: Option<Entry> = None;
    // SAFETY: these are the types of Python's stable interface, and it is never unloaded. The script
    // writes a function's address to `entry`.
    unsafe {
        let is_initialized = |own: &Library| {
            own.get::<unsafe extern "C" fn() -> c_int>("Py_IsInitialized")
                .is_ok_and(|ask| ask() != 0)
        };
        let running = loader::host_python().filter(is_initialized);
        let is_running = running.is_some();
        let (library, program) = running.map_or_else(find, |own| Ok((own, CString::default())))?;
        let library = Box::leak(Box::new(library));
        let script = script(&raw mut entry, !is_running);
        if !is_running {
            initialize(library, &program)?;
        }
        let gil = python!(library.PyGILState_Ensure() -> c_int);
        python!(library.PyRun_SimpleStringFlags(script.as_ptr() => *const c_char, ptr::null_mut() => *mut c_void) -> c_int);
        python!(library.PyGILState_Release(gil => c_int) -> ());
        if let (false, Some(entry), Ok(ensure_gil), Ok(finalize)) =
            (is_running, entry, library.get("PyGILState_Ensure"), library.get("Py_FinalizeEx"))
        {
            let process = std::process::id();
            EMBEDDED.get_or_init(|| Embedded {
                process,
                entry,
                ensure_gil: *ensure_gil,
                finalize: *finalize,
            });
        }
    }
    entry.ok_or("it cannot run our adapter".into())
}
