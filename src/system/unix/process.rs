//! What a worker process and its host need of the system.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt, parent_id};
use std::process::{Child, Command, ExitStatus};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use crate::system::spawn_without_signals;

/// A file in memory, without a name. It cannot shrink, since that would crash a process that has mapped it.
pub fn shared_file() -> io::Result<File> {
    // SAFETY: the name is a C string, and the new descriptor is ours alone.
    unsafe {
        let descriptor =
            libc::memfd_create(c"dimr".as_ptr(), libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING);
        let file = (descriptor >= 0)
            .then(|| File::from_raw_fd(descriptor))
            .ok_or_else(io::Error::last_os_error)?;
        match libc::fcntl(descriptor, libc::F_ADD_SEALS, libc::F_SEAL_SHRINK | libc::F_SEAL_SEAL) {
            0 => Ok(file),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Gives standard input to the caller alone. Others find it empty.
pub fn take_standard_input() -> io::Result<File> {
    let (taken, empty) = (io::stdin().as_fd().try_clone_to_owned()?, File::open("/dev/null")?);
    // SAFETY: both descriptors stay open.
    match unsafe { libc::dup2(empty.as_raw_fd(), libc::STDIN_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(taken.into()),
    }
}

/// A second handle for standard error, which stays if a kernel redirects the first.
pub fn copy_standard_error() -> io::Result<File> {
    io::stderr().as_fd().try_clone_to_owned().map(File::from)
}

/// Has C's standard output written line by line, so that a crash loses none.
pub fn flush_each_line() {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
    }
    // SAFETY: nothing has been written to the stream yet.
    unsafe { libc::setvbuf(stdout, ptr::null_mut(), libc::_IOLBF, 0) };
}

/// Wakes the other process when a word in their shared memory has changed. On Linux the word itself serves.
pub struct Wakeup;

impl Wakeup {
    pub fn new() -> io::Result<Self> {
        Ok(Self)
    }

    /// The number by which a child process can use it too.
    pub fn token(&self) -> u64 {
        0
    }

    pub fn inherited(_token: u64) -> Self {
        Self
    }

    /// Sleeps while `word` is `seen`, for at most this long. It may return early.
    pub fn wait(&self, word: &AtomicU32, seen: u32, most: Duration) {
        let most =
            libc::timespec { tv_sec: most.as_secs() as _, tv_nsec: most.subsec_nanos().into() };
        // SAFETY: both addresses are valid for the call.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAIT, seen, &most) };
    }

    pub fn wake(&self, word: &AtomicU32) {
        // SAFETY: the address is valid for the call.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, 1) };
    }
}

/// A child process, and those that it starts. They do not get the terminal's Ctrl-C, which is for the host.
pub struct ProcessGroup(libc::pid_t);

impl ProcessGroup {
    pub fn spawn(command: &mut Command) -> io::Result<(Child, Self)> {
        let child = command.process_group(0).spawn()?;
        let group = Self(child.id() as libc::pid_t);
        Ok((child, group))
    }

    /// To be called once, at the latest right after the child has been waited for: its number may then be reused.
    pub fn kill(self) {
        // SAFETY: the call has no preconditions.
        unsafe { libc::kill(-self.0, libc::SIGKILL) };
    }
}

/// Kills this process and its group when the process `parent` has ended, in whatever way. The system's own signal for
/// that would come when the parent's thread ends.
pub fn end_with_parent(parent: u32) -> io::Result<()> {
    let watch = move || {
        while parent_id() == parent {
            std::thread::sleep(Duration::from_millis(200));
        }
        // SAFETY: the calls have no preconditions. A worker leads its own group.
        unsafe {
            libc::kill(-libc::getpid(), libc::SIGKILL);
            libc::_exit(1)
        }
    };
    spawn_without_signals(watch).map(drop)
}

/// How a process has ended, as the rest of a sentence about a call in it.
pub fn describe_end(status: ExitStatus) -> String {
    match status.signal() {
        Some(libc::SIGKILL) => "was ended by SIGKILL, as happens when memory runs out".into(),
        Some(signal) => format!("was ended by signal {signal}"),
        None => format!("ended the process with status {}", status.code().unwrap_or_default()),
    }
}
