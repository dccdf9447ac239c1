//! `dimr-run plan`: the calls and exchanges of a run, in order.

use std::io::{self, Write};
use std::path::Path;

use super::folding::{Fold, Folder};
use crate::Options;
use crate::comm::Job;
use crate::config::{Action, Block, ComponentId, Config, CouplerId};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::logging::Level;
use crate::model::{self, Pace, Role, guard};
use crate::run::clock::Period;
use crate::run::components::Components;
use crate::run::visit::Visit;
use crate::run::{layout, parallel};

/// A plan is cut short after this many steps, or this many parts that do not repeat.
const MOST_STEPS: u64 = 50_000_000;
const MOST_FOLDS: usize = 100_000;

/// The period of each block's master, in seconds. It is started to ask for what is not given.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// On its clock.
    pub start: Option<f64>,
    /// On its clock.
    pub end: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Event {
    Update(ComponentId, f64),
    Exchange(CouplerId),
}

/// Intervals that differ only by rounding print the same.
impl PartialEq for Event {
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Update(a, x), Self::Update(b, y)) => a == b && (x - y).abs() <= 1e-7 * x.abs(),
            (Self::Exchange(a), Self::Exchange(b)) => a == b,
            _ => false,
        }
    }
}

/// One step of the master, with the groups around it.
type Step = Vec<Event>;

