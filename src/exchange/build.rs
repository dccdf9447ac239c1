//! From the plan of a batch to its stages, with their buffers, routes and weights.

use super::balance::{self, Arrivals, BalanceCounter};
use super::batch::Batch;
use super::delivery::{Delivery, Layout};
use super::facts::{Holding, Models};
use super::plan::{BatchPlan, Planner, Route};
use super::regridding::{Regridding, Site};
use super::source::{Selection, SourceStage};
use super::transport::Transport;
use super::window::Window;
use crate::comm::BlockRanks;
use crate::config::{
    Config, CouplerId, Ends, Item, ItemKind, Located, Missing, TimeMethod, count_of,
};
use crate::error::{Error, Quoted, Result};
use crate::journal::{Column, Journal, RegridRecord};
use crate::values::{NumberType, Variable};
use crate::{memory, units};

/// About what a batch takes for each item, besides its values.
const BYTES_PER_ITEM: usize = 512;

pub struct Builder<'a> {
    pub config: &'a Config,
    pub id: CouplerId,
    pub planner: &'a Planner<'a>,
    pub models: Models<'a>,
    pub ranks: &'a BlockRanks,
    pub journal: &'a Journal,
}

impl Builder<'_> {
    /// All ranks call this. None if the batch cannot run, for a reason that some rank has in `problems`.
    pub fn batch(&self, mut plan: BatchPlan, problems: &mut Vec<Error>) -> Result<Option<Batch>> {
        let (first, job) = (plan.items.start, self.ranks.job());
        let (item, label) = (self.planner.items[first], &self.planner.label(first));
        // Making weights is collective, so all ranks must agree on whether to go on.
        let is_sound = match plan.route {
            Route::Regrid => job.lowest_rank_where(!plan.is_sound)?.is_none(),
            _ => plan.is_sound,
        };
        let transport = if is_sound { self.transport(&plan, label, problems)? } else { None };
        let Some(transport) = transport else { return Ok(None) };
        let extended = plan.items.clone().filter(|_| item.kind == ItemKind::Extended);
        memory::ensure_room(BYTES_PER_ITEM * (1 + extended.clone().count()), label)?;
        let locate = |index: usize| {
            let position = self.planner.items[index].source.position;
            Located { value: self.planner.label(index), position }
        };
        let delivery = self.delivery(&mut plan, &transport, label)?;
        Ok(Some(Batch {
            source: self.source(&plan, label)?,
            balance: self.balance(&plan, &transport, delivery.as_ref(), label)?.map(Box::new),
            labels: extended.map(locate).collect(),
            items: plan.items,
            kind: item.kind,
            transport,
            delivery,
            lends_doubles: false,
        }))
    }

    /// The first item of a batch, which stands for all, and its ends if it is extended.
    fn first_of(&self, plan: &BatchPlan) -> (&Item, Option<Ends<&Holding>>) {
        (self.planner.items[plan.items.start], self.planner.facts.holdings(plan.items.start))
    }

    fn source(&self, plan: &BatchPlan, label: &str) -> Result<SourceStage> {
        let (item, ends) = self.first_of(plan);
        let own = ends.map(|ends| ends.source).filter(|source| source.is_on(self.planner.rank));
        let (handling, count) = (item.handling(), own.map_or(0, |_| plan.count));
        // Within one component, the target may be the very memory that was read, so that is copied.
        let is_within_one = self.planner.components.source == self.planner.components.target;
        let all = is_within_one.then(|| vec![0..=count.saturating_sub(1)]);
        let indices = handling.index.source.clone().or(all).filter(|_| count > 0);
        let number_type =
            own.map_or(NumberType::Double, |own| own.description.variable.number_type);
        let selected =
            memory::zeros(indices.as_ref().map_or(0, |_| count * number_type.bytes()), label)?;
        let time_unit = own.map_or(1.0, |own| units::over_time(&own.description.units).1);
        let window = match handling.time_method {
            TimeMethod::Instant => None,
            method => Some(Box::new(Window::new(method, count, time_unit, label)?)),
        };
        let selection = Selection { ports: plan.items.clone(), number_type, indices, selected };
        Ok(SourceStage { selection, window })
    }

    fn transport(
        &self,
        plan: &BatchPlan,
        label: &str,
        problems: &mut Vec<Error>,
    ) -> Result<Option<Transport>> {
        let ((_, ends), rank) = (self.first_of(plan), self.planner.rank);
        // A plain item comes from all ranks of its source, and is a barrier unless the block is concurrent.
        let transfer = || match ends {
            Some(ends) => self.ranks.plan_transfer(&ends.source.ranks, &plan.receivers),
            None => {
                self.ranks.plan_with_barrier(self.config.couplers[self.id].source, &plan.receivers)
            }
        };
        Ok(Some(match plan.route {
            Route::Regrid => return Ok(self.regridding(plan, problems)?.map(Transport::Regrid)),
            Route::FromOneRank => {
                let takes_part =
                    plan.receivers.contains(&rank) || ends.is_some_and(|it| it.source.is_on(rank));
                let bytes = if takes_part { plan.count * plan.number_type.bytes() } else { 0 };
                Transport::FromOneRank {
                    transfer: transfer(),
                    buffer: memory::zeros(bytes.div_ceil(8), label)?,
                    bytes,
                }
            }
            Route::Largest if self.ranks.is_shared() => {
                let buffer = memory::zeros(plan.count, label)?;
                Transport::Largest { transfer: transfer(), buffer, from: plan.number_type }
            }
            Route::Largest | Route::Local => Transport::Local,
        }))
    }

    fn regridding(
        &self,
        plan: &BatchPlan,
        problems: &mut Vec<Error>,
    ) -> Result<Option<Box<Regridding>>> {
        let (item, Some(ends)) = self.first_of(plan) else { return Ok(None) };
        let Some(regrid) = &item.handling().regrid else { return Ok(None) };
        let (handling, job) = (item.handling(), self.ranks.job());
        let sites = Ends::from_fn(|side| {
            let (name, count) =
                (&*item.names()[side].value, ends[side].description.variable.count());
            Site {
                model: self.models[side].filter(|_| ends[side].is_on(job.rank())),
                component: self.config.couplers[self.id].components()[side],
                name,
                label: format!("{} of {}", Quoted(name), Quoted(self.planner.components[side])),
                count: handling.index[side].as_ref().map_or(count, count_of),
            }
        });
        let mut refuse =
            |error| problems.push(self.config.source.locate(item.source.position, error));
        let part = Regridding::share_weights(
            self.config,
            regrid,
            &sites,
            job,
            self.journal.detail(),
            &mut refuse,
        )?;
        let Some(mut part) = part else { return Ok(None) };
        // The positions of the results are worked out next, in two lists.
        memory::ensure_room(2 * size_of::<usize>() * sites.target.count, &sites.target.label)?;
        let units = &ends.source.description.units;
        let note = RegridRecord {
            names: Ends::from_fn(|side| sites[side].name.into()),
            method: regrid.method_name().into(),
            units: if handling.time_method == TimeMethod::Integral {
                units::over_time(units).0
            } else {
                units.clone()
            },
            area_unit: part.area_unit.clone(),
            ..std::mem::take(&mut part.note)
        };
        let note = self.journal.regridded(self.id, plan.items.start, note);
        Ok(Some(Box::new(Regridding::new(
            part,
            plan.number_type,
            handling.missing,
            note,
            &sites.target.label,
            job,
        )?)))
    }

    fn delivery(
        &self,
        plan: &mut BatchPlan,
        transport: &Transport,
        label: &str,
    ) -> Result<Option<Delivery>> {
        let ((item, ends), rank) = (self.first_of(plan), self.planner.rank);
        let (from, count) = match transport {
            Transport::Local | Transport::FromOneRank { .. } => (plan.number_type, plan.count),
            Transport::Largest { .. } => (NumberType::Double, plan.count),
            Transport::Regrid(regridding) => (NumberType::Double, regridding.mapped_count()),
        };
        if count == 0 || !plan.receivers.contains(&rank) {
            return Ok(None);
        }
        let each =
            ends.map_or(Variable::one_double(), |ends| ends.target.description.variable.clone());
        let target = Variable::new(each.number_type, vec![each.count() * plan.items.len()], false)?;
        let places = item.handling().index.target.clone();
        let layout = Layout {
            ports: plan.items.clone(),
            from,
            count,
            places: transport
                .regridding()
                .map_or(places.clone(), |it| it.positions(places, target.count())),
            target: ends.is_none_or(|ends| ends.target.is_on(rank)).then_some(target),
            // The target's own port leaves out a NaN of a plain item.
            missing: ends.map_or(Missing::Pass, |_| item.handling().missing),
            conversions: std::mem::take(&mut plan.conversions),
        };
        Delivery::new(layout, label).map(Some)
    }

    /// None unless the item conserves, and this rank has a share in it.
    fn balance(
        &self,
        plan: &BatchPlan,
        transport: &Transport,
        delivery: Option<&Delivery>,
        label: &str,
    ) -> Result<Option<BalanceCounter>> {
        let (item, Some(ends)) = self.first_of(plan) else { return Ok(None) };
        let (regridding, Planner { rank, logging_rank, .. }) =
            (transport.regridding(), self.planner);
        // Where all receivers get the same values, they count only once.
        let is_spread = matches!(plan.route, Route::Local | Route::Regrid);
        let counted = delivery.filter(|_| is_spread || rank == logging_rank).map(|it| &it.layout);
        let (has_source, area_unit) =
            (ends.source.is_on(*rank), regridding.map(Regridding::area_unit));
        if !item.handling().time_method.conserves()
            || area_unit == Some("")
            || !has_source && counted.is_none()
        {
            return Ok(None);
        }
        let units = Ends::from_fn(|side| &*ends[side].description.units);
        let factor = counted.and_then(|layout| layout.conversions[0].factor());
        let (mut balance, rate_unit) =
            balance::describe(item, units, area_unit.unwrap_or_default(), factor);
        (balance.is_spread, balance.has_source) = (is_spread, has_source);
        let held = counted.map(|layout| memory::zeros(layout.count, label)).transpose()?;
        Ok(Some(BalanceCounter {
            balance: self.journal.balance(self.id, plan.items.start, balance),
            areas: Ends::from_fn(|side| regridding.map(|it| it.areas(side).to_vec())),
            taken: Default::default(),
            arrivals: held.map(|held| Arrivals::new(item.handling(), rate_unit, held)),
        }))
    }

    /// How a log or a trace shows each item of a batch.
    pub fn columns(&self, batch: &Batch) -> impl Iterator<Item = Column> {
        let count = batch.delivery.as_ref().map_or(0, |it| it.layout.count / batch.items.len());
        let width = batch.transport.regridding().map_or(count, Regridding::target_count).max(1);
        batch.items.clone().map(move |index| {
            let item = self.planner.items[index];
            let handling = item.handling();
            // What a scale or an offset makes of the units, only the user knows.
            let ends = self
                .planner
                .facts
                .holdings(index)
                .filter(|_| handling.scale.or(handling.offset).is_none());
            let units = ends.map(|ends| ends.target.description.units.clone()).unwrap_or_default();
            Column {
                units,
                width,
                alterations: handling.alterations().join(" "),
                ..Column::of(item)
            }
        })
    }
}
