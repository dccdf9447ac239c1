//! `<instances>`: a model that consists of the instances which one rank has of a component. It wraps a model
//! for each, and gives their variables a first dimension.

mod failures;
mod ports;
mod side_by_side;
mod stepping;
mod variables;

use std::cell::Cell;
use std::fmt::Display;
use std::rc::Rc;

use self::failures::Failures;
pub use self::ports::{PortsOfEach, StackedPorts};
use self::stepping::FolderUse;
use super::adapter::{Load, Properties};
use super::library;
use super::name_lists::NameLists;
use super::traits::*;
use super::variables::Variables;
use crate::call::{Folder, Folders, guard, lack_of_files};
use crate::config::{Component, Located, Source};
use crate::error::{Error, Quoted, Result};
use crate::logging::Repeats;
use crate::memory;
use crate::regrid::{Mesh, Piece};
use crate::time::Date;
use crate::values::{DroppedInstance, IdShare, instance_name};

/// The memory that must be free before an instance starts. Models seldom survive a failed allocation.
const BYTES_TO_START: usize = 64 << 10;

/// What messages call the instances of this rank.
#[derive(Clone)]
pub struct InstanceNames {
    component: String,
    share: IdShare,
}

impl InstanceNames {
    fn count(&self) -> usize {
        self.share.own.len()
    }

    fn of(&self, instance: usize) -> String {
        Quoted(&instance_name(&self.component, self.share.own_id(instance))).to_string()
    }

    /// Puts the instance in front of an error that does not name it.
    #[cold]
    fn blame(&self, instance: usize, error: Error) -> Error {
        let name = self.of(instance);
        if error.message().contains(&name) {
            error
        } else {
            error.at(format_args!("component {name}"))
        }
    }

    /// The error for an instance that has another `property` than the first.
    #[cold]
    fn unlike(&self, instance: usize, property: &str, [own, first]: [impl Display; 2]) -> Error {
        Error::invalid(format!(
            "{property} is {own} in component {}, and {first} in {}. Make the instances alike, or make them \
             components of their own",
            self.of(instance),
            self.of(0)
        ))
    }
}

struct Instances {
    /// The first is loaded with the run's other models, and each further one just before it starts.
    members: Vec<Box<dyn Model>>,
    names: InstanceNames,
    repeats: Rc<Repeats>,
    component: Component,
    source: Source,
    load: Load,
    properties: Properties,
    /// From `initialize` until the members start.
    start: Option<MemberStart>,
    /// The members that have started.
    started: Vec<usize>,
    failures: Rc<Failures>,
    /// How many isolated members may advance at the same time.
    cores: usize,
    /// The last answers to [`Model::time`], for a rank that has dropped all its members.
    last_times: [Cell<Option<f64>>; 4],
    folder_use: FolderUse,
    /// The members have taken their first step.
    has_moved: bool,
    /// For each member, where its last advance ended, on the master's clock. Empty until the first.
    arrivals: Vec<f64>,
    /// For each member, the time that it was last asked to go to, while an advance is taken step by step.
    asked: Vec<f64>,
    /// For each member, its next step in such an advance.
    parts: Vec<Option<Advance>>,
}

struct MemberStart {
    /// That of the table's first instance.
    folder: Folder,
    role: Role,
    /// The variable and the handle of a communicator that has only this rank.
    communicator: Option<(String, i32)>,
}

/// `load` loads one instance, which has these `properties`.
pub fn load(
    component: &Component,
    source: &Source,
    share: IdShare,
    load: Load,
    properties: Properties,
) -> Result<Box<dyn Model>> {
    let repeats = Repeats::new(&component.name.value, share.clone());
    let holding = repeats.hold();
    let first = load(&component.instance(share.own[0] as usize), source)?;
    drop(holding);
    let instances = component.instances.as_ref();
    // Ranks that share the instances out already have a core each.
    let usual_cores = std::thread::available_parallelism().ok().filter(|_| !share.is_partial());
    let names = InstanceNames { component: component.name.value.clone(), share };
    Ok(Box::new(Instances {
        members: vec![first],
        failures: Failures::new(names.clone(), instances.is_some_and(|it| it.drops_failed)),
        cores: instances
            .and_then(|it| it.cores)
            .or(usual_cores)
            .map_or(1, |it| it.get().min(names.count())),
        last_times: Default::default(),
        parts: Vec::new(),
        names,
        repeats,
        component: component.clone(),
        source: source.clone(),
        load,
        properties,
        start: None,
        started: Vec::new(),
        folder_use: FolderUse::Apart,
        has_moved: false,
        arrivals: Vec::new(),
        asked: Vec::new(),
    }))
}