impl Plan {
    /// Prints the plan, as far as the run would get.
    pub fn print(self, path: &Path, options: &Options, output: &mut dyn Write) -> Result<()> {
        let (job, _visit) = (super::join(options)?, Visit::begin()?);
        let config = job.together(Level::Fatal, || layout::read(path, &[], &job))?;
        let pace = |component| Ok(model::habits(component, &config.source)?.pace);
        let paces = job.together(Level::Fatal, || {
            config.components.iter().map(pace).collect::<Result<Vec<_>>>()
        })?;
        let mut components = None;
        for (index, block) in config.blocks.iter().enumerate() {
            let period = match self.start.zip(self.end) {
                Some((start, end)) => Period { start, now: start, end },
                None => {
                    self.ask_master(&config, block, &mut components, &job).inspect_err(|_| {
                        log::warn!("with --start and --end, plan starts no kernel");
                    })?
                }
            };
            let mut printer = Printer { config: &config, block, paces: &paces, output };
            job.together(Level::Fatal, || {
                if job.rank() == 0 { printer.block(index, period) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    fn ask_master(
        self,
        config: &Config,
        block: &Block,
        components: &mut Option<Components>,
        job: &Job,
    ) -> Result<Period> {
        let components = match components {
            Some(loaded) => loaded,
            None => {
                components.insert(job.together(Level::Fatal, || Components::load(config, job))?)
            }
        };
        let role = if block.is_parallel { Role::Master } else { Role::Alone };
        let told = job.together(Level::Fatal, || {
            guard(|| {
                components.start(config, block.master, role, job)?;
                Period::of(config, block, components, job)
            })
        });
        if let Err(error) = components.finalize(block, job) {
            crate::logging::report(Level::Warning, &error);
        }
        let Period { start, now, end } = told?;
        Ok(Period {
            start: self.start.unwrap_or(start),
            now: self.start.unwrap_or(now),
            end: self.end.unwrap_or(end),
        })
    }
}

struct Printer<'a> {
    config: &'a Config,
    block: &'a Block,
    paces: &'a [Pace],
    output: &'a mut dyn Write,
}

/// The steps of a block, up to the end or to what stops it.
struct Walk {
    folds: Vec<Fold<Step>>,
    steps: u64,
    reached: f64,
    is_cut_short: bool,
    obstacle: Option<Error>,
}

impl Printer<'_> {
    fn name(&self, id: ComponentId) -> String {
        Quoted(&self.config.components[id].name.value).to_string()
    }

    fn update(&self, id: ComponentId, interval: f64) -> Option<Event> {
        (!self.paces[id].skips(interval)).then_some(Event::Update(id, interval))
    }

    fn block(&mut self, index: usize, period: Period) -> Result<()> {
        let walk = if self.block.is_parallel {
            self.walk(period)
        } else {
            let step =
                self.update(self.block.master, period.end - period.start).into_iter().collect();
            Walk {
                folds: vec![Fold::One(step)],
                steps: 1,
                reached: period.end,
                is_cut_short: false,
                obstacle: None,
            }
        };
        match self.write(index, period, &walk).and_then(|()| self.output.flush()) {
            Err(reason) if reason.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::new(ErrorCode::Os, format!("cannot print the plan: {reason}")))
            }
            _ => walk.obstacle.map_or(Ok(()), Err),
        }
    }

    fn walk(&self, period: Period) -> Walk {
        let (block, mut folder, mut events) = (self.block, Folder::new(), Step::new());
        let mut scheduler = parallel::scheduler(block, period, |id| self.paces[id]);
        let (target, mut steps, mut is_cut_short) = (scheduler.target(f64::INFINITY), 0, false);
        let mut reached = vec![None; self.paces.len()];
        let obstacle = loop {
            let step = match scheduler.next_step(&target) {
                Ok(Some(step)) => step,
                Ok(None) => break None,
                Err(obstacle) => {
                    break Some(parallel::explain(obstacle, scheduler.now(), self.config, block));
                }
            };
            is_cut_short = steps == MOST_STEPS || folder.len() >= MOST_FOLDS;
            if is_cut_short {
                break None;
            }
            events.clear();
            for group in 0..=block.groups.len() {
                if group == block.groups_before_master {
                    events.extend(self.update(block.master, step.length));
                    scheduler.complete(step);
                }
                let Some(actions) = block.groups.get(group).map(|group| &group.actions) else {
                    break;
                };
                let Some(turn) = scheduler.take_turn(group) else { continue };
                events.extend(actions.iter().filter_map(|&action| match action {
                    Action::Update(id) => self.update(id, self.paces[id].interval_at(&turn)),
                    Action::Ahead(id) => {
                        let turn = scheduler.turn_ahead(group, &turn, reached[id]);
                        reached[id] = Some(turn.time);
                        self.update(id, self.paces[id].interval_at(&turn))
                    }
                    Action::Exchange(id) => Some(Event::Exchange(id)),
                }));
            }
            folder.push(&events);
            steps += 1;
        };
        Walk { folds: folder.finish(), steps, reached: scheduler.now(), is_cut_short, obstacle }
    }

    fn write(&mut self, index: usize, period: Period, walk: &Walk) -> io::Result<()> {
        let (master, Period { now, end, .. }) = (self.name(self.block.master), period);
        let steps =
            if walk.steps == 1 { "1 step".to_owned() } else { format!("{} steps", walk.steps) };
        writeln!(
            self.output,
            "block {}: {master} runs from {now} s to {end} s in {steps}",
            index + 1
        )?;
        for id in self.block.start_order() {
            writeln!(self.output, "  initialize {}", self.name(id))?;
        }
        let mut time = now;
        for fold in &walk.folds {
            let (began, ended) = (Seconds(time), Seconds(time + self.duration(fold)));
            match fold {
                Fold::One(_) => writeln!(self.output, "  from {began} to {ended}:")?,
                Fold::Repeat(_, count) => {
                    writeln!(self.output, "  from {began} to {ended}, {count} times:")?
                }
            }
            self.contents(fold, 4)?;
            time = ended.0;
        }
        if walk.is_cut_short {
            writeln!(
                self.output,
                "  and so on: the steps after {} are not shown or counted",
                Seconds(walk.reached)
            )?;
        }
        self.block
            .document_order()
            .into_iter()
            .try_for_each(|id| writeln!(self.output, "  finalize {}", self.name(id)))
    }

    fn contents(&mut self, fold: &Fold<Step>, indent: usize) -> io::Result<()> {
        match fold {
            Fold::One(events) => events.iter().try_for_each(|&event| {
                writeln!(self.output, "{:indent$}{}", "", self.describe(event))
            }),
            Fold::Repeat(body, _) => body.iter().try_for_each(|part| match part {
                Fold::One(_) => self.contents(part, indent),
                Fold::Repeat(_, count) => {
                    writeln!(self.output, "{:indent$}{count} times:", "")?;
                    self.contents(part, indent + 2)
                }
            }),
        }
    }

    fn describe(&self, event: Event) -> String {
        match event {
            Event::Update(id, -1.0) => format!("update {} by its own step", self.name(id)),
            Event::Update(id, interval) => {
                format!("update {} by {}", self.name(id), Seconds(interval))
            }
            Event::Exchange(id) => {
                let coupler = &self.config.couplers[id];
                let (source, target, count) =
                    (self.name(coupler.source), self.name(coupler.target), coupler.items.len());
                let more = if coupler.connects_by_name { " and all of equal names" } else { "" };
                let plural = if count == 1 { "" } else { "s" };
                format!(
                    "exchange {}: {count} item{plural}{more} from {source} to {target}",
                    Quoted(&coupler.name.value)
                )
            }
        }
    }

    fn duration(&self, fold: &Fold<Step>) -> f64 {
        let of_master = |event: &Event| match *event {
            Event::Update(id, interval) if id == self.block.master => interval,
            _ => 0.0,
        };
        match fold {
            Fold::One(events) => events.iter().map(of_master).sum(),
            Fold::Repeat(body, count) => {
                *count as f64 * body.iter().map(|part| self.duration(part)).sum::<f64>()
            }
        }
    }
}

/// A time without the digits that rounding has added.
#[derive(Clone, Copy)]
struct Seconds(f64);

impl std::fmt::Display for Seconds {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} s", format!("{:.11e}", self.0).parse().unwrap_or(self.0))
    }
}
