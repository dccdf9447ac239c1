//! Checks a coupler's items, picks their routes and packs them in batches, without a model or MPI.

use std::collections::HashMap;
use std::ops::Range;

use super::conversion::Conversion;
use super::facts::{Facts, Holding};
use crate::comm::RankSet;
use crate::config::{
    Ends, Handling, Indices, Item, ItemKind, Located, Missing, Side, TimeMethod, count_of,
};
use crate::error::{ErrorCode, Quoted};
use crate::model::Description;
use crate::units;
use crate::values::NumberType;

/// What the source and the target of an extended item hold, and on which ranks.
type Held<'a> = Ends<&'a Holding>;

/// Plans for one rank.
pub struct Planner<'a> {
    pub items: &'a [&'a Item],
    pub facts: &'a Facts,
    /// The names of the two components.
    pub components: Ends<&'a str>,
    pub rank: usize,
    /// The rank that logs the coupler's values and gives its warnings. It gets every extended item.
    pub logging_rank: usize,
}

#[derive(Default)]
pub struct Plan {
    pub batches: Vec<BatchPlan>,
    /// The run does not start if any rank has an error.
    pub errors: Vec<Located<String>>,
    pub warnings: Vec<Located<String>>,
}

/// One item of any size, or several scalars that move together in one packed buffer.
pub struct BatchPlan {
    pub items: Range<usize>,
    pub transport_kind: TransportKind,
    /// The ranks that get the values.
    pub receivers: RankSet,
    /// The type and the number of the values that leave the source's stage.
    pub number_type: NumberType,
    pub count: usize,
    /// One for each extended item, on a rank that receives it.
    pub conversions: Vec<Conversion>,
    /// False if this rank has found an error in the batch, which is then not built.
    pub is_sound: bool,
}

/// How the values get to the ranks that need them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransportKind {
    /// No message is sent, since each rank that needs the values has the source.
    Local,
    /// From the one rank that has the source, bit for bit.
    FromOneRank,
    /// The maximum of each scalar over the source's ranks, as `MPI_MAX` would give.
    Largest,
    /// Through a matrix: that of a `<regrid>` or a `<map>`, or one that pairs instances.
    Regrid,
}