impl Instances {
    /// The first that has not been dropped, if there is one.
    fn first_index(&self) -> usize {
        self.failures.remaining().next().filter(|&index| index < self.members.len()).unwrap_or(0)
    }

    fn first(&self) -> &dyn Model {
        &*self.members[self.first_index()]
    }

    /// The members that have been loaded and not dropped, with their positions.
    fn remaining(&self) -> impl Iterator<Item = (usize, &dyn Model)> {
        let all = self.members.iter().map(|member| &**member).enumerate();
        all.filter(|(index, _)| !self.failures.is_dropped(*index))
    }

    /// None if each instance has a library of its own.
    fn library(&self) -> Option<&dyn SharedLibrary> {
        let is_private = self.component.instances.as_ref().is_some_and(|it| it.is_private);
        self.members[0].shared_library().filter(|_| !is_private)
    }

    /// Loads and starts a member, and returns the parameters that it refuses.
    fn start_member(
        &mut self,
        index: usize,
        start: &MemberStart,
        folders: &mut Folders,
    ) -> Result<Vec<Located<Error>>> {
        memory::ensure_room(BYTES_TO_START, "starting this instance")?;
        let component = self.component.instance(self.names.share.own[index] as usize);
        if let Some(library) = self.library().filter(|_| index > 0) {
            self.members.push(library.another(&component)?);
        } else if index > 0 {
            // The loader's search path may be relative to the directory in which the run began.
            Folder::open(self.source.start_folder())?.enter()?;
            self.members.push((self.load)(&component, &self.source)?);
            library::note_start();
        }
        let folder = match self.component.has_own_folders() {
            true => folders.open(&self.source.working_folder(component.working_dir.as_ref())?)?,
            false => start.folder.clone(),
        };
        let communicator = start.communicator.as_ref();
        let communicator = communicator.map(|(variable, handle)| Communicator {
            variable,
            handle: *handle,
            is_needed: false,
        });
        let refused = self.failures.attempt(index, || {
            self.members[index].initialize(Start {
                folder,
                role: start.role,
                communicator,
                is_root: true,
            })?;
            self.started.push(index);
            self.members[index].configure()
        });
        refused.map(Option::unwrap_or_default)
    }

    /// The run asks the component for one clock and one list of variables.
    fn check_likeness(&self, index: usize, role: Role) -> Result<()> {
        let (both, names) = ([&*self.members[index], self.first()], &self.names);
        let compare = |property, of: &dyn Fn(&dyn Model) -> Option<String>| match both.map(of) {
            [own, first] if own == first => Ok(()),
            values => {
                Err(names.unlike(index, property, values.map(|it| it.unwrap_or("none".into()))))
            }
        };
        let time = |which| {
            move |model: &dyn Model| Some(format!("{} s", guard(|| model.time(which)).ok()?))
        };
        if self.component.reference_time.is_none() {
            compare("the date of time 0", &|model| Some(model.epoch()?.to_string()))?;
        }
        if self.properties.has_usable_clock {
            compare("the time at the start", &time(Time::Current))?;
        }
        if role != Role::Follower && self.component.end_time.is_none() {
            compare("the end time", &time(Time::End))?;
        }
        if let [Some(own), Some(first)] = both.map(Model::name_lists)
            && !std::ptr::eq(own, first)
            && own.inputs != first.inputs
        {
            return Err(names.unlike(
                index,
                "the list of inputs",
                [own, first].map(|it| first_few_names(&it.inputs)),
            ));
        }
        Ok(())
    }
}

fn first_few_names(names: &[String]) -> String {
    format!("[{}]", crate::values::first_few(names.iter().map(|name| Quoted(name))))
}

impl Model for Instances {
    /// The members start in `configure`, so that those before one that fails are finalized.
    fn initialize(&mut self, start: Start) -> Result<()> {
        let communicator = start.communicator.map(|it| (it.variable.to_owned(), it.handle));
        self.start = Some(MemberStart { folder: start.folder, role: start.role, communicator });
        Ok(())
    }

