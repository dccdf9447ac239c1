//! Running a `<parallel>` block: its course, performed by the models on this rank.

use std::rc::Rc;

use super::clock::Period;
use super::components::Components;
use super::course::{Course, Performer};
use super::dates;
use crate::call::{self, ModelTime, guard};
use crate::comm::{BlockRanks, Call, Job};
use crate::config::{Block, ComponentId, Config, CouplerId, Interface, Item, TimeMethod};
use crate::error::{Quoted, Result};
use crate::exchange::{Exchange, Setup};
use crate::model::{Model, Stride, Time};
use crate::schedule::{Handover, Turn};
use crate::stop;
use crate::stopwatch::Account;

pub struct Parallel {
    course: Course,
    links: Links,
}

struct Links {
    /// By coupler; none for those that the block does not use.
    exchanges: Vec<Option<Exchange>>,
    /// By component.
    audiences: Vec<Audience>,
    block_ranks: BlockRanks,
    job: Rc<Job>,
}

/// The couplers that look at a component between their exchanges.
#[derive(Default)]
struct Audience {
    /// Those with a time method that it is the source of.
    couplers: Vec<CouplerId>,
    /// Those with a balance that it is the target of.
    balances: Vec<CouplerId>,
    /// The step of a kernel that hides its steps, until we have warned that some were missed.
    hidden_step: Option<f64>,
}

impl Parallel {
    /// The block's components have started.
    pub fn bind(
        config: &Config,
        block: &Block,
        period: Period,
        components: &mut Components,
        job: &Rc<Job>,
        setup: &mut Setup,
    ) -> Result<Self> {
        let alignments = dates::line_up(config, block, period, components, job)?;
        let mut course =
            Course::new(config, block, period, |id| components.properties(id).pace, &alignments)?;
        let block_ranks =
            BlockRanks::new(job.clone(), &block.start_order(), block.concurrent.is_some());
        let mut exchanges: Vec<_> = config.couplers.iter().map(|_| None).collect();
        let mut audiences: Vec<_> = config.components.iter().map(|_| Audience::default()).collect();
        for id in block.couplers() {
            let coupler = &config.couplers[id];
            let (source, target) =
                (components.model(coupler.source), components.model(coupler.target));
            exchanges[id] = Some(Exchange::bind(config, id, source, target, &block_ranks, setup)?);
            if coupler.has_any(TimeMethod::conserves) {
                audiences[coupler.target].balances.push(id);
            }
            if coupler.has_any(|method| method == TimeMethod::Integral) {
                course.set_own_step(coupler.target, own_step(config, coupler.target, target, job)?);
            }
            let audience = &mut audiences[coupler.source];
            audience
                .couplers
                .extend(coupler.has_any(|method| method != TimeMethod::Instant).then_some(id));
            let is_unsampled = |item: &Item| {
                item.handling
                    .as_ref()
                    .is_some_and(|it| it.time_method.sees_each_step() && it.sample.is_none())
            };
            if coupler.items.iter().any(is_unsampled) && job.ranks_of(coupler.source).is_root_here()
            {
                let step = source.and_then(|model| guard(|| model.time(Time::Step)).ok());
                audience.hidden_step = step.filter(|&step| step > 0.0);
            }
        }
        Ok(Self { course, links: Links { exchanges, audiences, block_ranks, job: job.clone() } })
    }

    /// The component and the name of every target.
    pub fn targets<'a>(
        &'a self,
        config: &'a Config,
    ) -> impl Iterator<Item = (ComponentId, &'a str)> {
        let bound = config.couplers.iter().zip(&self.links.exchanges);
        let bound = bound.filter_map(|(coupler, exchange)| Some((coupler, exchange.as_ref()?)));
        bound.flat_map(|(coupler, exchange)| {
            let items = coupler.items.iter().chain(&exchange.joined);
            items.map(|item| (coupler.target, &*item.target.value))
        })
    }

    pub fn now(&self) -> f64 {
        self.course.scheduler.now()
    }

    pub fn finest_step(&self) -> Option<f64> {
        self.course.scheduler.finest_step()
    }

    /// By `seconds`, or else to the end.
    pub fn advance(
        &mut self,
        seconds: Option<f64>,
        config: &Config,
        block: &Block,
        components: &mut Components,
    ) -> Result<()> {
        let Self { course, links } = self;
        if !links.block_ranks.includes_this_rank() {
            return links.job.wait_idle();
        }
        let target = course.scheduler.target(seconds.unwrap_or(f64::INFINITY));
        let mut run = Run { config, master: block.master, components, links };
        let mut steps = || loop {
            stop::check().map_err(|error| error.at(ModelTime))?;
            run.links.block_ranks.begin_step()?;
            if !course.step(&target, config, block, &mut run)? {
                return course.close(config, block, &mut run);
            }
        };
        let stepped = steps();
        links.exchanges.iter_mut().flatten().for_each(Exchange::publish_balances);
        stepped.and_then(|()| links.job.barrier())
    }
}

