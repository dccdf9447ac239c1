//! The middle stage: taking the values of a batch to other ranks, or to another grid.

use super::regridding::Regridding;
use crate::comm::{BlockRanks, Transfer};
use crate::error::Result;
use crate::values::{ABSENT, NumberType, doubles_as_bytes};

/// One for each [`TransportKind`](super::plan::TransportKind). A buffer is empty on a rank that takes no part.
pub enum Transport {
    Local,
    FromOneRank { transfer: Box<Transfer>, buffer: Vec<f64>, bytes: usize },
    Largest { transfer: Box<Transfer>, buffer: Vec<f64>, from: NumberType },
    Regrid(Box<Regridding>),
}

impl Transport {
    /// `values` is empty on a rank that lacks the source. All ranks of the block call this.
    #[inline(always)]
    pub fn run<'a>(&'a mut self, values: &'a [u8], ranks: &mut BlockRanks) -> Result<&'a [u8]> {
        match self {
            Self::Local => Ok(values),
            Self::FromOneRank { transfer, buffer, bytes } => {
                // SAFETY: doubles are plain bytes, and any bytes make one.
                let room: &mut [u8] = unsafe { buffer.align_to_mut().1 };
                room[..values.len()].copy_from_slice(values);
                ranks.transfer(transfer, buffer)?;
                Ok(doubles_as_bytes(buffer).get(..*bytes).unwrap_or_default())
            }
            Self::Largest { transfer, buffer, from } => {
                if values.is_empty() {
                    buffer.fill(ABSENT)
                } else {
                    from.to_doubles(values, buffer)
                }
                ranks.transfer(transfer, buffer)?;
                Ok(doubles_as_bytes(buffer))
            }
            Self::Regrid(regridding) => regridding.run(values, ranks).map(doubles_as_bytes),
        }
    }

    pub fn regridding(&self) -> Option<&Regridding> {
        if let Self::Regrid(regridding) = self { Some(regridding) } else { None }
    }
}
