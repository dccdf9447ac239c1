//! Calling a function that answers with a status, as those of BMI 2.0 and XMI do: in the model's
//! folder, on record, and with an error that names the component and the function.

use std::cell::{Cell, OnceCell};
use std::ffi::{CStr, CString};
use std::path::Path;

use crate::call::{self, Callee, Calling, Folder};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::values::{NumberType, Variable};

/// Every text buffer has this many bytes. Models pad to it.
pub const TEXT_BYTES: usize = 2048;

/// The name of a model's function.
pub type Name = &'static str;

pub enum Refusal {
    /// The model does not have the function.
    Absent,
    Status(i32),
    /// What happened instead, such as "raised an exception".
    Failed(String),
    /// `get_var_nbytes` gave another size than the buffers were made for.
    Resized {
        bytes: i32,
        at_start: usize,
    },
}

impl Refusal {
    #[inline(always)]
    pub fn unless_same_size(bytes: i32, at_start: usize) -> Answer {
        if bytes as usize == at_start { Ok(()) } else { Err(Self::Resized { bytes, at_start }) }
    }
}

pub type Answer = std::result::Result<(), Refusal>;

#[inline(always)]
pub fn answer_of(status: i32) -> Answer {
    if status == 0 { Ok(()) } else { Err(Refusal::Status(status)) }
}

/// Whether the error only says that the model lacks a function.
pub fn is_absence(error: &Error) -> bool {
    error.code() == ErrorCode::NotImplemented
}

pub fn c_name(name: impl AsRef<[u8]>) -> CString {
    CString::new(name.as_ref()).unwrap_or_default()
}

/// The C string in a buffer, without Fortran's padding.
pub fn text_in(bytes: &[u8]) -> String {
    let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
    String::from_utf8_lossy(&bytes[..end]).trim().to_owned()
}

pub struct Caller {
    pub callee: Callee,
    /// The model's working directory. None until it starts.
    folder: OnceCell<Folder>,
    /// This is the first rank of the component, which gives the warnings that hold for all.
    is_root: Cell<bool>,
}

impl Caller {
    pub fn new(callee: Callee) -> Self {
        Self { callee, folder: OnceCell::new(), is_root: true.into() }
    }

    pub fn component(&self) -> Quoted<'_> {
        Quoted(&self.callee.component)
    }

    /// To be called before the model starts.
    pub fn begin(&self, folder: Folder, is_root: bool) -> Result<()> {
        self.folder.get_or_init(|| folder);
        self.is_root.set(is_root);
        self.enter_to_compute()
    }

    pub fn is_root(&self) -> bool {
        self.is_root.get()
    }

    /// The model's working directory, once it starts.
    pub fn folder(&self) -> &Path {
        self.folder.get().map_or(Path::new("."), Folder::path)
    }

    /// To be called before the model starts, advances or ends. Writing its inputs has often just
    /// entered the folder, and then the system call is saved.
    #[inline]
    pub fn enter_to_compute(&self) -> Result<()> {
        self.folder.get().map_or(Ok(()), Folder::enter_to_compute)
    }

    /// To be called before any other call of the model.
    #[inline(always)]
    pub fn enter(&self) -> Result<()> {
        self.folder.get().map_or(Ok(()), Folder::enter_unless_last)
    }

    /// Makes one or more calls of `function`, whose answers are left to the caller.
    #[inline(always)]
    pub fn attempt<T>(&self, function: Name, calls: impl FnOnce(&Calling) -> T) -> Result<T> {
        self.enter()?;
        Ok(call::during(&self.callee, function, calls))
    }

    /// As [`attempt`](Self::attempt) for one call, whose refusal is an error.
    #[inline(always)]
    pub fn call(&self, name: Name, about: Option<&CStr>, call: impl Fn() -> Answer) -> Result<()> {
        let answer = self.attempt(name, |calling| {
            about.inspect(|variable| calling.about(variable.as_ptr()));
            call()
        });
        answer?.map_err(|refusal| self.error(name, about, refusal))
    }

    #[cold]
    pub fn error(&self, function: Name, variable: Option<&CStr>, refusal: Refusal) -> Error {
        let subject = variable.map(|name| format!("for {}", Quoted(&name.to_string_lossy())));
        let (subject, is_absent) =
            (subject.unwrap_or_default(), matches!(refusal, Refusal::Absent));
        let what = match refusal {
            Refusal::Absent => format!("{subject} is not implemented"),
            Refusal::Status(status) => format!("{subject} returned status {status}"),
            Refusal::Failed(what) => format!("{subject} {what}"),
            Refusal::Resized { bytes, at_start } => {
                format!("gives {bytes} {subject}, which had {at_start} bytes at the start")
            }
        };
        let failure = call::failure(&self.callee, function, what.trim_start());
        if is_absent { Error::new(ErrorCode::NotImplemented, failure.message()) } else { failure }
    }

    /// Refuses a negative size.
    pub fn size(&self, function: Name, size: i32) -> Result<usize> {
        usize::try_from(size)
            .map_err(|_| call::failure(&self.callee, function, format!("gave {size}")))
    }

    /// A variable from the answers of `get_var_type`, `get_var_itemsize` and `get_var_nbytes`.
    pub fn variable(
        &self,
        name: &CStr,
        kind: &str,
        width: usize,
        bytes: usize,
    ) -> Result<Variable> {
        let problem = match NumberType::from_spelling(kind, width) {
            Some(number_type) if bytes.is_multiple_of(width) => {
                let shape = if bytes == width { Vec::new() } else { vec![bytes / width] };
                return Variable::new(number_type, shape, false);
            }
            Some(_) => format!("has {bytes} bytes, in items of {width}"),
            None => format!(
                "is of type {}, {width} bytes wide, which is no number that we know",
                Quoted(kind)
            ),
        };
        let name = Quoted(&name.to_string_lossy()).to_string();
        Err(Error::invalid(format!("{name} of component {} {problem}", self.component())))
    }
}
