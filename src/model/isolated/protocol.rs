//! What a host and its worker say to each other. Values go beside a message, as its payload.

use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::config::{Component, ItemKind, Side, Source};
use crate::error::SentError;
use crate::logging::Level;
use crate::model::traits::{Advance, GridUse, Role, Time};
use crate::time::Date;
use crate::values::Variable;

/// The first argument of a worker. The next two are [`FINGERPRINT`] and the host's process id.
pub const WORKER_FLAG: &str = "--worker-of";

/// Differs between releases, and between builds whose messages may differ.
pub const FINGERPRINT: u64 = {
    let sources: [&[u8]; 6] = [
        env!("CARGO_PKG_VERSION").as_bytes(),
        include_bytes!("protocol.rs"),
        include_bytes!("channel.rs"),
        include_bytes!("../traits.rs"),
        include_bytes!("../variables.rs"),
        include_bytes!("../../config/types.rs"),
    ];
    let (mut hash, mut file) = (0u64, 0);
    while file < sources.len() {
        let mut at = 0;
        while at < sources[file].len() {
            hash = (hash ^ sources[file][at] as u64).wrapping_mul(0x100_0000_01b3);
            at += 1;
        }
        file += 1;
    }
    hash
};

/// Begins a log message in the worker's standard error. A [`LogRecord`] in JSON follows, and ends the line.
pub const LOG_MARK: &str = "\u{1e}dimr-log ";

#[derive(Serialize, Deserialize)]
pub struct LogRecord {
    pub level: Level,
    pub is_from_kernel: bool,
    pub text: String,
}

#[derive(Serialize, Deserialize)]
pub struct Request {
    /// Only when they have changed.
    pub settings: Option<Settings>,
    pub model_time: Option<f64>,
    /// The position of the model among those that the worker has loaded.
    pub model: usize,
    pub call: Call,
}

/// The state of the host that a kernel's calls depend on.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub epoch: Option<Date>,
    pub chosen_level: Level,
    /// `log::max_level`, as a number.
    pub most_detail: usize,
    pub rank: usize,
    pub takes_stop_requests: bool,
}

/// Most are the methods of the same name in the model's traits, and are answered with what those return.
#[derive(Serialize, Deserialize)]
pub enum Call {
    /// Answered with [`Capabilities`].
    Load(Box<Loading>),
    Unload,
    /// It is not answered.
    Exit,
    Initialize {
        folder: PathBuf,
        role: Role,
        is_root: bool,
    },
    /// Answered with the refused parameters, and the lists of names.
    Configure,
    /// Each step is reported if `reports_steps`.
    Advance {
        advance: Advance,
        reports_steps: bool,
    },
    /// Follows a [`Reply::Step`], with what the step's callback has returned.
    Continue(Result<(), SentError>),
    Finalize,
    Time(Time),
    Epoch,
    Names,
    Describe(String),
    HoldsNumbers(String),
    Get {
        name: String,
        bytes: usize,
    },
    Set {
        name: String,
        variable: Variable,
        parts: Vec<Range<usize>>,
    },
    Overview,
    Ids(String),
    CheckItem {
        name: String,
        side: Side,
        kind: ItemKind,
    },
    Malformed(String),
    WhyAbsent {
        name: String,
        is_required: bool,
    },
    Unconfirmed {
        name: String,
        side: Side,
        kind: ItemKind,
    },
    PrepareGrid {
        name: String,
        purpose: GridUse,
    },
    Piece {
        name: String,
        count: usize,
        part: Option<usize>,
    },
    AnswerBmi {
        name: String,
        function: String,
    },
    /// Answered with the choice of steps and whether it hides them, if the model picks its steps.
    OwnSteps,
    NextStepEnd(f64),
    IsOnMasterClock,
    Align {
        offset: f64,
        now: f64,
    },
    /// Answered with the position of the new set, which is for `<results>` if there is no side.
    NewPorts(Option<Side>),
    Ports(usize, PortCall),
}

#[derive(Serialize, Deserialize)]
pub enum PortCall {
    Add {
        name: String,
        kind: ItemKind,
    },
    /// `is_mean` is given for the values over a step.
    Read {
        ports: Range<usize>,
        is_mean: Option<bool>,
    },
    Write {
        ports: Range<usize>,
        are_new: Option<Vec<bool>>,
    },
    HoldsDoubles(usize),
    /// The worker keeps the array for the next `Borrow`, and answers whether it exists.
    Lend {
        port: usize,
        sends_values: bool,
    },
    Borrow(usize),
}

#[derive(Serialize, Deserialize)]
pub struct Loading {
    pub component: Component,
    pub interface: String,
    pub source: Source,
    /// Where the host's `libdimr` is, beside which kernels are looked for.
    pub own_folder: Option<PathBuf>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Capabilities {
    pub checks_names: bool,
    pub has_random_access: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Reply<T> {
    Done(Result<T, SentError>),
    /// An advance has taken a step of this length. The host may use ports before it lets that continue.
    Step(f64),
}
