//! The first stage, on the ranks of the source: read, select by `<sourceIndex>`, and combine over time.

use std::ops::Range;

use super::window::Window;
use crate::config::{Indices, TimeMethod};
use crate::error::Result;
use crate::model::Ports;
use crate::values::{NumberType, doubles_as_bytes};

/// The ports of the source, if it is on this rank.
pub type SourcePorts<'a> = Option<&'a mut (dyn Ports + 'static)>;

/// Why the values of a batch go to their target.
#[derive(Clone, Copy)]
pub enum Occasion {
    /// The coupler has its turn, at this time.
    Exchange(f64),
    /// The target is about to advance, and values have been taken from the backlog for that.
    Handover,
}

pub struct SourceStage {
    pub selection: Selection,
    /// For a `<timeMethod>`. A rank that lacks the variable has one too, to know when the others read.
    pub window: Option<Box<Window>>,
}

pub struct Selection {
    pub ports: Range<usize>,
    pub number_type: NumberType,
    /// None for all values, and on a rank that lacks the variable.
    pub indices: Option<Indices>,
    /// Has room for the selected values.
    pub selected: Vec<u8>,
}

impl Selection {
    /// The values now, or those that stand for the last step in `method`. No bytes on a rank that lacks
    /// the variable.
    #[inline(always)]
    fn read<'a>(&'a mut self, ports: SourcePorts<'a>, method: TimeMethod) -> Result<&'a [u8]> {
        let Some(ports) = ports else { return Ok(&[]) };
        let bytes = match method.needs_every_step() {
            true => ports.read_step(self.ports.clone(), method.conserves())?,
            false => ports.read(self.ports.clone())?,
        };
        let Some(indices) = &self.indices else { return Ok(bytes) };
        let width = self.number_type.bytes();
        self.selected.clear();
        for range in indices {
            self.selected.extend(&bytes[range.start() * width..(range.end() + 1) * width]);
        }
        Ok(&self.selected)
    }

    fn doubles<'a>(
        &'a mut self,
        ports: SourcePorts<'a>,
        method: TimeMethod,
    ) -> Result<impl Iterator<Item = f64>> {
        let number_type = self.number_type;
        Ok(number_type.reals(self.read(ports, method)?))
    }
}

impl SourceStage {
    /// The source has taken a step of this length.
    pub fn note_step(&mut self, ports: SourcePorts, length: f64) -> Result<()> {
        if let Some(window) = self.window.as_mut().filter(|it| it.method.needs_every_step()) {
            window.add_step(length, self.selection.doubles(ports, window.method)?);
        }
        Ok(())
    }

    /// The source has ended a turn at this time.
    pub fn note_state(&mut self, ports: SourcePorts, time: f64) -> Result<()> {
        if let Some(window) = self.window.as_mut().filter(|it| it.method == TimeMethod::Linear) {
            window.add_state(time, self.selection.doubles(ports, TimeMethod::Linear)?);
        }
        Ok(())
    }

    /// The values to pass on, which may be the model's own.
    #[inline(always)]
    pub fn take<'a>(&'a mut self, ports: SourcePorts<'a>, occasion: Occasion) -> Result<&'a [u8]> {
        let Some(window) = &mut self.window else {
            return self.selection.read(ports, TimeMethod::Instant);
        };
        let has_result = match occasion {
            Occasion::Exchange(time) => window.close(time),
            Occasion::Handover => window.has_result,
        };
        if !has_result {
            self.selection
                .number_type
                .to_doubles(self.selection.read(ports, TimeMethod::Instant)?, &mut window.result);
        }
        Ok(doubles_as_bytes(&window.result))
    }
}
