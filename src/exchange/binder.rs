//! Looking up the ends of an item that is not plain, and planning the way of its values.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::absences::no_such_variable;
use super::fields::{Carriage, FieldItem};
use super::ledger::{Arrivals, Ledger};
use super::recipe::Recipe;
use super::regridding::{Regridding, Site};
use super::tap::{Outlet, Tap};
use super::window::Window;
use crate::call::guard;
use crate::comm::{BlockRanks, Job};
use crate::config::{
    Config, Coupler, CouplerId, Handling, Item, MOST_FINDINGS, Missing, Regrid, TimeMethod,
    count_of,
};
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::journal::{Balance, Column, RegridNote};
use crate::memory;
use crate::model::{Field, Model, Side};
use crate::units::{self, Conversion, Converter};
use crate::values::{NumberType, Variable};

/// What one end of an item holds.
#[derive(Clone, Serialize, Deserialize)]
struct Holding {
    variable: Variable,
    units: String,
    alterations: String,
}

/// One end of an item, as all ranks know it.
struct End {
    own: Option<Box<dyn Field>>,
    /// This rank's, or else that of the lowest rank that has one.
    holding: Holding,
    ranks: Vec<usize>,
    /// Some rank has more than one value.
    is_array: bool,
    /// For a message, with its type and units.
    label: String,
}

/// What binding the items of a coupler takes.
pub struct Binder<'a> {
    pub config: &'a Config,
    pub id: CouplerId,
    pub coupler: &'a Coupler,
    /// The source and the target, where they are on this rank.
    pub models: [Option<&'a dyn Model>; 2],
    pub block_ranks: &'a BlockRanks,
    /// The rank that watches the values.
    pub speaker: usize,
}

