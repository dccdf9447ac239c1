//! An item that is not plain: a scalar or an array of any type, with units.

use super::ledger::Ledger;
use super::recipe::Recipe;
use super::regridding::Regridding;
use super::tap::{Occasion, Tap};
use crate::call::ModelTime;
use crate::comm::{BlockRanks, Call, Transfer};
use crate::config::{ComponentId, Config};
use crate::error::{ErrorCode, Position, Result};
use crate::journal::Column;
use crate::model::Field;
use crate::values::{ABSENT, doubles_as_bytes};

/// How values get to the ranks that need them.
pub enum Carriage {
    /// Each uses its own.
    None,
    /// From one rank, bit for bit.
    Bytes(Transfer, Vec<f64>),
    /// One number, the largest of a partitioned component's.
    Largest(Transfer, [f64; 1]),
    Regridded(Box<Regridding>),
}

impl Carriage {
    /// What each value of the source (0) or the target (1) counts for, if it is on a grid.
    pub fn areas(&self, side: usize) -> Option<Vec<f64>> {
        if let Self::Regridded(regridding) = self {
            Some(regridding.areas()[side].clone())
        } else {
            None
        }
    }
}

pub struct FieldItem {
    pub tap: Tap,
    pub carriage: Carriage,
    /// On the ranks that get the values.
    pub recipe: Option<Recipe>,
    pub target_component: ComponentId,
    pub target: Option<Box<dyn Field>>,
    pub ledger: Option<Ledger>,
    pub label: String,
    pub position: Position,
    pub column: Column,
}

impl FieldItem {
    pub fn publish_balance(&mut self) {
        if let Some(ledger) = &self.ledger {
            ledger.publish(self.tap.total());
        }
    }

    /// On the rank that watches, gives the values as the target got them.
    pub fn run(
        &mut self,
        occasion: Occasion,
        config: &Config,
        block_ranks: &mut BlockRanks,
        is_watched: bool,
    ) -> Result<&[f64]> {
        self.publish_balance();
        let (number_type, mut bytes) = self.tap.take(occasion, self.ledger.is_some())?;
        match &mut self.carriage {
            Carriage::None => {}
            Carriage::Regridded(regridding) => {
                bytes = doubles_as_bytes(regridding.run(number_type, bytes, block_ranks)?)
            }
            Carriage::Bytes(transfer, words) => {
                // SAFETY: doubles are plain bytes, and any bytes make one.
                let room: &mut [u8] = unsafe { words.align_to_mut().1 };
                room[..bytes.len()].copy_from_slice(bytes);
                block_ranks.transfer(transfer, words)?;
                bytes = doubles_as_bytes(words);
            }
            Carriage::Largest(transfer, largest) => {
                *largest = [number_type.reals(bytes).next().unwrap_or(ABSENT)];
                block_ranks.transfer(transfer, largest)?;
                bytes = doubles_as_bytes(largest);
            }
        }
        block_ranks.begin_call(self.target_component, Call::SetVar)?;
        let Some(recipe) = &mut self.recipe else { return Ok(&[]) };
        let blame = |error| {
            let message = format!("{} {ModelTime}: {error}", self.label);
            config.source.error(self.position, ErrorCode::Failed, message)
        };
        let is_watched = is_watched || self.ledger.as_ref().is_some_and(Ledger::counts_arrivals);
        recipe.deliver(&bytes[..recipe.bytes()], self.target.as_deref_mut(), is_watched, blame)?;
        if let Some(ledger) = &mut self.ledger {
            ledger.see_delivery(recipe.delivered());
        }
        Ok(match &mut self.carriage {
            Carriage::Regridded(regridding) if is_watched => regridding.spread(recipe.delivered()),
            _ => recipe.delivered(),
        })
    }
}
