//! Kernels with Deltares' dialect of BMI. What is peculiar to each is a row in `profile.rs`.

mod definition;
mod kernel;
mod lookup;
mod mesh;
mod model;
mod name_checks;
mod ports;
mod profile;
mod stepper;
mod text;
mod variables;

pub use model::ADAPTER;
