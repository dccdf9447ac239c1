//! A configuration as typed values. Those that a message may point at keep their position.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::ends::Ends;
use super::handling::{Handling, Indices, TimeMethod, count_of};
use super::instances::Instances;
use super::moment::Moment;
use super::placeholders::Placeholders;
use super::source::{Located, Source};
use super::timetable::Timetable;
use crate::error::Position;
use crate::regrid::Crs;
use crate::time::{Date, Duration};

/// A position in [`Config::components`].
pub type ComponentId = usize;
/// A position in [`Config::couplers`].
pub type CouplerId = usize;

#[derive(Debug)]
pub struct Config {
    pub source: Source,
    pub wait_file: Option<Located<String>>,
    /// Never empty, unless a check has found errors.
    pub blocks: Vec<Block>,
    pub components: Vec<Component>,
    pub couplers: Vec<Coupler>,
    pub exports: Vec<Export>,
    pub results: Vec<Results>,
}

/// An `<input>` or `<output>` of `<export>`.
#[derive(Clone, Debug)]
pub struct Export {
    pub name: Located<String>,
    pub is_input: bool,
    pub component: ComponentId,
    pub variable: String,
    pub units: Option<String>,
}

/// A `<results>`.
#[derive(Debug)]
pub struct Results {
    pub file: Located<PathBuf>,
    pub is_netcdf: bool,
    /// None for each time step of the master.
    pub every: Option<Duration>,
    /// The position of the first block that starts all of its components.
    pub block: usize,
    /// Never empty.
    pub outputs: Vec<Output>,
}

/// One variable in a `<results>`.
#[derive(Debug)]
pub struct Output {
    pub name: Located<String>,
    pub component: ComponentId,
    pub variable: String,
    pub units: Option<String>,
    pub time_method: TimeMethod,
    pub index: Option<Indices>,
    /// The model's variable that is 0 at a rank's ghost cells.
    pub owned: Option<String>,
}

/// A value of `<interface>`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interface {
    pub name: &'static str,
    pub kind: InterfaceKind,
}

/// What an interface means for the other elements of its component.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InterfaceKind {
    /// The default, and the only one that DIMR has.
    #[default]
    Deltares,
    /// Any other model that `<library>` names.
    Library,
    /// Values that are read from `<inputFile>`.
    DataFile,
    /// A run of the configuration in `<inputFile>`.
    Nested,
}

/// Components that run together. Blocks run one after the other.
#[derive(Debug)]
pub struct Block {
    pub master: ComponentId,
    /// False for a lone `<start>`.
    pub is_parallel: bool,
    /// Where the block says `concurrent="true"`.
    pub concurrent: Option<Position>,
    pub groups: Vec<Group>,
    /// How many of the groups stand before the master.
    pub groups_before_master: usize,
}

