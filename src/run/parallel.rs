//! Running a `<parallel>` block, on one rank or many: this rank's models carry out its [`Sequence`].

use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::master_steps::MasterSteps;
use super::pacing::Pacing;
use super::sequence::{Executor, Sequence};
use super::{dates, overwrites};
use crate::call::{self, ModelTime, guard};
use crate::comm::{BlockRanks, Call, Job};
use crate::config::{ComponentId, Config, Coupler, CouplerId, Ends, Item, TimeMethod};
use crate::error::{Quoted, Result};
use crate::exchange::{Context, Exchange, Observers, Recorder, Setup, SharedTargets};
use crate::journal::Journal;
use crate::model::{Advance, Time};
use crate::schedule::Handover;
use crate::stop;
use crate::stopwatch::Account;
use crate::time::Dated;

pub struct Parallel {
    sequence: Sequence,
    /// For each coupler; none for one that the block does not use.
    exchanges: Vec<Option<Exchange>>,
    /// For each component.
    listeners: Vec<StepListeners>,
    /// For each of the block's `<results>`.
    recorders: Vec<Recorder>,
    master_steps: Option<MasterSteps>,
    /// For each component, the advance that it has begun in its own process. Empty unless the block lets them overlap.
    under_way: Vec<Option<Advance>>,
    has_warned_of_late_group: bool,
    ranks: BlockRanks,
}

/// The couplers that need to know of a component's steps between their exchanges.
#[derive(Default)]
struct StepListeners {
    /// Those with a time method that it is the source of.
    as_source: Vec<CouplerId>,
    /// Those with a balance that it is the target of.
    as_target: Vec<CouplerId>,
    /// The component's time step, for one warning if a time method misses steps inside an advance.
    hidden_step: Option<f64>,
    samplers: Vec<SamplerId>,
}

/// One sampler of one `<results>`.
#[derive(Clone, Copy)]
struct SamplerId {
    recorder: usize,
    sampler: usize,
}

impl Parallel {
    /// Schedules a block whose components have started, and binds its couplers. All ranks call this.
    pub fn bind(
        config: &Rc<Config>,
        index: usize,
        period: Period,
        components: &mut Components,
        job: &Rc<Job>,
        setup: &mut Setup,
    ) -> Result<Self> {
        let block = &config.blocks[index];
        let alignments = dates::line_up(config, block, period, components, job)?;
        let sequence = Sequence::new(config, index, period, &components.properties, &alignments)?;
        let ranks = BlockRanks::new(job.clone(), &block.start_order(), block.concurrent.is_some());
        let overlaps = block.concurrent.is_some()
            && block.start_order().into_iter().any(|id| components.is_isolated(id));
        let mut parallel = Self {
            under_way: vec![None; if overlaps { config.components.len() } else { 0 }],
            master_steps: MasterSteps::new(sequence.pacing, block, &ranks),
            has_warned_of_late_group: false,
            sequence,
            exchanges: config.couplers.iter().map(|_| None).collect(),
            listeners: config.components.iter().map(|_| StepListeners::default()).collect(),
            recorders: Vec::new(),
            ranks,
        };
        for id in block.couplers() {
            let ids = config.couplers[id].components();
            let models = Ends::from_fn(|side| components.model(ids[side]));
            let (ranks, journal) = (&parallel.ranks, setup.journal);
            let context = Context { config, id, models, ranks, journal };
            parallel.exchanges[id] = Some(Exchange::bind(&context, setup)?);
            parallel.listen(config, id, components)?;
        }
        let shared = SharedTargets::find(config, &parallel.exchanges)?;
        shared.join_sums(config, &mut parallel.exchanges)?;
        overwrites::warn(config, (&parallel.sequence, period), &parallel.exchanges, &shared, job)?;
        for (recorder, (_, results)) in config.results_of(index).enumerate() {
            let (times, model_of) =
                (parallel.sequence.record_times[recorder].clone(), |id| components.model(id));
            let bound =
                Recorder::bind(config, results, times, &model_of, job, &mut setup.problems)?;
            for (sampler, it) in bound.samplers.iter().enumerate() {
                parallel.listeners[it.component].samplers.push(SamplerId { recorder, sampler });
            }
            parallel.recorders.push(bound);
        }
        Ok(parallel)
    }

    /// Creates the files of `<results>`, once no rank has found a problem. All ranks call this.
    pub fn open_results(
        &mut self,
        config: &Config,
        index: usize,
        observers: &mut Observers,
        journal: &Journal,
        job: &Job,
    ) -> Result<()> {
        for (recorder, (id, results)) in self.recorders.iter_mut().zip(config.results_of(index)) {
            job.barrier()?;
            if let Some(path) = observers.result_files.remove(&id) {
                recorder.open(path.value, results, journal)?;
            }
        }
        Ok(())
    }

