//! The values that items have written to a kernel with phases. Preparing a step may load a variable again
//! from the input files, and the places that were written must then get their values back.

use std::ffi::{CStr, CString};

use super::exports::Exports;
use crate::call::ModelTime;
use crate::error::{Quoted, Result};
use crate::memory;

pub struct Input {
    pub name: CString,
    /// The bytes in one value.
    width: usize,
    pub is_written: Vec<bool>,
    written: Vec<u8>,
    /// The kernel's values before the phase that is under way.
    before: Vec<u8>,
    /// A change by the solver draws a warning, until one has been given. A state is expected to change.
    is_watched: bool,
}

impl Input {
    pub fn new(name: &CStr, width: usize, bytes: usize) -> Result<Self> {
        const TASK: &str = "keeping a model's input";
        Ok(Self {
            name: name.into(),
            width,
            is_written: memory::zeros(bytes / width, TASK)?,
            written: memory::zeros(bytes, TASK)?,
            before: memory::zeros(bytes, TASK)?,
            is_watched: !name.to_bytes().ends_with(b"/X"),
        })
    }

    pub fn is_for(&self, name: &CStr, bytes: usize) -> bool {
        *self.name == *name && self.written.len() == bytes
    }

    /// Notes the values that `are_new`, or else all.
    pub fn note(&mut self, values: &[u8], are_new: Option<&[bool]>) {
        let Some(are_new) = are_new else {
            self.is_written.fill(true);
            return self.written.copy_from_slice(values);
        };
        for (index, value) in values.chunks(self.width).enumerate().filter(|(it, _)| are_new[*it]) {
            self.is_written[index] = true;
            self.written[index * self.width..][..self.width].copy_from_slice(value);
        }
    }

    fn memory<'a>(&self, exports: &Exports) -> Result<&'a mut [u8]> {
        exports.values(&self.name, self.width, self.written.len())
    }

    /// To be called before each of the two phases that the next two follow.
    pub fn look(&mut self, exports: &Exports) -> Result<()> {
        let now = self.memory(exports)?;
        self.before.copy_from_slice(now);
        Ok(())
    }

    /// After a step has been prepared.
    pub fn restore(&self, exports: &Exports) -> Result<()> {
        let now = self.memory(exports)?;
        if *now != *self.before {
            let pairs = now.chunks_mut(self.width).zip(self.written.chunks(self.width));
            for ((value, written), _) in pairs.zip(&self.is_written).filter(|(_, it)| **it) {
                value.copy_from_slice(written);
            }
        }
        Ok(())
    }

    /// After a step has been solved.
    pub fn warn_if_overwritten(&mut self, exports: &Exports) -> Result<()> {
        if !self.is_watched {
            return Ok(());
        }
        let pairs = self.memory(exports)?.chunks(self.width).zip(self.before.chunks(self.width));
        let mut places = pairs.zip(&self.is_written);
        if let Some(place) =
            places.position(|((now, before), &is_written)| is_written && now != before)
        {
            self.is_watched = false;
            warning!(
                "component {} has overwritten position {place} of {} within its step {ModelTime}, so the value \
                 that it was given may have no effect. If its input has a time series there, put a number in \
                 its place",
                exports.caller.component(),
                Quoted(&self.name.to_string_lossy())
            );
        }
        Ok(())
    }
}
