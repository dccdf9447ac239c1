//! `dimr-run plan`: the calls and exchanges of a run, in order.

use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use super::folding::{Fold, RepeatFinder};
use crate::Options;
use crate::call::guard;
use crate::call::host_call::HostCall;
use crate::comm::Job;
use crate::config::{Block, ComponentId, Config, CouplerId};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::logging::Level;
use crate::model::{Advance, Properties, Role};
use crate::report::counted;
use crate::run::clock::Period;
use crate::run::components::Components;
use crate::run::dates::{self, Alignment};
use crate::run::pacing::Pacing;
use crate::run::sequence::{Executor, Sequence};
use crate::run::{interfaces, layout};
use crate::schedule::Turn;
use crate::time::{Date, Dated};

/// A plan is cut short after this many steps, or this many parts that do not repeat.
const MOST_STEPS: u64 = 50_000_000;
const MOST_FOLDS: usize = 100_000;

/// The period of each block's master, in seconds. It is started to ask for what is not given.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// The start, on the master's clock.
    pub start: Option<f64>,
    /// The end, on the master's clock.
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
        let (job, _host_call) = (options.join()?, HostCall::begin()?);
        let config = job.collectively(Level::Fatal, || layout::read(path, options, &job))?;
        let of = |component| interfaces::properties(component, &config.source);
        let properties = job.collectively(Level::Fatal, || {
            config.components.iter().map(of).collect::<Result<Vec<_>>>()
        })?;
        let mut components = None;
        for (index, block) in config.blocks.iter().enumerate() {
            let advise = |_: &Error| log::warn!("with --start and --end, plan starts no kernel");
            let (period, alignments) = match self.given_period(&config, block) {
                Some(period) => (period, vec![None; properties.len()]),
                None => {
                    self.ask_master(&config, block, &mut components, &job).inspect_err(advise)?
                }
            };
            let (config, properties) = (&config, &*properties);
            let mut printer = Printer { config, block, period, properties, output };
            job.collectively(Level::Fatal, || {
                if job.rank() == 0 { printer.block(index, &alignments) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    /// None unless both the start and the end are given.
    fn given_period(self, config: &Config, block: &Block) -> Option<Period> {
        let (start, end) = self.start.zip(self.end)?;
        let epoch = |id: ComponentId| Some(config.components[id].reference_time.as_ref()?.value);
        if block.start_order()[1..].iter().any(|&follower| epoch(follower).is_some()) {
            log::warn!("with --start and --end, each follower is taken to start with the master");
        }
        Some(Period { start, now: start, end, epoch: epoch(block.master), ..Period::default() })
    }

    fn ask_master(
        self,
        config: &Config,
        block: &Block,
        components: &mut Option<Components>,
        job: &Job,
    ) -> Result<(Period, Vec<Option<Alignment>>)> {
        let load = || {
            job.collectively(Level::Fatal, || Components::load(config, &Options::default(), job))
        };
        let components = match components {
            Some(loaded) => loaded,
            None => components.insert(load()?),
        };
        let role = if block.is_parallel { Role::Master } else { Role::Alone };
        let asked = job.collectively(Level::Fatal, || {
            guard(|| {
                components.start(config, block.master, role, job)?;
                let own @ Period { start, now, end, .. } =
                    Period::of(config, block, components, job)?;
                let (start, now) = (self.start.unwrap_or(start), self.start.unwrap_or(now));
                let period = Period { start, now, end: self.end.unwrap_or(end), ..own };
                for id in dates::dated_followers(config, block, period, components) {
                    components.start(config, id, Role::Follower, job)?;
                }
                Ok((period, dates::line_up(config, block, period, components, job)?))
            })
        });
        if let Err(error) = components.finalize(block, job) {
            crate::logging::report(Level::Warning, &error);
        }
        asked
    }
}

struct Printer<'a> {
    config: &'a Rc<Config>,
    block: &'a Block,
    period: Period,
    properties: &'a [Properties],
    output: &'a mut dyn Write,
}

/// The steps of a block, up to the end or to what stops it.
#[derive(Default)]
struct Walk {
    folds: Vec<Fold<Step>>,
    steps: u64,
    /// The time after which the steps are left out, if there are too many.
    cut_at: Option<f64>,
    obstacle: Option<Error>,
    /// The master's steps are not known before the run, so one stands for all.
    has_unknown_steps: bool,
}

struct Recorder<'a> {
    period: Period,
    properties: &'a [Properties],
    events: Step,
}

impl Executor for Recorder<'_> {
    fn advance(&mut self, id: ComponentId, advance: &Advance) -> Result<f64> {
        let interval = self.properties[id].interval_rule.for_advance(advance);
        self.events.extend(interval.map(|interval| Event::Update(id, interval)));
        Ok(advance.turn.time)
    }

    fn next_step_end(&mut self, _: ComponentId, now: f64, until: f64) -> Result<Option<f64>> {
        Ok(self.period.assumed_step_end(now, until))
    }

    fn exchange(&mut self, id: CouplerId, _time: f64) -> Result<()> {
        self.events.push(Event::Exchange(id));
        Ok(())
    }
}