impl Binder<'_> {
    fn job(&self) -> &Job {
        self.block_ranks.job()
    }

    /// None if no rank has it.
    fn find(
        &self,
        item: &Item,
        side: Side,
        units: &Option<String>,
        problems: &mut Vec<Error>,
    ) -> Result<Option<End>> {
        let (job, source, model) = (self.job(), &self.config.source, self.models[side as usize]);
        let (id, name) = match side {
            Side::Source => (self.coupler.source, &item.source),
            Side::Target => (self.coupler.target, &item.target),
        };
        let (component, quoted) =
            (Quoted(&self.config.components[id].name.value), Quoted(&name.value));
        let asked = model.map_or(Ok(None), |model| guard(|| model.field(&name.value, side)));
        let mut flags = vec![false; job.size()];
        flags[job.rank()] = matches!(asked, Ok(Some(_)));
        flags.extend([
            asked.is_err(),
            matches!(&asked, Ok(Some(field)) if field.variable().count() != 1),
        ]);
        job.any_over_ranks(&mut flags)?;
        let (has_failed, is_array) = (flags[job.size()], flags[job.size() + 1]);
        let own = asked.unwrap_or_else(|error| {
            problems.push(if error.site().is_some() {
                error
            } else {
                source.locate(name.position, error)
            });
            None
        });
        let ranks: Vec<_> = (0..job.size()).filter(|&rank| flags[rank]).collect();
        let Some(&first) = ranks.first() else {
            if model.is_some() && !has_failed && job.ranks_of(id).is_root_here() {
                // A suggestion takes a look at every name, so only the first problems get one.
                let model = model.filter(|_| problems.len() < MOST_FINDINGS);
                let error = no_such_variable(&self.config.components[id], model, &name.value, side);
                problems.push(source.locate(name.position, error));
            }
            return Ok(None);
        };
        let holding = own.as_deref().map(|field| Holding {
            variable: field.variable().clone(),
            units: units.clone().unwrap_or(field.units().to_owned()),
            alterations: field.alterations().to_owned(),
        });
        let shared = job.broadcast(first, holding.clone())?;
        Ok(holding.or(shared).map(|holding| {
            let Holding { variable, units, .. } = &holding;
            let units =
                if units.is_empty() { "no units".to_owned() } else { Quoted(units).to_string() };
            let label = format!(
                "{quoted} of {component} ({} x {}, {units})",
                variable.count(),
                variable.number_type.name()
            );
            End { own, holding, ranks, is_array, label }
        }))
    }

    /// All ranks call this. None if it cannot run, for a reason that some rank adds to `problems`.
    pub fn bind(
        &self,
        index: usize,
        item: &Item,
        problems: &mut Vec<Error>,
    ) -> Result<Option<FieldItem>> {
        let (job, position) = (self.job(), item.source.position);
        let mut handling = item.handling.as_deref().cloned().unwrap_or_default();
        let source = self.find(item, Side::Source, &handling.source_units, problems)?;
        let target = self.find(item, Side::Target, &handling.target_units, problems)?;
        let Some((source, target)) = source.zip(target) else { return Ok(None) };
        let (from, to, method) = (&source.holding, &target.holding, handling.time_method);
        let label = format!("the item from {} to {}", source.label, target.label);
        let mut takers = target.ranks.clone();
        if let Err(place) = takers.binary_search(&self.speaker) {
            takers.insert(place, self.speaker);
        }
        let is_taker = takers.contains(&job.rank());
        let mut faults = misfits(&handling, from, &to.variable);
        let taken = handling.source_index.as_ref().map_or(from.variable.count(), count_of);
        let taken = if faults.is_empty() { taken } else { 0 };
        let number_type = if method == TimeMethod::Instant {
            from.variable.number_type
        } else {
            NumberType::Double
        };
        let (amounts, time_unit) = units::over_time(&from.units);
        let given_units = if method == TimeMethod::Integral { &amounts } else { &from.units };
        let ensure_room = || {
            memory::ensure_room(self.buffer_bytes(&handling, &source, &target, taken), &label)
                .map_err(|error| self.config.source.locate(position, error))
        };
        ensure_room()?;
        let carriage = match &handling.regrid {
            None => self.carriage(&source, &takers, taken * number_type.bytes(), &mut faults),
            Some(_) if job.lowest_rank_where(!faults.is_empty())?.is_some() => Carriage::None,
            Some(regrid) => {
                match self.regridding(index, item, regrid, given_units, [&source, &target])? {
                    // The weights have taken some of the room.
                    Ok(regridding) => {
                        ensure_room().map(|()| Carriage::Regridded(Box::new(regridding)))?
                    }
                    Err(problem) => {
                        problems.extend(
                            problem.map(|error| self.config.source.locate(position, error)),
                        );
                        return Ok(None);
                    }
                }
            }
        };
        let conversion = || match method {
            TimeMethod::Integral => units::conversion_of_integral(&from.units, &to.units),
            _ => units::conversion(&from.units, &to.units),
        };
        let converter = is_taker.then(|| self.converter(item, conversion(), &label, &mut faults));
        if !faults.is_empty() {
            let is_told = is_taker || source.own.is_some() && matches!(carriage, Carriage::None);
            problems.extend(faults.iter().filter(|_| is_told).map(|fault| {
                self.config.source.error(
                    position,
                    ErrorCode::InvalidInput,
                    format!("{label}: {fault}"),
                )
            }));
            return Ok(None);
        }
        let ([width, count], number_type) = match &carriage {
            Carriage::Regridded(regridding) => {
                let whole = 0..=to.variable.count().saturating_sub(1);
                let all = handling.target_index.take().unwrap_or(vec![whole.clone()]);
                handling.target_index = Some(regridding.positions(all.into_iter().flatten()))
                    .filter(|it| *it != [whole]);
                (regridding.counts(), NumberType::Double)
            }
            Carriage::Largest(..) => ([taken; 2], NumberType::Double),
            _ => ([taken; 2], number_type),
        };
        let recipe = converter
            .filter(|_| count > 0)
            .map(|it| Recipe::new(number_type, count, to.variable.clone(), &handling, it));
        // What a scale or an offset makes of the units, only the user knows.
        let units = if handling.scale.or(handling.offset).is_some() {
            String::new()
        } else {
            to.units.clone()
        };
        let ledger = self.ledger(index, item, [&source, &target], recipe.as_ref(), &carriage);
        let window = Window::new(method, if source.own.is_some() { taken } else { 0 }, time_unit);
        // Within one component, the target may be the very memory that was lent.
        let whole =
            (self.coupler.source == self.coupler.target && taken > 0).then(|| vec![0..=taken - 1]);
        let accompanist =
            || self.models[0]?.accompanist(&item.source.value).map(Outlet::Accompanying);
        let outlet = source.own.map(Outlet::Own).or_else(accompanist).unwrap_or(Outlet::Elsewhere);
        let mut tap = Tap::new(
            outlet,
            handling.source_index.clone().or(whole),
            (method != TimeMethod::Instant).then_some(window),
        );
        tap.areas = carriage.areas(0);
        let column = Column {
            units,
            width: width.max(1),
            alterations: handling.alterations().join(" "),
            ..Column::of(item)
        };
        let target_component = self.coupler.target;
        Ok(Some(FieldItem {
            tap,
            carriage,
            recipe,
            target_component,
            target: target.own,
            ledger,
            label,
            position,
            column,
        }))
    }

    /// The most memory that this rank needs for an item of which `taken` values are selected.
    fn buffer_bytes(&self, handling: &Handling, source: &End, target: &End, taken: usize) -> usize {
        const DESCRIPTION_BYTES: usize = 2048;
        let (from, to) = (&source.holding.variable, &target.holding.variable);
        let window = match handling.time_method {
            TimeMethod::Instant => 0,
            TimeMethod::Linear => 3,
            TimeMethod::Min | TimeMethod::Max => 2,
            TimeMethod::Mean | TimeMethod::Integral => 4,
        };
        let is_selected =
            handling.source_index.is_some() || self.coupler.source == self.coupler.target;
        let at_source =
            from.bytes() + size_of::<f64>() * taken * (window + usize::from(is_selected));
        let carried = if source.ranks == target.ranks { 0 } else { size_of::<f64>() * taken };
        // The values as doubles, and those that a balance holds or that a regridded item shows.
        let doubles = 1
            + usize::from(handling.time_method.conserves())
            + usize::from(handling.regrid.is_some());
        let is_staged = handling.target_index.is_some()
            || handling.missing == Missing::Keep
            || handling.regrid.is_some()
            || to.number_type != NumberType::Double
            || taken != to.count();
        let at_target =
            size_of::<f64>() * to.count() * doubles + if is_staged { 2 * to.bytes() } else { 0 };
        let is_taker = target.own.is_some() || self.job().rank() == self.speaker;
        DESCRIPTION_BYTES
            + carried
            + if source.own.is_some() { at_source } else { 0 }
            + if is_taker { at_target } else { 0 }
    }

    fn regridding(
        &self,
        index: usize,
        item: &Item,
        regrid: &Regrid,
        units: &str,
        ends: [&End; 2],
    ) -> Result<std::result::Result<Regridding, Option<Error>>> {
        let handling = item.handling.as_deref().cloned().unwrap_or_default();
        let (components, names) = (
            [self.coupler.source, self.coupler.target],
            [&*item.source.value, &*item.target.value],
        );
        let sites = [0, 1].map(|side| {
            let (model, field) = self.models[side].zip(ends[side].own.as_ref())?;
            let count = [&handling.source_index, &handling.target_index][side]
                .as_ref()
                .map_or(field.variable().count(), count_of);
            Some(Site { model, component: components[side], name: names[side], count })
        });
        let labels = [0, 1].map(|side| {
            format!(
                "{} of {}",
                Quoted(names[side]),
                Quoted(&self.config.components[components[side]].name.value)
            )
        });
        let mut bound = Regridding::bind(
            self.config,
            regrid,
            sites,
            [&labels[0], &labels[1]],
            self.job(),
            handling.missing,
        )?;
        if let Ok(regridding) = &mut bound {
            let note = RegridNote {
                names: names.map(String::from),
                method: regrid.method_name().into(),
                units: units.into(),
                ..regridding.take_note()
            };
            regridding.keep_note_in(self.job().journal().regridded(self.id, index, note));
        }
        Ok(bound)
    }

    fn carriage(
        &self,
        source: &End,
        takers: &[usize],
        bytes: usize,
        faults: &mut Vec<String>,
    ) -> Carriage {
        let transfer = || self.block_ranks.plan_transfer(&source.ranks, takers);
        if source.ranks == takers && (takers.len() == 1 || source.is_array) {
            return Carriage::None;
        } else if source.ranks.len() == 1 {
            let is_involved = source.own.is_some() || takers.contains(&self.job().rank());
            return Carriage::Bytes(
                transfer(),
                vec![0.0; if is_involved { bytes.div_ceil(8) } else { 0 }],
            );
        } else if source.is_array {
            faults.push("each rank of the source has its own array, so the target must be on the same ranks".into());
        }
        Carriage::Largest(transfer(), [0.0])
    }

    fn converter(
        &self,
        item: &Item,
        conversion: Result<Conversion>,
        label: &str,
        faults: &mut Vec<String>,
    ) -> Option<Converter> {
        let is_speaker = self.job().rank() == self.speaker;
        match conversion {
            Ok(Conversion::By(converter)) => {
                if let Some(caveat) = converter.caveat().filter(|_| is_speaker) {
                    let message = format_args!("{label}: {caveat}");
                    self.config.source.warn_here(item.source.position, message);
                }
                return Some(converter);
            }
            Ok(Conversion::Unknown(reason)) if is_speaker => {
                let message = format_args!(
                    "{label} passes unchanged: {reason}. Give <sourceUnits> or <targetUnits>"
                );
                self.config.source.warn_here(item.source.position, message);
            }
            Ok(_) => {}
            Err(error) if error.code() == ErrorCode::Os => faults.push(error.to_string()),
            Err(error) => faults.push(format!(
                "{error}. Correct the names, or give <sourceUnits> or <targetUnits>"
            )),
        }
        None
    }

    /// None unless the item conserves, and this rank has a share in it.
    fn ledger(
        &self,
        index: usize,
        item: &Item,
        [source, target]: [&End; 2],
        recipe: Option<&Recipe>,
        carriage: &Carriage,
    ) -> Option<Ledger> {
        let handling = item.handling.as_deref().filter(|it| it.time_method.conserves())?;
        let (is_spread, area_unit) = match carriage {
            Carriage::Regridded(regridding) => {
                (true, Some(regridding.area_unit()).filter(|unit| !unit.is_empty())?)
            }
            _ => (matches!(carriage, Carriage::None), ""),
        };
        let recipe = recipe.filter(|_| is_spread || self.job().rank() == self.speaker);
        let (amounts, time_unit) = units::over_time(&source.holding.units);
        let is_mean = handling.time_method == TimeMethod::Mean;
        let (arriving, rate_unit) = match (target.holding.units.as_str(), is_mean) {
            ("", _) if handling.scale.is_some() => (String::new(), time_unit),
            ("", _) => (amounts.clone(), time_unit),
            (rate, true) => units::over_time(rate),
            (amount, false) => (amount.to_owned(), time_unit),
        };
        let Column { source: source_name, target: target_name, .. } = Column::of(item);
        let balance = Balance {
            source: source_name,
            target: target_name,
            method: handling.time_method.name().into(),
            units: [amounts, arriving].map(|units| units::over_area(&units, area_unit)),
            factor: recipe.and_then(Recipe::factor).map(|factor| factor * time_unit / rate_unit),
            is_spread,
            has_source: source.own.is_some(),
            ..Balance::default()
        };
        let arrivals = recipe.map(|recipe| {
            Arrivals::new(
                is_mean.then_some(rate_unit),
                handling.missing,
                carriage.areas(1),
                recipe.count(),
            )
        });
        (balance.has_source || arrivals.is_some()).then_some(())?;
        Some(Ledger::new(self.job().journal().balance(self.id, index, balance), arrivals))
    }
}

