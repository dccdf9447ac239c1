//! Number types, the shapes of variables, and buffers that hold values of any type.

pub mod direction;
mod ids;
mod number;
mod variable;

pub use ids::{DroppedInstance, IdShare, TextList, first_few, instance_name};
pub use number::{Number, NumberType};
pub use variable::{
    MAX_RANK, Variable, bytes_as_doubles, bytes_of, doubles_as_bytes, grow_to, scatter, words_for,
};

/// Stands for a value that a model does not have on this rank. It is a NaN that no sum produces.
pub const ABSENT: f64 = f64::from_bits(0x7ff8_0000_ab5e_0001);

pub fn is_absent(value: f64) -> bool {
    value.to_bits() == ABSENT.to_bits()
}
