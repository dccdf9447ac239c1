//! From the plan of a batch to its stages, with their buffers, routes and weights.

use super::balance::{self, Arrivals, BalanceCounter};
use super::batch::Batch;
use super::delivery::{Delivery, Layout};
use super::facts::{Context, Holding};
use super::named_values::NamedValues;
use super::plan::{BatchPlan, Planner, TransportKind, local_index};
use super::regridding::{Regridding, Site, order};
use super::source::{Selection, SourceStage};
use super::transport::Transport;
use super::window::Window;
use crate::config::{Ends, Indices, Item, ItemKind, Missing, Side, TimeMethod, count_of};
use crate::error::{Error, Quoted, Result};
use crate::journal::RegridRecord;
use crate::values::{NumberType, Variable};
use crate::{memory, units};

/// About what a batch takes for each extended item, besides its values.
const BYTES_PER_ITEM: usize = 512;

pub struct BatchBuilder<'a> {
    context: &'a Context<'a>,
    planner: &'a Planner<'a>,
    plan: BatchPlan,
    /// The first item, which stands for all, and its ends if it is extended.
    item: &'a Item,
    ends: Option<Ends<&'a Holding>>,
    label: String,
}

impl<'a> BatchBuilder<'a> {
    pub fn new(context: &'a Context, planner: &'a Planner, plan: BatchPlan) -> Self {
        let first = plan.items.start;
        let (ends, label) = (planner.facts.holdings(first), planner.label(first).value);
        Self { context, planner, plan, item: planner.items[first], ends, label }
    }

    /// All ranks call this. None if the batch cannot run, for a reason in some rank's `problems`.
    pub fn build(mut self, problems: &mut Vec<Error>) -> Result<Option<Batch>> {
        self.warn_of_absent_ids();
        let transport = match self.plan.transport_kind {
            TransportKind::Regrid => {
                self.regridding(problems)?.map(Box::new).map(Transport::Regrid)
            }
            _ => {
                self.check_order()?;
                self.plan.is_sound.then(|| self.transfer()).transpose()?
            }
        };
        let Some(transport) = transport else { return Ok(None) };
        let (items, kind) = (self.plan.items.clone(), self.item.kind);
        let extended = if kind == ItemKind::Extended { items.clone() } else { 0..0 };
        memory::ensure_room(BYTES_PER_ITEM * (1 + extended.len()), &self.label)?;
        let labels = extended.map(|index| self.planner.label(index)).collect();
        let (source, delivery) = (self.source()?, self.delivery(&transport)?);
        let balance = self.balance(&transport, delivery.as_ref())?.map(Box::new);
        let (lends_doubles, named_values) = (false, self.named_values()?);
        Ok(Some(Batch {
            items,
            kind,
            source,
            transport,
            delivery,
            balance,
            labels,
            lends_doubles,
            named_values,
        }))
    }