fn misfits(handling: &Handling, source: &Holding, target: &Variable) -> Vec<String> {
    let is_repeated = |tag: &&str| source.alterations.split(' ').any(|done| done == *tag);
    let repeated = handling.alterations().into_iter().filter(is_repeated);
    let mut faults: Vec<_> = repeated
        .map(|tag| format!("the log holds values that have had their <{tag}>. Remove it here"))
        .collect();
    let ends = [
        ("sourceIndex", &handling.source_index, source.variable.count()),
        ("targetIndex", &handling.target_index, target.count()),
    ];
    let [given, wanted] = ends.map(|(tag, indices, size)| {
        let highest = indices.iter().flatten().map(|range| *range.end()).max();
        if let Some(index) = highest.filter(|&index| index >= size) {
            faults.push(format!(
                "<{tag}> has {index}, and there are {size} values. Positions count from 0"
            ));
        }
        indices.as_ref().map_or(size, count_of)
    });
    let mut places: Vec<_> = handling.target_index.iter().flatten().collect();
    places.sort_by_key(|range| range.start());
    if let Some(pair) = places.windows(2).find(|pair| pair[0].end() >= pair[1].start()) {
        faults
            .push(format!("<targetIndex> has {} twice. List each position once", pair[1].start()));
    }
    if handling.regrid.is_none() && (given != wanted && given != 1 || given == 0 || wanted == 0) {
        faults.push(format!(
            "{given} values do not fit {wanted} places. Select with <sourceIndex> or <targetIndex>"
        ));
    }
    faults
}