/// The step of a model that gets one `update` for each. All ranks call this.
fn own_step(
    config: &Config,
    id: ComponentId,
    model: Option<&dyn Model>,
    job: &Job,
) -> Result<Option<f64>> {
    use Interface::{C, Cxx, Fortran, Python};
    if !matches!(config.components[id].interface, C | Cxx | Fortran | Python) {
        return Ok(None);
    }
    let step = model.and_then(|model| model.time(Time::Step).ok()).filter(|&step| step > 0.0);
    job.broadcast(job.ranks_of(id).list()[0], step)
}

struct Run<'a> {
    config: &'a Config,
    master: ComponentId,
    components: &'a mut Components,
    links: &'a mut Links,
}

impl Audience {
    fn show(
        &self,
        exchanges: &mut [Option<Exchange>],
        look: impl Fn(&mut Exchange) -> Result<()>,
    ) -> Result<()> {
        self.couplers.iter().try_for_each(|&id| exchanges[id].as_mut().map_or(Ok(()), &look))
    }
}

impl Performer for Run<'_> {
    #[inline(always)]
    fn synchronize(&mut self) -> Result<()> {
        self.links.block_ranks.synchronize()
    }

    #[inline(always)]
    fn lead(&mut self, now: f64, length: f64) -> Result<()> {
        self.links.block_ranks.begin_call(self.master, Call::Update)?;
        self.components.call(self.master, &self.links.job, |master| {
            let name = || Quoted(&self.config.components[self.master].name.value);
            log::debug!("at {now} s: {} advances {length} s", name());
            master.update(length)
        })
    }

    #[inline(always)]
    fn arrive(&mut self, now: f64) {
        call::set_model_time(Some(now));
    }

    #[inline(always)]
    fn follow(&mut self, id: ComponentId, turn: &Turn) -> Result<()> {
        self.links.block_ranks.begin_call(id, Call::Update)?;
        self.components.call(id, &self.links.job, |follower| {
            let name = || Quoted(&self.config.components[id].name.value);
            log::debug!("at {} s: {} follows", turn.time, name());
            follower.follow(turn)
        })
    }

    fn stride(&mut self, id: ComponentId, stride: &Stride) -> Result<()> {
        let Links { exchanges, audiences, block_ranks, job } = &mut *self.links;
        let (audience, Turn { time, elapsed, .. }) = (&mut audiences[id], stride.turn);
        let name = Quoted(&self.config.components[id].name.value);
        let mut seen = |length| {
            for &coupler in &audience.balances {
                exchanges[coupler].iter_mut().for_each(|exchange| exchange.see_target_step(length));
            }
            audience.show(exchanges, |exchange| exchange.see_step(length))
        };
        block_ranks.begin_call(id, Call::Update)?;
        self.components.call(id, job, |model| {
            log::debug!("to {time} s: {name} advances {elapsed} s");
            model.stride(stride, &mut seen)
        })?;
        if stride.is_master {
            call::set_model_time(Some(time));
        }
        if stride.is_watched && elapsed > 0.0 && !self.components.properties(id).shows_its_steps {
            block_ranks.begin_call(id, Call::GetVar)?;
            job.stopwatch().switch_to(Account::EXCHANGES);
            seen(elapsed)?;
            if let Some(step) = audience.hidden_step.take_if(|step| elapsed > 1.5 * *step) {
                log::warn!(
                    "component {name} has advanced {elapsed} s in one call, so a <timeMethod> saw only \
                     the last of its steps. Add sample=\"{step}\""
                );
            }
        }
        Ok(())
    }

    fn note_state(&mut self, id: ComponentId, time: f64) -> Result<()> {
        let Links { exchanges, audiences, block_ranks, job } = &mut *self.links;
        block_ranks.begin_call(id, Call::GetVar)?;
        job.stopwatch().switch_to(Account::EXCHANGES);
        audiences[id].show(exchanges, |exchange| exchange.see_state(time))
    }

    fn begin_supply(&mut self, coupler: CouplerId) {
        self.links.exchanges[coupler].iter_mut().for_each(Exchange::begin_supply);
    }

    fn hand_over(&mut self, coupler: CouplerId, handover: &Handover) -> Result<()> {
        let Some(exchange) = &mut self.links.exchanges[coupler] else { return Ok(()) };
        self.links.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.hand_over(handover, self.config, &mut self.links.block_ranks)
    }

    #[inline(always)]
    fn exchange(&mut self, id: CouplerId, time: f64) -> Result<()> {
        log::debug!("at {time} s: {} exchanges", Quoted(&self.config.couplers[id].name.value));
        let Some(exchange) = &mut self.links.exchanges[id] else { return Ok(()) };
        self.links.job.stopwatch().switch_to(Account::EXCHANGES);
        exchange.run(time, self.config, &mut self.links.block_ranks)
    }
}