impl Planner<'_> {
    /// An extended item that lacks an end is left out. That is reported in `absences.rs`.
    pub fn plan(&self) -> Plan {
        let mut plan = Plan::default();
        // Items whose targets are on the same ranks share one set of receivers.
        let mut receivers_by_set = HashMap::new();
        for (index, item) in self.items.iter().enumerate() {
            let batch = match (item.kind, self.facts.holdings(index)) {
                (ItemKind::Extended, Some(ends)) => {
                    let receivers =
                        receivers_by_set.entry(ends.target.rank_set).or_insert_with(|| {
                            RankSet::union([&ends.target.ranks, &RankSet::one(self.logging_rank)])
                        });
                    self.extended(index, ends, receivers.clone(), &mut plan)
                }
                (ItemKind::Extended, None) => continue,
                (ItemKind::Plain | ItemKind::Pointer, _) => self.plain_or_pointer(index),
            };
            match plan.batches.last_mut() {
                Some(last) if self.can_join(last, &batch) => {
                    (last.items.end, last.count) = (batch.items.end, last.count + batch.count);
                    last.conversions.extend(batch.conversions);
                }
                _ => plan.batches.push(batch),
            }
        }
        plan
    }

    fn plain_or_pointer(&self, index: usize) -> BatchPlan {
        let is_plain = self.items[index].kind == ItemKind::Plain;
        BatchPlan {
            items: index..index + 1,
            transport_kind: if is_plain { TransportKind::Largest } else { TransportKind::Local },
            receivers: self.facts.receivers.clone(),
            number_type: NumberType::Double,
            count: 1,
            conversions: Vec::new(),
            is_sound: true,
        }
    }

    fn extended(&self, index: usize, ends: Held, receivers: RankSet, plan: &mut Plan) -> BatchPlan {
        let (handling, source) = (self.items[index].handling(), &ends.source.description.variable);
        let is_receiver = receivers.contains(self.rank);
        let transport_kind = transport_kind(handling, ends, &receivers);
        let mut faults = misfits(handling, ends, transport_kind);
        if Side::BOTH.iter().any(|&side| self.facts.items[index][side].is_unlike) {
            faults.push("the instances differ in its size, type or units. Make them alike".into());
        }
        if transport_kind == TransportKind::Largest && ends.source.is_array {
            faults.push("each rank of the source has its own array, so the target must be on the same ranks".into());
        }
        let conversion = is_receiver.then(|| self.conversion(index, ends, plan));
        let conversion = conversion.and_then(|it| it.map_err(|fault| faults.push(fault)).ok());
        if is_receiver
            || (ends.source.is_on(self.rank)
                && matches!(transport_kind, TransportKind::Local | TransportKind::Regrid))
        {
            plan.errors.extend(faults.iter().map(|fault| self.about(index, &format!(": {fault}"))));
        }
        let is_instant = handling.time_method == TimeMethod::Instant;
        BatchPlan {
            items: index..index + 1,
            transport_kind,
            receivers,
            number_type: if is_instant { source.number_type } else { NumberType::Double },
            count: local_index(handling, ends, Side::Source).map_or(source.count(), count_of),
            conversions: conversion.into_iter().collect(),
            is_sound: faults.is_empty(),
        }
    }

    fn conversion(&self, index: usize, ends: Held, plan: &mut Plan) -> Result<Conversion, String> {
        let handling = self.items[index].handling();
        let (from, to) = (&ends.source.description.units, &ends.target.description.units);
        let found = match handling.time_method {
            TimeMethod::Integral => units::conversion_of_integral(from, to),
            _ => units::conversion(from, to),
        };
        let (converter, warning) = match found {
            Ok(units::Conversion::None) => (None, None),
            Ok(units::Conversion::By(converter)) => {
                let caveat = converter.caveat().map(|caveat| format!(": {caveat}"));
                (Some(converter), caveat)
            }
            Ok(units::Conversion::Unknown(reason)) => (
                None,
                Some(format!(" passes unchanged: {reason}. Give <sourceUnits> or <targetUnits>")),
            ),
            Err(error) if error.code() == ErrorCode::Os => return Err(error.to_string()),
            Err(error) => {
                return Err(format!(
                    "{error}. Correct the names, or give <sourceUnits> or <targetUnits>"
                ));
            }
        };
        let warning = warning.filter(|_| self.rank == self.logging_rank);
        plan.warnings.extend(warning.map(|warning| self.about(index, &warning)));
        let limits = handling.has_limits().then(|| {
            handling.minimum.unwrap_or(f64::NEG_INFINITY)
                ..=handling.maximum.unwrap_or(f64::INFINITY)
        });
        Ok(Conversion { converter, scale: handling.scale, offset: handling.offset, limits })
    }

    /// Whether `next` can be packed into `batch`. A batch reads all its items before it writes any,
    /// so none are packed within one component, where an item may read what the last one wrote.
    fn can_join(&self, batch: &BatchPlan, next: &BatchPlan) -> bool {
        let (first, second) = (batch.items.start, next.items.start);
        let kinds = (self.items[first].kind, self.items[second].kind);
        self.components.source != self.components.target
            && batch.items.end == second
            && (kinds == (ItemKind::Plain, ItemKind::Plain)
                || (batch.is_sound && next.is_sound)
                    && self.packing(first).is_some_and(|it| Some(it) == self.packing(second)))
    }

    /// All that extended items must agree in to be packed. None for one that moves alone.
    fn packing(&self, index: usize) -> Option<impl PartialEq> {
        let (ends, handling) = (self.facts.holdings(index)?, self.items[index].handling());
        // The scalars of instances are packed too, so that each instance is visited once for all of them.
        let are_scalars = !ends.source.is_array && !ends.target.is_array;
        let is_alone = !(are_scalars
            || are_aligned(ends) && ends.source.id_axis.is_some_and(|axis| axis.each == 1))
            || handling.index != Ends::default()
            || handling.time_method != TimeMethod::Instant
            || handling.has_matrix()
            || handling.is_summed
            || handling.missing == Missing::Keep;
        let end = |side| {
            (ends[side].description.variable.number_type, ends[side].rank_set, ends[side].id_axis)
        };
        (!is_alone).then(|| (handling.missing, Ends::from_fn(end)))
    }

    /// The [`label`](Self::label) of an item, followed by `text`.
    fn about(&self, index: usize, text: &str) -> Located<String> {
        let Located { value, position } = self.label(index);
        Located { value: value + text, position }
    }

    /// An extended item in a message, with the size, the type and the units of both ends.
    pub fn label(&self, index: usize) -> Located<String> {
        let locate = |value| Located { value, position: self.items[index].source.position };
        let Some(ends) = self.facts.holdings(index) else { return locate("an item".into()) };
        let Ends { source, target } = Ends::from_fn(|side| {
            let Description { variable, units, .. } = &ends[side].description;
            let units =
                if units.is_empty() { "no units".into() } else { Quoted(units).to_string() };
            let (name, component) = (&self.items[index].names()[side].value, self.components[side]);
            let (count, kind) = (ends[side].size(), variable.number_type.name());
            format!("{} of {} ({count} x {kind}, {units})", Quoted(name), Quoted(component))
        });
        locate(format!("the item from {source} to {target}"))
    }
}

