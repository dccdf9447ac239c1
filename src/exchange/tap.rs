//! The source's end of an item that is not plain: reading, selecting, and its `<timeMethod>`.

use super::window::Window;
use crate::config::{Indices, TimeMethod, count_of};
use crate::error::Result;
use crate::journal::Outflow;
use crate::model::Field;
use crate::schedule::Handover;
use crate::values::{NumberType, doubles_as_bytes};

/// Why an item's values go to its target.
#[derive(Clone, Copy)]
pub enum Occasion {
    /// The coupler has its turn, at this time.
    Exchange(f64),
    /// The target is about to advance, and values have been taken from the backlog for that.
    Handover,
}

pub enum Outlet {
    Own(Box<dyn Field>),
    /// This rank lacks the variable, and must make this call whenever the others read it.
    Accompanying(Box<dyn Fn()>),
    Elsewhere,
}

pub struct Tap {
    selection: Selection,
    /// Also on a rank that accompanies, to know when the others read.
    window: Option<Window>,
    /// The integral of all that earlier exchanges took from the window.
    handed_over: Outflow,
    /// What each value counts for in that, on a grid.
    pub areas: Option<Vec<f64>>,
}

struct Selection {
    outlet: Outlet,
    indices: Option<Indices>,
    picked: Vec<u8>,
}

type Read = fn(&mut dyn Field) -> Result<&[u8]>;

impl Selection {
    /// No bytes on a rank without the variable.
    fn read(&mut self, read: Read) -> Result<(NumberType, &[u8])> {
        let field = match &mut self.outlet {
            Outlet::Own(field) => field,
            other => {
                if let Outlet::Accompanying(accompany) = other {
                    accompany();
                }
                return Ok((NumberType::Double, &[]));
            }
        };
        let number_type = field.variable().number_type;
        let (bytes, width) = (read(&mut **field)?, number_type.bytes());
        let Some(indices) = &self.indices else { return Ok((number_type, bytes)) };
        self.picked.clear();
        for range in indices {
            self.picked.extend(&bytes[range.start() * width..(range.end() + 1) * width]);
        }
        Ok((number_type, &self.picked))
    }

    fn numbers(&mut self, read: Read) -> Result<impl Iterator<Item = f64>> {
        self.read(read).map(|(number_type, bytes)| number_type.reals(bytes))
    }
}

impl Tap {
    pub fn new(outlet: Outlet, indices: Option<Indices>, window: Option<Window>) -> Self {
        let count =
            indices.as_ref().filter(|_| matches!(outlet, Outlet::Own(_))).map_or(0, count_of);
        let picked = Vec::with_capacity(count * size_of::<f64>());
        Self {
            selection: Selection { outlet, indices, picked },
            window,
            handed_over: Outflow::default(),
            areas: None,
        }
    }

    pub fn see_step(&mut self, length: f64) -> Result<()> {
        let Some(window) = self.window.as_mut().filter(|window| window.method().sees_each_step())
        else {
            return Ok(());
        };
        let read: Read = match window.method().conserves() {
            true => |field| field.read_step(true),
            false => |field| field.read_step(false),
        };
        window.add_step(length, self.selection.numbers(read)?);
        Ok(())
    }

    pub fn see_state(&mut self, time: f64) -> Result<()> {
        if let Some(window) =
            self.window.as_mut().filter(|window| window.method() == TimeMethod::Linear)
        {
            window.add_state(time, self.selection.numbers(|field| field.read())?);
        }
        Ok(())
    }

    pub fn begin_supply(&mut self) {
        self.window.iter_mut().for_each(Window::begin_supply);
    }

    /// True if the target must be written.
    pub fn take_from_backlog(&mut self, handover: &Handover) -> bool {
        self.window.as_mut().is_some_and(|window| window.take_from_backlog(handover))
    }

    /// The integral of all that has left the source, if `is_counted` was true at each exchange.
    pub fn total(&self) -> Outflow {
        let pending = self.window.as_ref().map(|window| window.pending(self.areas.as_deref()));
        self.handed_over + pending.unwrap_or_default()
    }

    /// The values to deliver, which may be the model's own.
    #[inline]
    pub fn take(&mut self, occasion: Occasion, is_counted: bool) -> Result<(NumberType, &[u8])> {
        let Some(window) = &mut self.window else {
            return self.selection.read(|field| field.read());
        };
        let has_result = match occasion {
            Occasion::Handover => window.has_result(),
            Occasion::Exchange(time) => {
                if is_counted {
                    self.handed_over = self.handed_over + window.pending(self.areas.as_deref());
                }
                window.close(time)
            }
        };
        if !has_result {
            window.stand_in(self.selection.numbers(|field| field.read())?);
        }
        Ok((NumberType::Double, doubles_as_bytes(window.result())))
    }
}
