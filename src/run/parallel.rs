//! Running a `<parallel>` block, on one rank or many: this rank's models carry out its [`Sequence`].

use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::dates;
use super::sequence::{Executor, Sequence};
use crate::call::{self, ModelTime, guard};
use crate::comm::{BlockRanks, Call, Job};
use crate::config::{ComponentId, Config, Coupler, CouplerId, Ends, TimeMethod};
use crate::error::{Quoted, Result};
use crate::exchange::{Context, Exchange, Setup};
use crate::model::{Advance, Time};
use crate::schedule::Handover;
use crate::stop;
use crate::stopwatch::Account;

pub struct Parallel {
    sequence: Sequence,
    /// For each coupler; none for one that the block does not use.
    exchanges: Vec<Option<Exchange>>,
    /// For each component.
    listeners: Vec<StepListeners>,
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
        let mut parallel = Self {
            sequence: Sequence::new(config, index, period, &components.properties, &alignments)?,
            exchanges: config.couplers.iter().map(|_| None).collect(),
            listeners: config.components.iter().map(|_| StepListeners::default()).collect(),
            ranks: BlockRanks::new(job.clone(), &block.start_order(), block.concurrent.is_some()),
        };
        for id in block.couplers() {
            let ids = config.couplers[id].components();
            let models = Ends::from_fn(|side| components.model(ids[side]));
            let (ranks, journal) = (&parallel.ranks, setup.journal);
            let context = Context { config, id, models, ranks, journal };
            parallel.exchanges[id] = Some(Exchange::bind(&context, setup)?);
            parallel.listen(id, &config.couplers[id], components)?;
        }
        Ok(parallel)
    }

    /// Registers a coupler for the steps of its source and target that its time methods need.
    fn listen(&mut self, id: CouplerId, coupler: &Coupler, components: &Components) -> Result<()> {
        let (&Coupler { source, target, .. }, job) = (coupler, self.ranks.job());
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
        let mut handlings = coupler.items.iter().map(|item| item.handling());
        if handlings.any(|it| it.time_method.needs_every_step() && it.sample.is_none()) {
            self.listeners[source].hidden_step = step_of(source);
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
        let Self { sequence, exchanges, listeners, ranks } = self;
        if !ranks.includes_this_rank() {
            return job.barrier_without_warning();
        }
        let until = sequence.scheduler.target(seconds.unwrap_or(f64::INFINITY));
        let mut run = Run { config, components, exchanges, listeners, ranks, job };
        let mut steps = || loop {
            stop::check().map_err(|error| error.at(ModelTime))?;
            run.ranks.begin_step()?;
            if !sequence.step(&until, &mut run)? {
                return sequence.close(&mut run);
            }
        };
        let stepped = steps();
        exchanges.iter_mut().flatten().for_each(Exchange::publish_balances);
        stepped.and_then(|()| job.barrier())
    }
}

/// The [`Executor`] that calls this rank's models and exchanges.
struct Run<'a> {
    config: &'a Config,
    components: &'a mut Components,
    exchanges: &'a mut [Option<Exchange>],
    listeners: &'a mut [StepListeners],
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

    /// For a kernel that does not report its steps, a whole advance counts as one.
    #[inline(never)]
    fn note_as_one_step(&mut self, id: ComponentId, elapsed: f64) -> Result<()> {
        self.ranks.begin_call(id, Call::GetVar)?;
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        self.listeners[id].note_step(self.exchanges, elapsed)?;
        if let Some(step) = self.listeners[id].hidden_step.take_if(|step| elapsed > 1.5 * *step) {
            log::warn!(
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
            arrival = model.advance(advance, &mut |length| match wants_steps {
                true => self.listeners[id].note_step(self.exchanges, length),
                false => Ok(()),
            })?;
        }
        if is_master {
            call::set_model_time(Some(turn.time));
        }
        if wants_steps && turn.elapsed > 0.0 && !self.components.properties[id].reports_steps {
            self.note_as_one_step(id, turn.elapsed)?;
        }
        Ok(arrival)
    }

    fn note_state(&mut self, id: ComponentId, time: f64) -> Result<()> {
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
        let Some(exchange) = &mut self.exchanges[coupler] else { return Ok(()) };
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.hand_over(handover, self.ranks)
    }

    #[inline(always)]
    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()> {
        log::debug!("at {time} s: {} exchanges", Quoted(&self.config.couplers[id].name.value));
        let Some(exchange) = &mut self.exchanges[id] else { return Ok(()) };
        self.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.run(time, self.ranks)
    }
}