/// The index that a rank applies to its own values of one end.
pub fn local_index<'a>(handling: &'a Handling, ends: Held, side: Side) -> Option<&'a Indices> {
    handling.index[side].as_ref().filter(|_| !ends[side].is_dealt_out())
}

/// Whether both ends have the same ids in the same order, and each rank the same of them.
fn are_aligned(ends: Held) -> bool {
    let are_placed_alike = match ends.source.is_dealt_out() {
        true => ends.source.ranks == ends.target.ranks,
        false => ends.source.ranks.count() == 1,
    };
    ends.source.id_axis.is_some() && ends.source.id_axis == ends.target.id_axis && are_placed_alike
}

/// Whether it takes a matrix to get the values to or from their instances.
fn needs_pairing(handling: &Handling, ends: Held) -> bool {
    let given = handling.index.source.as_ref().map_or(ends.source.size(), count_of);
    match (ends.source.id_axis, ends.target.id_axis) {
        (Some(_), Some(_)) if handling.may_pair_by_id() => !are_aligned(ends),
        _ if ends.source.is_dealt_out() => true,
        (_, Some(target)) if handling.index.target.is_some() => target.is_partial,
        (_, Some(target)) => given != 1 && (target.is_partial || given != ends.target.size()),
        (_, None) => false,
    }
}

fn transport_kind(handling: &Handling, ends: Held, receivers: &RankSet) -> TransportKind {
    let source = ends.source;
    if handling.has_matrix() || needs_pairing(handling, ends) {
        TransportKind::Regrid
    } else if source.ranks == *receivers && (receivers.count() == 1 || source.is_array) {
        TransportKind::Local
    } else if source.ranks.count() == 1 {
        TransportKind::FromOneRank
    } else {
        TransportKind::Largest
    }
}

