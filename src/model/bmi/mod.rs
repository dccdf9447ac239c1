//! Models with CSDMS's BMI 2.0, by ngen's rules. Each language has an adapter with its own
//! [`Binding`](binding::Binding), and all else is shared.

pub mod binding;
pub mod c;
mod calls;
pub mod cxx;
#[cfg(windows)]
mod cxx_runtime;
pub mod fortran;
mod grid;
mod instance;
mod interpreter;
mod overview;
mod piece;
pub mod python;

pub use calls::from_binding;
pub use interpreter::running_python;
