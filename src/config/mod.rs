//! From the bytes of a `dimr_config.xml` to a typed, validated [`Config`].

mod component;
mod control;
mod coupler;
mod document;
mod ends;
mod environment;
mod export;
mod findings;
mod handling;
mod instances;
mod map;
mod moment;
mod names;
mod paths;
mod placeholders;
mod regrid;
mod results;
mod root;
mod source;
mod times;
mod timetable;
mod types;
mod vocabulary;
mod xml;

pub use ends::{Ends, Side};
pub use findings::{Finding, Findings, MOST_FINDINGS, Severity};
pub use handling::{Handling, Indices, Missing, TimeMethod, count_of};
pub use instances::Instances;
pub use map::Map;
pub use moment::{Moment, UNDATED};
pub use paths::{advice as path_advice, is_absolute_on_windows};
pub use placeholders::Placeholders;
pub use regrid::Regrid;
pub use root::parse;
pub use source::{Located, Source, native_separators};
pub use timetable::Timetable;
pub use types::*;

/// Stated in `docs/configuration.md`.
pub mod limits {
    pub const DEPTH: usize = 32;
    pub const ELEMENTS: usize = 4_000_000;
    pub const ATTRIBUTES: usize = 64;
    pub const COMPONENTS: usize = 10_000;
    /// Of one component.
    pub const INSTANCES: usize = 4_000_000;
    /// Configurations inside configurations.
    pub const NESTING: usize = 16;
    pub const RANKS: usize = 1 << 20;
    /// Kernels copy names into buffers of 1,024 bytes.
    pub const NAME_BYTES: usize = 1023;
}

#[cfg(test)]
mod tests;