    /// A parameter that many instances refuse is reported for the first, with their number.
    fn configure(&mut self) -> Result<Vec<Located<Error>>> {
        let Some(start) = self.start.take() else { return Ok(Vec::new()) };
        let (_collecting, mut folders) = (self.repeats.collect(), Folders::default());
        let mut refused = Vec::<(Located<Error>, usize)>::new();
        for index in 0..self.names.count() {
            self.repeats.current.set(index);
            let refusals =
                guard(|| self.start_member(index, &start, &mut folders)).map_err(|error| {
                    let error = self.names.blame(index, error);
                    match lack_of_files().filter(|remedy| !error.message().contains(remedy)) {
                        Some(remedy) => error.followed_by(format_args!(". {remedy}")),
                        None => error,
                    }
                });
            for refusal in refusals? {
                match refused.iter_mut().find(|(first, _)| first.position == refusal.position) {
                    Some((_, others)) => *others += 1,
                    None => refused.push((refusal, 0)),
                }
            }
            if !self.failures.is_dropped(index) && index != self.first_index() {
                self.check_likeness(index, start.role)?;
            }
        }
        self.failures.first_remaining()?;
        if self.failures.drops {
            for which in [Time::Start, Time::End, Time::Current, Time::Step] {
                let _ = guard(|| self.time(which));
            }
        }
        if self.library().is_some() && !self.component.has_own_folders() {
            self.folder_use = FolderUse::Untried(start.folder);
        }
        let counted = |(Located { value, position }, others): (Located<Error>, usize)| match others
        {
            0 => Located { value, position },
            _ => Located {
                value: value.followed_by(format_args!(" (likewise {others} other instances)")),
                position,
            },
        };
        Ok(refused.into_iter().map(counted).collect())
    }

    fn advance(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        let _collecting = self.repeats.collect();
        self.advance_all(advance, on_step)
    }

    /// Finalizes every member that has started, whichever of them fail.
    fn finalize(&mut self) -> Result<()> {
        let (holding, mut first_failure, mut others) = (self.repeats.hold(), None, 0);
        for index in std::mem::take(&mut self.started) {
            self.repeats.current.set(index);
            let mut finalize = || guard(|| self.members[index].finalize());
            if self.failures.is_dropped(index) {
                let _ = finalize();
            } else if let Err(error) = self.failures.attempt(index, finalize) {
                others += usize::from(first_failure.is_some());
                first_failure.get_or_insert(error);
            }
        }
        drop(holding);
        self.repeats.log(true);
        self.failures.log_count();
        match first_failure {
            Some(error) if others > 0 => {
                Err(error.followed_by(format_args!(" ({others} other instances failed too)")))
            }
            failure => failure.map_or(Ok(()), Err),
        }
    }

    /// The instances of a follower may have different ends, of which the first counts.
    fn time(&self, which: Time) -> Result<f64> {
        let mut times = self.remaining().map(|(_, member)| member.time(which));
        let time = match (times.next(), which) {
            (Some(first), Time::End) => {
                times.try_fold(first?, |end, it| it.map(|own| end.min(own)))?
            }
            (Some(first), _) => first?,
            (None, _) => match self.last_times[which as usize].get() {
                Some(last) => last,
                None => return self.failures.first_remaining().map(|_| 0.0),
            },
        };
        self.last_times[which as usize].set(Some(time));
        Ok(time)
    }

    fn dropped(&self) -> Vec<DroppedInstance> {
        self.failures.list()
    }

    fn epoch(&self) -> Option<Date> {
        self.first().epoch()
    }

    fn variables(&self) -> &dyn Variables {
        self
    }

    fn name_lists(&self) -> Option<&NameLists> {
        self.first().name_lists()
    }

    fn name_checks(&self) -> Option<&dyn NameChecks> {
        self.first().name_checks()
    }

    fn grids(&self) -> Option<&dyn Grids> {
        Some(self)
    }

    fn own_steps(&self) -> Option<&dyn OwnSteps> {
        self.first().own_steps().map(|_| self as &dyn OwnSteps)
    }

    fn ids(&self, _name: &str) -> Result<Option<IdShare>> {
        Ok(Some(self.names.share.clone()))
    }
}

/// Instances have no coordinates, but a grid file may have a cell for each, in the order of their table.
impl Grids for Instances {
    fn piece(&self, _name: &str, count: usize, _part: Option<usize>) -> Result<Piece> {
        let share = &self.names.share;
        let numbers = if share.is_partial() {
            share.global_positions(count / share.own.len())
        } else {
            Vec::new()
        };
        Ok(Piece { numbers, ..Piece::new(Mesh::Unknown("instances tell no grid".into()), count) })
    }
}