    /// Registers a coupler for the steps of its source and target that its time methods need.
    fn listen(&mut self, config: &Config, id: CouplerId, components: &Components) -> Result<()> {
        let (coupler @ &Coupler { source, target, .. }, job) =
            (&config.couplers[id], self.ranks.job());
        let step_of = |id| {
            let model = components.model(id).filter(|_| job.ranks_of(id).is_root_here())?;
            guard(|| model.time(Time::Step)).ok().filter(|&step| step > 0.0)
        };
        if coupler.has_any(|method| method != TimeMethod::Instant) {
            self.listeners[source].as_source.push(id);
        }
        if coupler.has_any(TimeMethod::conserves) {
            self.listeners[target].as_target.push(id);
        }
        if coupler.has_any(|it| it == TimeMethod::Integral)
            && components.properties[target].is_updated_per_step
        {
            let step = job.broadcast(job.ranks_of(target).root(), step_of(target))?;
            self.sequence.set_own_step(target, step);
        }
        let sees_only_stops = |item: &&Item| {
            item.handling().time_method.needs_every_step() && item.handling().sample.is_none()
        };
        if let Some(item) = coupler.items.iter().find(sees_only_stops) {
            self.listeners[source].hidden_step = step_of(source);
            let model = components.model(source).filter(|_| job.ranks_of(source).is_root_here());
            let is_stepped_singly =
                self.sequence.pacing == Pacing::OwnSteps && self.sequence.master() == source;
            if model.and_then(|it| it.own_steps()).is_some_and(|it| it.hides_steps())
                && !is_stepped_singly
            {
                let message = format_args!(
                    "component {} takes steps of its own within one call, so this <timeMethod> sees only \
                     the last of them. Add sample=\"...\", with the seconds between two readings",
                    Quoted(&config.components[source].name.value)
                );
                config.source.warn_here(item.source.position, message);
            }
        }
        Ok(())
    }

    /// The component and the name of every variable that an item of this block writes.
    pub fn targets<'a>(
        &'a self,
        config: &'a Config,
    ) -> impl Iterator<Item = (ComponentId, &'a str)> {
        let bound = config.couplers.iter().zip(&self.exchanges);
        let bound = bound.filter_map(|(coupler, exchange)| Some((coupler, exchange.as_ref()?)));
        bound.flat_map(|(coupler, exchange)| {
            let items = coupler.items.iter().chain(&exchange.auto_items);
            items.map(|item| (coupler.target, &*item.target.value))
        })
    }

    pub fn now(&self) -> f64 {
        self.sequence.scheduler.now()
    }

    pub fn finest_step(&self) -> Option<f64> {
        self.sequence.scheduler.finest_step()
    }

    /// Advances the block by `seconds`, or else to the master's end. All ranks call this.
    pub fn advance(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        components: &mut Components,
        job: &Job,
    ) -> Result<()> {
        let Self {
            sequence, exchanges, listeners, recorders, master_steps, under_way, ranks, ..
        } = self;
        if !ranks.includes_this_rank() {
            return job.barrier_without_warning();
        }
        let until = sequence.scheduler.target(seconds.unwrap_or(f64::INFINITY));
        let master_steps = master_steps.as_mut();
        let mut run = Run {
            config,
            components,
            exchanges,
            listeners,
            recorders,
            master_steps,
            under_way,
            ranks,
            job,
        };
        let mut steps = || loop {
            stop::check().map_err(|error| error.at(ModelTime))?;
            run.ranks.begin_step()?;
            if !sequence.step(&until, &mut run)? {
                sequence.close(&mut run)?;
                (0..run.under_way.len()).try_for_each(|id| run.await_advance(id))?;
                let is_at_end = sequence.scheduler.now() >= sequence.scheduler.end();
                return run.write_results(sequence, is_at_end);
            } else if !run.recorders.is_empty() {
                run.write_results(sequence, false)?;
            }
        };
        let stepped = steps();
        exchanges.iter_mut().flatten().for_each(Exchange::publish_balances);
        self.warn_of_late_group(config, job);
        stepped.and_then(|()| job.barrier())
    }

    fn warn_of_late_group(&mut self, config: &Config, job: &Job) {
        if let Some((group, time)) = self.sequence.late_group
            && !std::mem::replace(&mut self.has_warned_of_late_group, true)
            && job.ranks_of(self.sequence.master()).is_root_here()
        {
            let message = format_args!(
                "no step of the master ended at {}, so this group ran when the step was over. It runs at \
                 most once for each step",
                Dated(time, call::epoch())
            );
            config.source.warn_here(self.sequence.block().groups[group].times.position, message);
        }
    }
}