/// For `autoConnect`: an item for each input that the source has an output for, and that none feeds.
pub fn auto_items(
    config: &Config,
    coupler: &Coupler,
    models: [Option<&dyn Model>; 2],
    job: &Job,
) -> Result<Vec<Item>> {
    let names = |id, side: Side| {
        let own = models[side as usize].map(|model| {
            let listed =
                model.as_standard().and_then(|model| Some((model, model.published.as_ref()?)));
            let Some((model, listed)) = listed else { return model.variable_names() };
            let names = if side == Side::Source { &listed.outputs } else { &listed.inputs };
            Ok(names.iter().filter(|name| model.holds_numbers(name)).cloned().collect())
        });
        job.broadcast(job.ranks_of(id).list()[0], own.transpose()?.unwrap_or_default())
    };
    let mut outputs: HashSet<String> = names(coupler.source, Side::Source)?.into_iter().collect();
    for item in &coupler.items {
        outputs.remove(&*item.target.value);
    }
    let inputs =
        names(coupler.target, Side::Target)?.into_iter().filter(|name| outputs.remove(name));
    let items: Vec<_> = inputs.map(|name| Item::joining(&name, coupler.name.position)).collect();
    if items.is_empty() {
        config.source.warn(
            coupler.name.position,
            "autoConnect finds no input that has an output of its name",
        );
    }
    Ok(items)
}
