//! A whole variable of a Deltares kernel, for an item that is not plain.

use std::rc::Rc;
use std::slice;

use super::kernel::Kernel;
use super::profile::Reading;
use crate::call;
use crate::error::{Quoted, Result};
use crate::model::Field;
use crate::values::Variable;

pub struct Whole {
    kernel: Rc<Kernel>,
    name: String,
    variable: Variable,
    /// For a kernel that writes the double into its argument.
    copy: [u8; 8],
}

impl Whole {
    pub fn of(kernel: &Rc<Kernel>, name: &str) -> Result<Option<Box<dyn Field>>> {
        kernel.refuse_fatal(name)?;
        if kernel.profile.can_look_up && kernel.look_up(name).is_null() {
            return Ok(None);
        }
        Ok(Some(Box::new(Self {
            kernel: kernel.clone(),
            name: name.to_owned(),
            variable: kernel.describe(name)?,
            copy: [0; 8],
        })))
    }

    fn lost(&self) -> crate::Error {
        call::failure(
            &self.kernel.callee,
            "get_var",
            format_args!("does not have {}", Quoted(&self.name)),
        )
    }

    fn check_size(&self) -> Result<()> {
        let (now, before) = if self.variable.count() > 1 {
            (self.kernel.describe(&self.name)?.count(), self.variable.count())
        } else {
            (1, 1)
        };
        if now != before {
            let what = format_args!(
                "gives {now} values for {}, which had {before} at the start",
                Quoted(&self.name)
            );
            return Err(call::failure(&self.kernel.callee, "get_var_shape", what));
        }
        Ok(())
    }
}

impl Field for Whole {
    fn variable(&self) -> &Variable {
        &self.variable
    }

    fn units(&self) -> &str {
        ""
    }

    fn read(&mut self) -> Result<&[u8]> {
        self.check_size()?;
        let answer = self.kernel.pointer(&self.name);
        if self.kernel.profile.reading == Reading::IntoArgument {
            self.copy = answer.addr().to_ne_bytes();
            Ok(&self.copy)
        } else if answer.is_null() {
            Err(self.lost())
        } else {
            // SAFETY: the kernel describes this many bytes there.
            Ok(unsafe { slice::from_raw_parts(answer.cast(), self.variable.bytes()) })
        }
    }

    fn write(&mut self, values: &[u8]) -> Result<()> {
        self.check_size()?;
        let is_written = self.kernel.set(
            &self.name,
            &self.variable,
            slice::from_ref(&(0..values.len())),
            values,
        )?;
        if is_written { Ok(()) } else { Err(self.lost()) }
    }
}