/// The [`Executor`] that calls this rank's models and exchanges.
struct Run<'a> {
    config: &'a Config,
    components: &'a mut Components,
    exchanges: &'a mut [Option<Exchange>],
    listeners: &'a mut [StepListeners],
    recorders: &'a mut [Recorder],
    master_steps: Option<&'a mut MasterSteps>,
    under_way: &'a mut [Option<Advance>],
    ranks: &'a mut BlockRanks,
    job: &'a Job,
}

impl StepListeners {
    fn note_step(&self, exchanges: &mut [Option<Exchange>], length: f64) -> Result<()> {
        for &id in &self.as_target {
            exchanges[id].iter_mut().for_each(|exchange| exchange.note_target_step(length));
        }
        let note =
            |&id: &usize| exchanges[id].iter_mut().try_for_each(|it| it.note_source_step(length));
        self.as_source.iter().try_for_each(note)
    }
}

impl Run<'_> {
    fn name(&self, id: ComponentId) -> Quoted<'_> {
        Quoted(&self.config.components[id].name.value)
    }

    /// At the master's end, no model advances any more.
    #[inline(never)]
    fn write_results(&mut self, sequence: &Sequence, is_at_end: bool) -> Result<()> {
        for id in 0..self.under_way.len() {
            if !self.listeners[id].samplers.is_empty() {
                self.await_advance(id)?;
            }
        }
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        if is_at_end {
            self.recorders.iter_mut().for_each(|recorder| recorder.times.note_master_end());
        }
        let (now, has_stopped) =
            (sequence.scheduler.now(), |id| is_at_end || sequence.has_stopped(id));
        self.recorders.iter_mut().try_for_each(|it| it.write(now, has_stopped, self.ranks))
    }

    /// An advance of a component that has outputs in a `<results>`, of a master by its own step, or in a block
    /// whose components may overlap.
    #[inline(never)]
    fn advance_and_sample(&mut self, id: ComponentId, advance: &Advance) -> Result<f64> {
        let mut wants_steps = advance.wants_steps;
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        for &SamplerId { recorder, sampler } in &self.listeners[id].samplers {
            wants_steps |= self.recorders[recorder].begin(sampler, advance, self.ranks)?;
        }
        if !wants_steps && !advance.is_own_step && self.begin_advance(id, advance) {
            self.ranks.begin_call(id, Call::Update)?;
            return Ok(advance.turn.time);
        }
        let arrival = self.advance_model(id, advance, wants_steps)?;
        self.sample_after(id, advance, arrival)
    }

    /// Lets an isolated model advance while the block goes on. False if it cannot.
    fn begin_advance(&mut self, id: ComponentId, advance: &Advance) -> bool {
        let model = self.components.model_mut(id).and_then(|model| model.overlapping());
        let Some((model, slot)) = model.zip(self.under_way.get_mut(id)) else { return false };
        self.job.stopwatch().switch_to(Account::of(id));
        model.begin(slot.insert(*advance));
        if advance.is_master {
            call::set_model_time(Some(advance.turn.time));
        }
        true
    }

    /// Waits for the advance that a component has begun, if any.
    #[inline(always)]
    fn await_advance(&mut self, id: ComponentId) -> Result<()> {
        match self.under_way.get_mut(id).and_then(Option::take) {
            Some(advance) => self.complete_advance(id, &advance),
            None => Ok(()),
        }
    }

    #[inline(never)]
    fn complete_advance(&mut self, id: ComponentId, advance: &Advance) -> Result<()> {
        let Some(model) = self.components.model_mut(id) else { return Ok(()) };
        self.job.note_call(id, Call::Update);
        self.job.stopwatch().switch_to(Account::of(id));
        let arrival = model.advance(advance, &mut |_| Ok(()))?;
        self.sample_after(id, advance, arrival).map(drop)
    }

    /// Waits for both ends of a coupler.
    #[inline(always)]
    fn await_ends(&mut self, id: CouplerId) -> Result<()> {
        if self.under_way.is_empty() {
            return Ok(());
        }
        self.await_advance(self.config.couplers[id].source)?;
        self.await_advance(self.config.couplers[id].target)
    }

    /// Gives the samplers the state after an advance, and returns the arrival that all ranks go by.
    fn sample_after(
        &mut self,
        id: ComponentId,
        advance: &Advance,
        mut arrival: f64,
    ) -> Result<f64> {
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        let mut advance = *advance;
        if let Some(master_steps) = self.master_steps.as_mut().filter(|_| advance.is_own_step) {
            arrival = master_steps.share(arrival, id, self.ranks)?;
            advance.turn.time = arrival;
            call::set_model_time(Some(arrival));
            self.recorders.iter_mut().for_each(|it| it.times.note_master_step(arrival));
        }
        for &SamplerId { recorder, sampler } in &self.listeners[id].samplers {
            self.recorders[recorder].end(sampler, &advance, arrival, self.ranks)?;
        }
        Ok(arrival)
    }

    /// `asks_steps` is true if the advance or a sampler wants them.
    #[inline(always)]
    fn advance_model(
        &mut self,
        id: ComponentId,
        advance: &Advance,
        asks_steps: bool,
    ) -> Result<f64> {
        let Advance { turn, is_master, wants_steps, .. } = *advance;
        self.ranks.begin_call(id, Call::Update)?;
        let mut arrival = turn.time;
        if let Some(model) = self.components.model_mut(id) {
            let name = || Quoted(&self.config.components[id].name.value);
            log::debug!(
                "to {} s: {} {}",
                turn.time,
                name(),
                if is_master { "leads" } else { "follows" }
            );
            self.job.stopwatch().switch_to(Account::of(id));
            let listeners = &self.listeners[id];
            let mut on_step = |length| {
                if !asks_steps {
                    return Ok(());
                }
                for &SamplerId { recorder, sampler } in &listeners.samplers {
                    self.recorders[recorder].note_step(sampler, length)?;
                }
                if wants_steps { listeners.note_step(self.exchanges, length) } else { Ok(()) }
            };
            arrival =
                model.advance(&Advance { wants_steps: asks_steps, ..*advance }, &mut on_step)?;
        }
        if wants_steps && (arrival - turn.time).abs() > 1e-6 {
            let couplers = self.listeners[id].as_target.iter();
            couplers
                .for_each(|&id| self.exchanges[id].iter_mut().for_each(Exchange::note_missed_time));
        }
        if is_master {
            call::set_model_time(Some(turn.time));
        }
        if wants_steps && turn.elapsed > 0.0 && !self.components.properties[id].reports_steps {
            self.note_as_one_step(id, turn.elapsed)?;
        }
        Ok(arrival)
    }

    /// For a kernel that does not report its steps, a whole advance counts as one.
    #[inline(never)]
    fn note_as_one_step(&mut self, id: ComponentId, elapsed: f64) -> Result<()> {
        self.ranks.begin_call(id, Call::GetVar)?;
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        self.listeners[id].note_step(self.exchanges, elapsed)?;
        if let Some(step) = self.listeners[id].hidden_step.take_if(|step| elapsed > 1.5 * *step) {
            warning!(
                "component {} has advanced {elapsed} s in one call, so a <timeMethod> saw only the \
                 last of its steps. Add sample=\"{step}\"",
                self.name(id)
            );
        }
        Ok(())
    }
}

