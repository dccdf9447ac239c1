//! Models with CSDMS's BMI 2.0, by ngen's rules. Each language has an adapter with its own
//! [`Binding`](binding::Binding), and all else is shared.

pub mod binding;
pub mod c;
pub mod cxx;
pub mod fortran;
mod grid;
mod instance;
mod interpreter;
mod model;
mod overview;
mod piece;
mod ports;
pub mod python;

pub use model::Bmi;
