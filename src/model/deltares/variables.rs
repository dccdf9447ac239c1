//! The variables of a Deltares kernel by name, as a host asks for them.

use std::ops::Range;
use std::rc::Rc;

use super::kernel::Kernel;
use super::ports::KernelPorts;
use super::profile::{Reading, Writing};
use crate::call::guard;
use crate::config::Side;
use crate::error::{Error, Quoted, Result};
use crate::model::variables::{Listing, Overview, Ports, Variables};
use crate::values::{MAX_RANK, NumberType, Variable, bytes_of, scatter};

impl Variables for Rc<Kernel> {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.listed_names())
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.refuse_misuse(name, Side::Source)?;
        if self.profile.reading == Reading::IntoArgument {
            return Ok(Variable::one_double());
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
        let is_undeclared = is_unknown || type_name.is_some_and(|name| name.is_empty());
        Variable::new(number_type, shape, is_undeclared)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let answer = self.look_up(name);
        if self.profile.reading == Reading::IntoArgument {
            into.copy_from_slice(&answer.addr().to_ne_bytes());
        } else if answer.is_null() {
            return Ok(false);
        } else {
            // SAFETY: `into` has the size that the kernel describes for this variable.
            unsafe { into.as_mut_ptr().copy_from(answer.cast(), into.len()) };
        }
        Ok(true)
    }

    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool> {
        self.refuse_misuse(name, Side::Target)?;
        if it.is_one_double() && it.number_type.has_nan(from) {
            // As in an exchange, a NaN is not delivered.
            return Ok(true);
        } else if self.writing.get() == Writing::Pointer {
            let pointer = self.look_up(name).cast::<u8>();
            if !pointer.is_null() {
                // SAFETY: the kernel describes this many bytes there, and is not running.
                scatter(from, parts, unsafe {
                    std::slice::from_raw_parts_mut(pointer, it.bytes())
                });
            }
            return Ok(!pointer.is_null());
        }
        let mut words = it.storage()?;
        let whole = bytes_of(&mut words, it.bytes());
        if from.len() < whole.len() && !self.get(name, whole)? {
            return Ok(false);
        }
        scatter(from, parts, whole);
        KernelPorts::set_once(self, name, whole).map(|()| true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        Box::new(KernelPorts::new(self.clone(), side))
    }

    fn overview(&self) -> Overview {
        let listing = |name: String| {
            let variable = guard(|| self.describe(&name)).ok();
            Listing { name, variable, role: "any".into(), ..Listing::default() }
        };
        let variables = self.listed_names().into_iter().map(listing).collect();
        Overview { variables, ..Overview::default() }
    }
}