impl Executor for Run<'_> {
    #[inline(always)]
    fn synchronize(&mut self) -> Result<()> {
        self.ranks.synchronize()
    }

    #[inline(always)]
    fn advance(&mut self, id: ComponentId, advance: &Advance) -> Result<f64> {
        self.await_advance(id)?;
        if advance.is_master
            && self.master_steps.as_ref().is_some_and(|it| it.pacing == Pacing::OwnSteps)
        {
            return self.advance_and_sample(id, &Advance { is_own_step: true, ..*advance });
        }
        let is_unrecorded = self.recorders.is_empty() || self.listeners[id].samplers.is_empty();
        match is_unrecorded && self.under_way.is_empty() {
            true => self.advance_model(id, advance, advance.wants_steps),
            false => self.advance_and_sample(id, advance),
        }
    }

    fn next_step_end(&mut self, master: ComponentId, now: f64, until: f64) -> Result<Option<f64>> {
        self.await_advance(master)?;
        let Some(master_steps) = &mut self.master_steps else { return Ok(None) };
        self.job.stopwatch().switch_to(Account::of(master));
        let model = self.components.model(master);
        master_steps.next_step_end(self.config, (master, model), now, until, self.ranks)
    }

    fn note_state(&mut self, id: ComponentId, time: f64) -> Result<()> {
        self.await_advance(id)?;
        self.ranks.begin_call(id, Call::GetVar)?;
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        let note = |&id: &usize| {
            self.exchanges[id].iter_mut().try_for_each(|it| it.note_source_state(time))
        };
        self.listeners[id].as_source.iter().try_for_each(note)
    }

    fn begin_supply(&mut self, coupler: CouplerId) {
        self.exchanges[coupler].iter_mut().for_each(Exchange::begin_supply);
    }

    fn hand_over(&mut self, coupler: CouplerId, handover: &Handover) -> Result<()> {
        self.await_ends(coupler)?;
        let Some(exchange) = &mut self.exchanges[coupler] else { return Ok(()) };
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.hand_over(handover, self.ranks)
    }

    #[inline(always)]
    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()> {
        log::debug!("at {time} s: {} exchanges", Quoted(&self.config.couplers[id].name.value));
        self.await_ends(id)?;
        let Some(exchange) = &mut self.exchanges[id] else { return Ok(()) };
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.run(time, self.ranks)
    }
}