/// The errors in an item's sizes and indices, and any change that a replayed log already has.
fn misfits(handling: &Handling, ends: Held, transport_kind: TransportKind) -> Vec<String> {
    let is_repeated =
        |tag: &&str| ends.source.description.alterations.split(' ').any(|done| done == *tag);
    let repeated = handling.alterations().into_iter().filter(is_repeated);
    let mut faults: Vec<_> = repeated
        .map(|tag| format!("the log holds values that have had their <{tag}>. Remove it here"))
        .collect();
    let Ends { source: given, target: wanted } = Ends::from_fn(|side: Side| {
        let (indices, size) = (&handling.index[side], ends[side].size());
        let highest = indices.iter().flatten().map(|range| *range.end()).max();
        if let Some(index) = highest.filter(|&index| index >= size) {
            let side = side.name();
            faults.push(format!(
                "<{side}Index> has {index}, and there are {size} values. Positions count from 0"
            ));
        }
        indices.as_ref().map_or(size, count_of)
    });
    let mut places: Vec<_> = handling.index.target.iter().flatten().collect();
    places.sort_by_key(|range| range.start());
    if let Some(pair) = places.windows(2).find(|pair| pair[0].end() >= pair[1].start()) {
        let twice = pair[1].start();
        faults.push(format!("<targetIndex> has {twice} twice. List each position once"));
    }
    let has_index = handling.index != Ends::default();
    let are_ids_unlike = ends
        .source
        .id_axis
        .zip(ends.target.id_axis)
        .is_some_and(|(a, b)| a.fingerprint != b.fingerprint);
    if has_index && are_ids_unlike && given > 1 && !handling.has_matrix() {
        faults.push("with an index, values go by position, and the two sides do not have the same ids in the same order. Use a <map>".into());
    } else if handling.regrid.is_some()
        && Side::BOTH.iter().any(|&it| ends[it].is_dealt_out() && handling.index[it].is_some())
    {
        faults.push(
            "instances on several ranks cannot have both an index and a <regrid>. Use a <map>"
                .into(),
        );
    }
    if transport_kind != TransportKind::Regrid
        && (given != wanted && given != 1 || given == 0 || wanted == 0)
    {
        faults.push(format!(
            "{given} values do not fit {wanted} places. Select with <sourceIndex> or <targetIndex>, or add <map>"
        ));
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Position;
    use crate::exchange::facts::End;
    use crate::values::Variable;

    fn end(count: usize, units: &str, ranks: &[usize]) -> End {
        let variable = Variable::new(NumberType::Double, vec![count], false).unwrap();
        let description = Description::new(variable, units.into());
        let rank_set = ranks.iter().map(|rank| 1 << rank).sum();
        let holding = Holding {
            description,
            ranks: ranks.iter().copied().collect(),
            rank_set,
            is_array: count != 1,
            id_axis: None,
        };
        End { is_found: true, holding: Some(Box::new(holding)), ..End::default() }
    }

    /// For rank 0, with a source in component "a".
    fn plan(target: &str, ends: Vec<(End, End)>) -> Plan {
        let item = Item::joining("x", Position { line: 1, column: 1 });
        let items = ends.into_iter().map(|(source, target)| Ends { source, target }).collect();
        let facts = &Facts { items, ..Facts::default() };
        let (items, components) = (&vec![&item; facts.items.len()], Ends { source: "a", target });
        Planner { items, facts, components, rank: 0, logging_rank: 0 }.plan()
    }

    #[test]
    fn neighbouring_scalars_are_packed_unless_both_ends_are_in_one_component() {
        let ranges = |target| {
            let ends = [(1, "m"), (1, "km"), (5, "m"), (1, "m"), (1, "m")]
                .map(|(count, units)| (end(count, units, &[0]), end(count, "m", &[0])));
            plan(target, ends.into())
                .batches
                .into_iter()
                .map(|batch| batch.items)
                .collect::<Vec<_>>()
        };
        assert_eq!(ranges("b"), [0..2, 2..3, 3..5]);
        assert_eq!(ranges("a"), [0..1, 1..2, 2..3, 3..4, 4..5]);
    }

    #[test]
    fn the_ranks_of_both_ends_decide_the_route() {
        let transport_kind = |count, from: &[usize], to: &[usize]| {
            let plan = plan("b", vec![(end(count, "m", from), end(count, "m", to))]);
            plan.errors.is_empty().then_some(plan.batches[0].transport_kind)
        };
        assert_eq!(transport_kind(9, &[0, 1], &[0, 1]), Some(TransportKind::Local));
        assert_eq!(transport_kind(1, &[0, 1], &[0, 1]), Some(TransportKind::Largest));
        assert_eq!(transport_kind(9, &[1], &[0, 2]), Some(TransportKind::FromOneRank));
        assert_eq!(transport_kind(9, &[1, 2], &[0]), None);
    }

    #[test]
    fn every_problem_is_found_at_once() {
        let sizes_and_units = (end(2, "m", &[0]), end(3, "s", &[0]));
        let plan = plan("b", vec![sizes_and_units, (end(1, "", &[0]), end(1, "m", &[0]))]);
        let ([sizes, units], [unknown]) = (&plan.errors[..], &plan.warnings[..]) else { panic!() };
        assert!(sizes.value.contains("2 values do not fit 3 places"));
        assert!(units.value.contains("<sourceUnits>") && unknown.value.contains("unchanged"));
    }
}
