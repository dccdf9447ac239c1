//! What a worker process and its host need of the system.

use std::fs::File;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, FromRawHandle, IntoRawHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
use windows_sys::Win32::System::Console::{STD_INPUT_HANDLE, SetStdHandle};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation,
    SetInformationJobObject,
};
use windows_sys::Win32::System::Threading::{
    CREATE_NO_WINDOW, CreateEventW, SetEvent, WaitForSingleObject,
};

/// A temporary file that no other process can open, and that goes when it is closed. It cannot shrink while it is mapped.
pub fn shared_file() -> io::Result<File> {
    tempfile::tempfile()
}

/// Gives standard input to the caller alone. Others find it empty.
pub fn take_standard_input() -> io::Result<File> {
    let (taken, empty) = (io::stdin().as_handle().try_clone_to_owned()?, File::open("NUL")?);
    // SAFETY: the handle is never closed.
    unsafe { SetStdHandle(STD_INPUT_HANDLE, empty.into_raw_handle()) };
    Ok(taken.into())
}

/// A second handle for standard error, which stays if a kernel redirects the first.
pub fn copy_standard_error() -> io::Result<File> {
    io::stderr().as_handle().try_clone_to_owned().map(File::from)
}

/// Does nothing: a kernel may have a C library of its own, and those of Windows cannot write line by line.
pub fn flush_each_line() {}

/// # Safety
/// `handle` must be NULL, or new and nobody else's.
unsafe fn owned(handle: HANDLE) -> io::Result<OwnedHandle> {
    // SAFETY: as the caller vouches.
    (!handle.is_null())
        .then(|| unsafe { OwnedHandle::from_raw_handle(handle) })
        .ok_or_else(io::Error::last_os_error)
}

/// Wakes the other process when a word in their shared memory has changed: an event without a name.
pub struct Wakeup(OwnedHandle);

impl Wakeup {
    pub fn new() -> io::Result<Self> {
        let inherited = SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: ptr::null_mut(),
            bInheritHandle: 1,
        };
        // SAFETY: the attributes are valid for the call, and the event is new.
        unsafe { owned(CreateEventW(&inherited, 0, 0, ptr::null())) }.map(Self)
    }

    /// The number by which a child process can use it too.
    pub fn token(&self) -> u64 {
        self.0.as_raw_handle() as u64
    }

    pub fn inherited(token: u64) -> Self {
        // SAFETY: the host has passed this handle on, and each token is taken once.
        Self(unsafe { OwnedHandle::from_raw_handle(token as HANDLE) })
    }

    /// Sleeps until it is woken, for at most this long. It may return early.
    pub fn wait(&self, _word: &AtomicU32, _seen: u32, most: Duration) {
        // SAFETY: the handle is open.
        unsafe { WaitForSingleObject(self.0.as_raw_handle(), most.as_millis() as u32) };
    }

    pub fn wake(&self, _word: &AtomicU32) {
        // SAFETY: the handle is open.
        unsafe { SetEvent(self.0.as_raw_handle()) };
    }
}

/// A child process, and those that it starts: a job, which ends them when its handle is closed. They have a hidden
/// console of their own, and so do not get the Ctrl-C that is for the host.
pub struct ProcessGroup(OwnedHandle);

impl ProcessGroup {
    pub fn spawn(command: &mut Command) -> io::Result<(Child, Self)> {
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        // SAFETY: the job is new, the limits have the size given, and both handles are open.
        unsafe {
            let job = owned(CreateJobObjectW(ptr::null(), ptr::null()))?;
            let (class, bytes) = (JobObjectExtendedLimitInformation, size_of_val(&limits) as u32);
            SetInformationJobObject(job.as_raw_handle(), class, (&raw const limits).cast(), bytes);
            let mut child = command.creation_flags(CREATE_NO_WINDOW).spawn()?;
            if AssignProcessToJobObject(job.as_raw_handle(), child.as_raw_handle()) == 0 {
                let reason = io::Error::last_os_error();
                return child.kill().and(Err(reason));
            }
            Ok((child, Self(job)))
        }
    }

    pub fn kill(self) {
        drop(self.0);
    }
}

/// Does nothing: the parent's job sees to that.
pub fn end_with_parent(_parent: u32) -> io::Result<()> {
    Ok(())
}

/// How a process has ended, as the rest of a sentence about a call in it.
pub fn describe_end(status: ExitStatus) -> String {
    match status.code().unwrap_or_default() {
        code @ ..0 => format!("was ended by the exception {code:#010X}"),
        code => format!("ended the process with status {code}"),
    }
}