#[derive(Debug)]
pub struct Group {
    pub times: Located<Timetable>,
    pub actions: Vec<Action>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Update(ComponentId),
    /// An update to the group's next time, for `ahead="true"`.
    Ahead(ComponentId),
    Exchange(CouplerId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Component {
    pub name: Located<String>,
    /// Empty if a check has found an error here.
    pub library: Located<String>,
    /// A worker process is told its name.
    #[serde(skip)]
    pub interface: Interface,
    pub entry_point: Option<Located<String>>,
    pub time_units: Option<Located<String>>,
    /// The date of its time 0.
    pub reference_time: Option<Located<Date>>,
    pub end_time: Option<Located<Moment>>,
    pub keeps_unset_inputs: bool,
    /// The profile that `<kernel>` names, in place of the one for the library's name.
    pub kernel: Option<Located<String>>,
    /// In the listed order, without repeats, never empty.
    pub ranks: Located<Vec<RangeInclusive<usize>>>,
    /// The variable that receives the component's communicator.
    pub communicator: Option<Located<String>>,
    pub working_dir: Option<Located<String>>,
    /// Empty if there is none.
    pub input_file: Located<String>,
    pub settings: Vec<KeyValue>,
    pub parameters: Vec<KeyValue>,
    /// The coordinate system of its grids.
    pub crs: Option<Crs>,
    /// For its process, if it is isolated.
    pub environment: Vec<KeyValue>,
    /// With these, the five fields above may hold placeholders: see [`instance`](Self::instance).
    #[serde(skip)]
    pub instances: Option<Arc<Instances>>,
    /// Where it says `<isolation>process</isolation>`.
    pub isolation: Option<Position>,
    /// The most seconds that one call may take, if it is isolated.
    pub timeout: Option<Located<f64>>,
    /// It is one instance of a component in the file.
    pub is_instance: bool,
    /// For the configuration that it runs.
    pub placeholders: Placeholders,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyValue {
    pub key: String,
    pub value: String,
    pub position: Position,
}

#[derive(Debug)]
pub struct Coupler {
    pub name: Located<String>,
    pub source: ComponentId,
    pub target: ComponentId,
    pub items: Vec<Item>,
    pub connects_by_name: bool,
    pub logs: Vec<Located<Logger>>,
}

#[derive(Debug)]
pub struct Item {
    pub source: Located<Box<str>>,
    pub target: Located<Box<str>>,
    pub kind: ItemKind,
    /// None unless the item has any of the elements that DIMR lacks.
    pub handling: Option<Box<Handling>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ItemKind {
    /// As in DIMR: one double goes from one Deltares kernel to another, unchanged.
    Plain,
    /// As in DIMR with `type="pointer"`: the target gets the address of the source's array.
    Pointer,
    /// Any other: a copy of a variable of any size and type, with units.
    Extended,
}

/// A `<logger>`.
#[derive(Debug)]
pub struct Logger {
    pub working_dir: Option<Located<String>>,
    pub file: PathBuf,
    pub format: NetCdfFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetCdfFormat {
    Classic,
    NetCdf4,
}

impl Config {
    /// The `<results>` of a block, each with its position among all.
    pub fn results_of(&self, block: usize) -> impl Iterator<Item = (usize, &Results)> {
        self.results.iter().enumerate().filter(move |(_, results)| results.block == block)
    }

    /// Whether a block advances in steps. A lone `<start>` without results is one long call.
    pub fn is_stepped(&self, block: usize) -> bool {
        self.blocks[block].is_parallel || self.results_of(block).next().is_some()
    }

    /// For each component, the block in which it first starts.
    pub fn first_starts(&self) -> Vec<FirstStart> {
        let mut first_starts = vec![FirstStart::Never; self.components.len()];
        for (index, block) in self.blocks.iter().enumerate().rev() {
            for id in block.start_order() {
                first_starts[id] =
                    if index == 0 { FirstStart::FirstBlock } else { FirstStart::LaterBlock };
            }
        }
        first_starts
    }
}

/// When a component first starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstStart {
    FirstBlock,
    LaterBlock,
    Never,
}

impl FirstStart {
    /// The condition under which a file that the component lacks now is a problem, if there is one.
    pub fn condition(self) -> Option<&'static str> {
        match self {
            Self::FirstBlock => None,
            Self::LaterBlock => Some("unless an earlier block creates it"),
            Self::Never => Some("in case this component is to be started"),
        }
    }
}

impl Item {
    /// From an output to the input of the same name.
    pub fn joining(name: &str, position: Position) -> Self {
        let name = || Located { value: name.into(), position };
        Self { source: name(), target: name(), kind: ItemKind::Extended, handling: None }
    }

    pub fn names(&self) -> Ends<&Located<Box<str>>> {
        Ends { source: &self.source, target: &self.target }
    }

    pub fn handling(&self) -> &Handling {
        static NONE: LazyLock<Handling> = LazyLock::new(Handling::default);
        self.handling.as_deref().unwrap_or(&NONE)
    }
}

impl Coupler {
    pub fn components(&self) -> Ends<ComponentId> {
        Ends { source: self.source, target: self.target }
    }

    pub fn has_any(&self, is_wanted: impl Fn(TimeMethod) -> bool) -> bool {
        self.items.iter().any(|item| is_wanted(item.handling().time_method))
    }
}

impl Component {
    pub fn is_data_file(&self) -> bool {
        self.interface.kind == InterfaceKind::DataFile
    }

    /// Whether each of its ranks has all its values.
    pub fn is_copied_to_ranks(&self) -> bool {
        self.is_data_file() && self.instances.is_none()
    }

    pub fn setting(&self, key: &str) -> Option<&str> {
        self.settings.iter().find(|setting| setting.key == key).map(|setting| setting.value.trim())
    }

    /// `<entryPoint>`, or else either of the settings that ngen has for it.
    pub fn entry_point(&self) -> Option<&str> {
        let written = self.entry_point.as_ref().map(|name| &*name.value);
        written.or(self.setting("registration_function")).or(self.setting("create_function"))
    }

    pub fn may_pass_end(&self) -> bool {
        self.setting("allow_exceed_end_time") == Some("true")
    }

    pub fn rank_count(&self) -> usize {
        count_of(&self.ranks.value)
    }

    pub fn highest_rank(&self) -> usize {
        self.ranks.value.iter().map(|range| *range.end()).max().unwrap_or(0)
    }
}

impl Block {
    /// The master, then the followers in document order, each once.
    pub fn start_order(&self) -> Vec<ComponentId> {
        self.components_with_master_after(0)
    }

    /// Every component in document order, each once.
    pub fn document_order(&self) -> Vec<ComponentId> {
        self.components_with_master_after(self.groups_before_master)
    }

    fn components_with_master_after(&self, groups: usize) -> Vec<ComponentId> {
        let (before, after) = self.groups.split_at(groups);
        let before = before.iter().flat_map(Group::followers);
        let after = after.iter().flat_map(Group::followers);
        distinct(before.chain([self.master]).chain(after))
    }

    /// The couplers that the block uses, in document order, each once.
    pub fn couplers(&self) -> Vec<CouplerId> {
        let actions = self.groups.iter().flat_map(|group| &group.actions);
        distinct(actions.filter_map(|action| match *action {
            Action::Exchange(coupler) => Some(coupler),
            Action::Update(_) | Action::Ahead(_) => None,
        }))
    }
}

impl Group {
    pub fn is_for_each_step(&self) -> bool {
        self.times.value == Timetable::EachStep
    }

    pub fn followers(&self) -> impl Iterator<Item = ComponentId> {
        self.actions.iter().filter_map(|action| match *action {
            Action::Update(component) | Action::Ahead(component) => Some(component),
            Action::Exchange(_) => None,
        })
    }
}

fn distinct(ids: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut seen = std::collections::HashSet::new();
    ids.filter(|&id| seen.insert(id)).collect()
}
