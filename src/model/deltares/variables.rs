//! Whole variables of a Deltares kernel, for the host.

use std::ops::Range;

use super::kernel::Kernel;
use super::profile::{Reading, Writing};
use crate::error::{Error, Quoted, Result};
use crate::values::{MAX_RANK, NumberType, Variable, bytes_of, scatter};

impl Kernel {
    pub fn describe(&self, name: &str) -> Result<Variable> {
        self.refuse_fatal(name)?;
        if self.profile.reading == Reading::IntoArgument {
            return Variable::new(NumberType::Double, Vec::new(), false);
        }
        if let Some(reason) = self.hazard(name) {
            return Err(Error::invalid(format!("its component does not have it. {reason}")));
        }
        let is_unknown = self.refuse_unknown_member(name);
        let name = self.profile.described_by(name);
        let type_name = self.type_name(name);
        let number_type = match type_name.as_deref() {
            _ if self.profile.int_names.contains(&name) => NumberType::Int,
            None | Some("") if self.profile.opaque_names.contains(&name) => NumberType::Char,
            None | Some("") => NumberType::Double,
            Some(other) => NumberType::from_name(other).ok_or_else(|| {
                Error::invalid(format!("its type {} holds no plain values", Quoted(other)))
            })?,
        };
        let mut shape = Vec::new();
        if let Some(extents) = self.shape(name) {
            let filled = extents.iter().take_while(|&&extent| extent > 0).count();
            let rank = self.rank(name).unwrap_or(0).clamp(0, MAX_RANK as i32) as usize;
            let extents = &extents[..if rank > 0 { rank } else { filled }];
            shape.extend(extents.iter().map(|&extent| extent.max(0) as usize));
        }
        if (self.profile.fortran_shapes.iter()).any(|start| name.starts_with(start)) {
            shape.reverse();
        }
        Variable::new(
            number_type,
            shape,
            is_unknown || type_name.is_some_and(|name| name.is_empty()),
        )
    }

    pub fn refuse_fatal(&self, name: &str) -> Result<()> {
        if self.profile.fatal_names.contains(&name) {
            return Err(Error::invalid(format!(
                "asking for {} more than once ends the process. Use the mesh's nodes instead",
                Quoted(name)
            )));
        }
        Ok(())
    }

    pub fn refuse_writing(&self, name: &str) -> Result<()> {
        if self.profile.derived_array(name).is_some() {
            return Err(Error::invalid(format!(
                "the kernel computes {} from other variables, so writing it has no effect. Write those instead",
                Quoted(name)
            )));
        }
        Ok(())
    }

    pub fn get(&self, name: &str, into: &mut [u8]) -> bool {
        let answer = self.look_up(name);
        if self.profile.reading == Reading::IntoArgument {
            into.copy_from_slice(&answer.addr().to_ne_bytes());
        } else if answer.is_null() {
            return false;
        } else {
            // SAFETY: `into` has the size that the kernel describes for this variable.
            unsafe { into.as_mut_ptr().copy_from(answer.cast(), into.len()) };
        }
        true
    }

    pub fn set(
        &self,
        name: &str,
        variable: &Variable,
        parts: &[Range<usize>],
        from: &[u8],
    ) -> Result<bool> {
        let bytes = variable.bytes();
        let scatter = |whole: &mut [u8]| scatter(from, parts, whole);
        if self.writing.get() == Writing::Pointer {
            let pointer = self.look_up(name).cast::<u8>();
            if !pointer.is_null() {
                // SAFETY: the kernel describes this many bytes there, and is not running.
                scatter(unsafe { std::slice::from_raw_parts_mut(pointer, bytes) });
            }
            return Ok(!pointer.is_null());
        }
        let filled = bytes.div_ceil(8).max(1);
        let mut staged = vec![0; filled.max(self.profile.layers)];
        let whole = bytes_of(&mut staged, bytes);
        if from.len() < bytes && !self.get(name, whole) {
            return Ok(false);
        }
        scatter(whole);
        let last = staged[filled - 1];
        staged[filled..].fill(last);
        // SAFETY: there are as many values as the kernel's shape or its profile asks for.
        unsafe {
            self.set_var(name, staged.as_ptr().cast())?;
            if self.writing.get() == Writing::SetVarTwice {
                self.set_var(&format!("{name}*"), staged.as_ptr().cast())?;
            }
        }
        Ok(true)
    }
}