impl Printer<'_> {
    fn name(&self, id: ComponentId) -> String {
        Quoted(&self.config.components[id].name.value).to_string()
    }

    fn block(&mut self, index: usize, alignments: &[Option<Alignment>]) -> Result<()> {
        let Self { config, block, period, properties, .. } = *self;
        let mut recorder = Recorder { period, properties, events: Step::new() };
        let walk = if config.is_stepped(index) {
            self.walk(Sequence::new(config, index, period, properties, alignments)?, &mut recorder)
        } else {
            let turn = Turn::later(period.end, period.end - period.start);
            recorder.advance(block.master, &Advance::new(turn, true))?;
            Walk { folds: vec![Fold::One(recorder.events)], steps: 1, ..Walk::default() }
        };
        match self.write(index, &walk).and_then(|()| self.output.flush()) {
            Err(reason) if reason.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::new(ErrorCode::Os, format!("cannot print the plan: {reason}")))
            }
            _ => walk.obstacle.map_or(Ok(()), Err),
        }
    }

    fn walk(&self, mut sequence: Sequence, recorder: &mut Recorder) -> Walk {
        let (target, mut repeats) = (sequence.scheduler.target(f64::INFINITY), RepeatFinder::new());
        let (mut steps, mut cut_at) = (0, None);
        let ended = loop {
            let stepped = sequence.step(&target, recorder);
            if !matches!(stepped, Ok(true)) {
                break stepped.and_then(|_| sequence.close(recorder));
            }
            repeats.push(&recorder.events);
            recorder.events.clear();
            steps += 1;
            let is_too_long = steps == MOST_STEPS || repeats.len() >= MOST_FOLDS;
            if is_too_long && sequence.scheduler.now() < sequence.scheduler.end() {
                cut_at = Some(sequence.scheduler.now());
                break Ok(());
            }
        };
        if !recorder.events.is_empty() {
            repeats.push(&recorder.events);
        }
        let has_unknown_steps = sequence.pacing == Pacing::OwnSteps
            || (sequence.pacing == Pacing::ReportedSteps && self.period.step.is_none());
        Walk { folds: repeats.finish(), steps, cut_at, obstacle: ended.err(), has_unknown_steps }
    }

    fn write(&mut self, index: usize, walk: &Walk) -> io::Result<()> {
        let (master, Period { now, end, epoch, .. }) = (self.name(self.block.master), self.period);
        let steps = match walk.steps {
            _ if walk.has_unknown_steps => {
                "steps of its own, which are shown here as one".to_owned()
            }
            1 => "1 step".to_owned(),
            steps => format!("{steps} steps"),
        };
        let period = format!("from {} to {}", Dated(now, epoch), Dated(end, epoch));
        writeln!(self.output, "block {}: {master} runs {period} in {steps}", index + 1)?;
        for id in self.block.start_order() {
            writeln!(self.output, "  initialize {}", self.name(id))?;
        }
        let mut time = now;
        for fold in &walk.folds {
            let (began, ended) = (rounded(time, epoch), rounded(time + self.duration(fold), epoch));
            let heading = match fold {
                Fold::One(_) if began.0 == ended.0 && walk.steps > 1 => format!("at {ended}"),
                Fold::One(_) => format!("from {began} to {ended}"),
                Fold::Repeat(_, count) => format!("from {began} to {ended}, {count} times"),
            };
            writeln!(self.output, "  {heading}:")?;
            self.contents(fold, 4)?;
            time += self.duration(fold);
        }
        if let Some(time) = walk.cut_at.map(|time| rounded(time, epoch)) {
            writeln!(self.output, "  and so on: the steps after {time} are not shown or counted")?;
        }
        for id in self.block.document_order() {
            writeln!(self.output, "  finalize {}", self.name(id))?;
        }
        Ok(())
    }

    fn contents(&mut self, fold: &Fold<Step>, indent: usize) -> io::Result<()> {
        match fold {
            Fold::One(events) => events.chunk_by(Event::eq).try_for_each(|same| {
                let is_repeated = same.len() > 2;
                let times =
                    if is_repeated { format!(", {} times", same.len()) } else { String::new() };
                let mut shown = same.iter().take(if is_repeated { 1 } else { 2 });
                shown.try_for_each(|&event| {
                    writeln!(self.output, "{:indent$}{}{times}", "", self.describe(event))
                })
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
                format!("update {} by {}", self.name(id), rounded(interval, None))
            }
            Event::Exchange(id) => {
                let coupler = &self.config.couplers[id];
                let name = Quoted(&coupler.name.value);
                let (source, target) = (self.name(coupler.source), self.name(coupler.target));
                let more = if coupler.connects_by_name { " and all of equal names" } else { "" };
                let items = counted(coupler.items.len(), "item");
                format!("exchange {name}: {items}{more} from {source} to {target}")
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
fn rounded(time: f64, epoch: Option<Date>) -> Dated {
    Dated(format!("{time:.11e}").parse().unwrap_or(time), epoch)
}