    /// The index that this rank applies to its own values of one end.
    fn index(&self, side: Side) -> Option<&'a Indices> {
        local_index(self.item.handling(), self.ends?, side)
    }

    /// None unless a missing value is an error, and the source has ids to name it by.
    fn named_values(&self) -> Result<Option<Box<NamedValues>>> {
        let axis = self.ends.and_then(|ends| ends.source.id_axis);
        let Some(axis) =
            axis.filter(|_| self.has_source() && self.item.handling().missing == Missing::Error)
        else {
            return Ok(None);
        };
        let (share, index) =
            (self.context.ids(self.item, Side::Source)?, self.index(Side::Source).cloned());
        let (each, number_type) = (axis.each, self.plan.number_type);
        Ok(share.map(|share| Box::new(NamedValues { share, each, index, number_type })))
    }

    /// Warns if an array of a data file goes to the rows of a table of instances by position.
    fn warn_of_absent_ids(&self) {
        let (config, coupler) = (self.context.config, self.context.coupler());
        let Some((ends, axis)) = self.ends.and_then(|ends| Some((ends, ends.target.id_axis?)))
        else {
            return;
        };
        if config.components[coupler.source].is_data_file()
            && self.item.handling().may_pair_by_id()
            && ends.source.id_axis.is_none()
            && axis.count > 1
            && ends.source.size() == ends.target.size()
        {
            let message = format_args!(
                "the file has no ids, so the instances get its values in the order of their table. If that is right, add \
                 <sourceIndex>0:{}</sourceIndex>",
                ends.source.size() - 1
            );
            config.source.warn(self.item.source.position, message);
        }
    }

    fn zeros<T: Clone + Default>(&self, count: usize) -> Result<Vec<T>> {
        memory::zeros(count, &self.label)
    }

    fn has_source(&self) -> bool {
        self.ends.is_some_and(|ends| ends.source.is_on(self.planner.rank))
    }

    fn source(&self) -> Result<SourceStage> {
        let (handling, source) = (self.item.handling(), self.ends.map(|it| &it.source.description));
        let count = if self.has_source() { self.plan.count } else { 0 };
        // Within one component, the target may be the very memory that was read, so that is copied.
        let is_within_one = self.planner.components.source == self.planner.components.target;
        let all = is_within_one.then(|| vec![0..=count.saturating_sub(1)]);
        let indices = self.index(Side::Source).cloned().or(all).filter(|_| count > 0);
        let number_type = source.map_or(NumberType::Double, |it| it.variable.number_type);
        let selected = self.zeros(indices.as_ref().map_or(0, |_| count * number_type.bytes()))?;
        let (_, time_unit) = units::over_time(source.map_or("", |source| &source.units));
        let window = match handling.time_method {
            TimeMethod::Instant => None,
            method => {
                let window = Window::new(method, count, time_unit, &self.label)?;
                let is_direction = source.is_some_and(|source| source.is_direction);
                Some(Box::new(if is_direction {
                    window.for_directions(&self.label)?
                } else {
                    window
                }))
            }
        };
        let ports = self.plan.items.clone();
        Ok(SourceStage { selection: Selection { ports, number_type, indices, selected }, window })
    }

    /// The transport for any route but a regridding.
    fn transfer(&self) -> Result<Transport> {
        let BatchPlan { transport_kind, ref receivers, count, number_type: from, .. } = self.plan;
        let ranks = self.context.ranks;
        if transport_kind == TransportKind::Local || !ranks.is_shared() {
            return Ok(Transport::Local);
        }
        // A plain item comes from all ranks of its source, and its transfer is also a barrier.
        let transfer = Box::new(match self.ends {
            Some(ends) => ranks.plan_transfer(&ends.source.ranks, receivers),
            None => ranks.plan_with_barrier(self.context.coupler().source, receivers),
        });
        if transport_kind == TransportKind::Largest {
            return Ok(Transport::Largest { transfer, buffer: self.zeros(count)?, from });
        }
        let takes_part = self.has_source() || receivers.contains(self.planner.rank);
        let bytes = if takes_part { count * from.bytes() } else { 0 };
        Ok(Transport::FromOneRank { transfer, buffer: self.zeros(bytes.div_ceil(8))?, bytes })
    }

    fn sites(&self, ends: Ends<&'a Holding>) -> Result<Ends<Site<'a>>> {
        let ids_of =
            |side| ends[side].id_axis.map_or(Ok(None), |_| self.context.ids(self.item, side));
        let mut ids = Ends { source: ids_of(Side::Source)?, target: ids_of(Side::Target)? };
        Ok(Ends::from_fn(|side| {
            let (name, variable) =
                (&self.item.names()[side].value, &ends[side].description.variable);
            let component = self.context.coupler().components()[side];
            let index = self.index(side);
            Site {
                side,
                model: self.context.models[side],
                is_here: ends[side].is_on(self.planner.rank),
                component,
                is_copied: self.context.config.components[component].is_copied_to_ranks(),
                ids: ids[side].take(),
                name,
                label: format!("{} of {}", Quoted(name), Quoted(self.planner.components[side])),
                variable,
                index,
                count: index.map_or(variable.count(), count_of),
            }
        }))
    }

    /// Whether no rank has found an error in the batch. What follows is collective, so all must agree.
    fn is_sound_everywhere(&self) -> Result<bool> {
        Ok(self.context.job().lowest_rank_where(!self.plan.is_sound)?.is_none())
    }

    /// Warns if a whole field of a data file goes to a model in an order that may not be the model's.
    fn check_order(&self) -> Result<()> {
        let (config, coupler) = (self.context.config, self.context.coupler());
        let is_whole = config.components[coupler.source].is_data_file()
            && self.item.handling().index.source.is_none()
            && config.components[coupler.target].instances.is_none();
        if let Some(ends) = self.ends.filter(|ends| is_whole && ends.source.is_array)
            && self.is_sound_everywhere()?
            && let Some(doubt) = order::doubt(&self.sites(ends)?, self.context.job())?
        {
            config.source.warn_here(self.item.source.position, doubt);
        }
        Ok(())
    }

    fn regridding(&self, problems: &mut Vec<Error>) -> Result<Option<Regridding>> {
        let (context, handling) = (self.context, self.item.handling());
        let (Some(ends), true) = (self.ends, self.is_sound_everywhere()?) else { return Ok(None) };
        let (sites, position) = (self.sites(ends)?, self.item.source.position);
        let refuse = |error: Error| {
            let is_located = handling.map.is_some() && error.site().is_some();
            problems.push(if is_located {
                error
            } else {
                context.config.source.locate(position, error)
            })
        };
        let part = match &handling.regrid {
            Some(regrid) => Regridding::share_weights(context, regrid, &sites, refuse)?,
            None => Regridding::share_table(context, handling, &sites, refuse)?,
        };
        let Some(mut part) = part else { return Ok(None) };
        // The positions of the results are worked out next, in two lists.
        memory::ensure_room(2 * size_of::<usize>() * sites.target.count, &self.label)?;
        let (rates, is_integral) =
            (&ends.source.description.units, handling.time_method == TimeMethod::Integral);
        let record = handling.regrid.as_ref().and_then(|regrid| {
            let record = RegridRecord {
                names: Ends::from_fn(|side| sites[side].name.into()),
                method: regrid.method_name().into(),
                units: if is_integral { units::over_time(rates).0 } else { rates.clone() },
                area_unit: part.area_unit.clone().unwrap_or_default(),
                ..std::mem::take(&mut part.note)
            };
            context.journal.regridded(context.id, self.plan.items.start, record)
        });
        let (from, target) = (self.plan.number_type, &sites.target.label);
        Regridding::new(part, from, handling.missing, record, target, context.job()).map(Some)
    }

    fn delivery(&mut self, transport: &Transport) -> Result<Option<Delivery>> {
        let mut places = self.index(Side::Target).cloned();
        let (plan, ends, rank) = (&mut self.plan, self.ends, self.planner.rank);
        let (from, count) = match transport {
            Transport::Local | Transport::FromOneRank { .. } => (plan.number_type, plan.count),
            Transport::Largest { .. } => (NumberType::Double, plan.count),
            Transport::Regrid(regridding) => (NumberType::Double, regridding.mapped_count()),
        };
        if count == 0 || !plan.receivers.contains(rank) {
            return Ok(None);
        }
        let each = ends.map_or(Variable::one_double(), |it| it.target.description.variable.clone());
        let target = Variable::new(each.number_type, vec![each.count() * plan.items.len()], false)?;
        if let Transport::Regrid(regridding) = transport {
            places = regridding.positions(places, target.count());
        }
        let target = ends.is_none_or(|ends| ends.target.is_on(rank)).then_some(target);
        // The target's own port leaves out a NaN of a plain item.
        let missing = ends.map_or(Missing::Pass, |_| self.item.handling().missing);
        let (ports, conversions) = (plan.items.clone(), std::mem::take(&mut plan.conversions));
        let layout = Layout { ports, from, count, target, places, missing, conversions };
        Delivery::new(layout, &self.label).map(Some)
    }

    /// None unless the item conserves, and this rank has a share in it.
    fn balance(&self, way: &Transport, end: Option<&Delivery>) -> Result<Option<BalanceCounter>> {
        let (handling, regridding) = (self.item.handling(), way.regridding());
        let (has_source, area_unit) = (self.has_source(), regridding.map(Regridding::area_unit));
        // Where all receivers get the same values, only one counts them.
        let is_spread =
            matches!(self.plan.transport_kind, TransportKind::Local | TransportKind::Regrid);
        let counts = is_spread || self.planner.rank == self.planner.logging_rank;
        let counted = end.filter(|_| counts).map(|delivery| &delivery.layout);
        let conserves = handling.time_method.conserves() && area_unit != Some(None);
        let Some(ends) = self.ends.filter(|_| conserves && (has_source || counted.is_some()))
        else {
            return Ok(None);
        };
        let units = Ends::from_fn(|side| &*ends[side].description.units);
        let factor = counted.and_then(|layout| layout.conversions[0].factor());
        let (mut balance, rate_unit) =
            balance::describe(self.item, units, area_unit.flatten(), factor);
        (balance.is_spread, balance.has_source) = (is_spread, has_source);
        let held = counted.map(|layout| self.zeros(layout.count)).transpose()?;
        Ok(Some(BalanceCounter {
            balance: self.context.journal.balance(self.context.id, self.plan.items.start, balance),
            areas: Ends::from_fn(|side| regridding.map(|it| it.areas(side).to_vec())),
            taken: Default::default(),
            has_missed_times: false,
            arrivals: held.map(|held| Arrivals::new(handling, rate_unit, held)),
        }))
    }
}
