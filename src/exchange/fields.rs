//! An item that is not plain: a scalar or an array of any type, with units.

use serde::{Deserialize, Serialize};

use super::recipe::{Recipe, count_of};
use crate::comm::{Call, Crew, Job, Transfer};
use crate::config::{ComponentId, Config, Coupler, Handling, Indices, Item};
use crate::error::{Error, ErrorCode, Position, Quoted, Result, near};
use crate::journal::Column;
use crate::model::activity::ModelTime;
use crate::model::{ABSENT, Element, Field, Model, Side, Variable, guard};
use crate::units::{self, Conversion};

/// What one end of an item holds.
#[derive(Clone, Serialize, Deserialize)]
struct Holding {
    variable: Variable,
    units: String,
}

/// One end of an item, as all ranks know it.
struct End {
    own: Option<Box<dyn Field>>,
    /// This rank's, or else that of the lowest rank that has one.
    holding: Option<Holding>,
    ranks: Vec<usize>,
    /// For a message, with its type and units.
    label: String,
}

/// How values get to the ranks that need them.
enum Carriage {
    /// Each uses its own.
    None,
    /// From one rank, bit for bit.
    Bytes(Transfer, Vec<f64>),
    /// One number, the largest of a partitioned component's.
    Largest(Transfer),
}

pub struct FieldItem {
    ends: [ComponentId; 2],
    source: Option<Box<dyn Field>>,
    accompanist: Option<Box<dyn Fn()>>,
    target: Option<Box<dyn Field>>,
    source_index: Option<Indices>,
    /// The selected values, or a copy of all within one component.
    picked: Vec<u8>,
    carriage: Carriage,
    /// On the ranks that get the values.
    recipe: Option<Recipe>,
    label: String,
    position: Position,
    pub column: Column,
}

/// What binding the items of a coupler takes.
pub struct Binder<'a> {
    pub config: &'a Config,
    pub coupler: &'a Coupler,
    /// The source and the target, where they are on this rank.
    pub models: [Option<&'a dyn Model>; 2],
    pub crew: &'a Crew,
    /// The rank that watches the values.
    pub speaker: usize,
}

impl Binder<'_> {
    fn job(&self) -> &Job {
        self.crew.job()
    }

    fn find(
        &self,
        item: &Item,
        side: Side,
        units: &Option<String>,
        problems: &mut Vec<Error>,
    ) -> Result<End> {
        let (job, source, model) = (self.job(), &self.config.source, self.models[side as usize]);
        let (id, name, role) = match side {
            Side::Source => (self.coupler.source, &item.source, "source"),
            Side::Target => (self.coupler.target, &item.target, "target"),
        };
        let (component, quoted) =
            (Quoted(&self.config.components[id].name.value), Quoted(&name.value));
        let asked = model.map_or(Ok(None), |model| guard(|| model.field(&name.value, side)));
        let mut flags = vec![false; job.size() + 1];
        (flags[job.rank()], flags[job.size()]) = (matches!(asked, Ok(Some(_))), asked.is_err());
        job.any(&mut flags)?;
        let own = asked.unwrap_or_else(|error| {
            problems.push(source.locate(name.position, error));
            None
        });
        let ranks: Vec<_> = (0..job.size()).filter(|&rank| flags[rank]).collect();
        let units = |field: &dyn Field| units.clone().unwrap_or(field.units().to_owned());
        let mut holding = own
            .as_deref()
            .map(|field| Holding { variable: field.variable().clone(), units: units(field) });
        if let Some(&first) = ranks.first() {
            let shared = job.share(first, holding.clone())?;
            holding = holding.or(shared);
        } else if let Some(model) =
            model.filter(|_| !flags[job.size()] && job.team(id).is_led_here())
        {
            let listed = guard(|| model.variable_names()).unwrap_or_default();
            let remedy = match near(&name.value, listed.iter().map(String::as_str)) {
                Some(near) => format!("Did you mean {}?", Quoted(near)),
                None => "dimr-run inspect lists its variables".to_owned(),
            };
            problems.push(source.error(
                name.position,
                ErrorCode::InvalidInput,
                format!("component {component} has no {role} {quoted}. {remedy}"),
            ));
        }
        let what = holding.as_ref().map_or(String::new(), |Holding { variable, units }| {
            let units =
                if units.is_empty() { "no units".to_owned() } else { Quoted(units).to_string() };
            format!(" ({} x {}, {units})", variable.count(), variable.element.name())
        });
        Ok(End { own, holding, ranks, label: format!("{quoted} of {component}{what}") })
    }

    /// All ranks call this. None if it cannot run, for a reason that some rank adds to `problems`.
    pub fn bind(&self, item: &Item, problems: &mut Vec<Error>) -> Result<Option<FieldItem>> {
        let (job, file, position) = (self.job(), &self.config.source, item.source.position);
        let handling = &item.handling.as_deref().cloned().unwrap_or_default();
        let source = self.find(item, Side::Source, &handling.source_units, problems)?;
        let target = self.find(item, Side::Target, &handling.target_units, problems)?;
        let Some((from, to)) = source.holding.as_ref().zip(target.holding.as_ref()) else {
            return Ok(None);
        };
        let label = format!("the item from {} to {}", source.label, target.label);
        let mut takers = target.ranks.clone();
        if let Err(place) = takers.binary_search(&self.speaker) {
            takers.insert(place, self.speaker);
        }
        let count = handling.source_index.as_ref().map_or(from.variable.count(), count_of);
        let mut is_array = [from.variable.count() != 1];
        job.any(&mut is_array)?;
        let mut faults = misfits(handling, &from.variable, &to.variable);
        let transfer = || self.crew.delivery(&source.ranks, &takers);
        let (carriage, element) = match source.ranks.len() {
            _ if source.ranks == takers && (takers.len() == 1 || is_array[0]) => {
                (Carriage::None, from.variable.element)
            }
            1 => {
                let words = if faults.is_empty() {
                    (count * from.variable.element.bytes()).div_ceil(8)
                } else {
                    0
                };
                let is_involved = source.own.is_some() || takers.contains(&job.rank());
                (
                    Carriage::Bytes(transfer(), vec![0.0; words * usize::from(is_involved)]),
                    from.variable.element,
                )
            }
            _ => {
                if is_array[0] {
                    faults.push("each rank of the source has its own array, so the target must be on the same ranks".into());
                }
                (Carriage::Largest(transfer()), Element::Double)
            }
        };
        let is_taker = takers.contains(&job.rank());
        let mut converter = None;
        match if is_taker {
            units::conversion(&from.units, &to.units)
        } else {
            Ok(Conversion::None)
        } {
            Ok(Conversion::By(found)) => converter = Some(found),
            Ok(Conversion::Unknown(reason)) if job.rank() == self.speaker => {
                file.warn_here(
                    position,
                    format_args!(
                        "{label} passes unchanged: {reason}. Give <sourceUnits> or <targetUnits>"
                    ),
                );
            }
            Ok(_) => {}
            Err(error) if error.code() == ErrorCode::Os => faults.push(error.to_string()),
            Err(error) => faults.push(format!(
                "{error}. Correct the names, or give <sourceUnits> or <targetUnits>"
            )),
        }
        if !faults.is_empty() {
            let faults = faults
                .iter()
                .filter(|_| is_taker || source.own.is_some() && matches!(carriage, Carriage::None));
            problems.extend(faults.map(|fault| {
                file.error(position, ErrorCode::InvalidInput, format!("{label}: {fault}"))
            }));
            return Ok(None);
        }
        // What a scale or an offset makes of the units, only the user knows.
        let units = if handling.scale.or(handling.offset).is_some() {
            String::new()
        } else {
            to.units.clone()
        };
        let column = Column { units, width: count, ..Column::of(item) };
        Ok(Some(FieldItem {
            ends: [self.coupler.source, self.coupler.target],
            recipe: is_taker
                .then(|| Recipe::new(element, count, to.variable.clone(), handling, converter)),
            accompanist: self.models[0]
                .filter(|_| source.own.is_none())
                .and_then(|model| model.accompanist(&item.source.value)),
            source: source.own,
            target: target.own,
            source_index: handling.source_index.clone(),
            picked: Vec::new(),
            carriage,
            label,
            position,
            column,
        }))
    }
}

fn misfits(handling: &Handling, source: &Variable, target: &Variable) -> Vec<String> {
    let mut faults = Vec::new();
    let ends = [
        ("sourceIndex", &handling.source_index, source.count()),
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
    if given != wanted && given != 1 || given == 0 || wanted == 0 {
        faults.push(format!(
            "{given} values do not fit {wanted} places. Select with <sourceIndex> or <targetIndex>"
        ));
    }
    faults
}

impl FieldItem {
    /// On the rank that watches, gives the values as the target got them.
    pub fn run(&mut self, config: &Config, crew: &mut Crew, is_watched: bool) -> Result<&[f64]> {
        let (mut bytes, mut element): (&[u8], _) = (&[], None);
        if let Some(accompany) = &self.accompanist {
            accompany();
        } else if let Some(source) = &mut self.source {
            let width = element.insert(source.variable().element).bytes();
            bytes = source.read()?;
            // Within one component, the target may be the very memory that was lent.
            if self.source_index.is_some() || self.ends[0] == self.ends[1] {
                let whole = [0..=bytes.len() / width - 1];
                self.picked.clear();
                for range in self.source_index.as_deref().unwrap_or(&whole) {
                    self.picked.extend(&bytes[range.start() * width..(range.end() + 1) * width]);
                }
                bytes = &self.picked;
            }
        }
        let mut largest;
        match &mut self.carriage {
            Carriage::None => {}
            Carriage::Bytes(transfer, words) => {
                // SAFETY: doubles are plain bytes, and any bytes make one.
                let room: &mut [u8] = unsafe { words.align_to_mut().1 };
                room[..bytes.len()].copy_from_slice(bytes);
                crew.carry(transfer, words)?;
                // SAFETY: as above.
                bytes = unsafe { words.align_to().1 };
            }
            Carriage::Largest(transfer) => {
                largest = [element.map_or(ABSENT, |element| element.read(bytes, 0).real())];
                crew.carry(transfer, &mut largest)?;
                // SAFETY: as above.
                bytes = unsafe { largest.align_to().1 };
            }
        }
        crew.begin_call(self.ends[1], Call::SetVar)?;
        let Some(recipe) = &mut self.recipe else { return Ok(&[]) };
        let blame = |error| {
            config.source.error(
                self.position,
                ErrorCode::Failed,
                format!("{} {ModelTime}: {error}", self.label),
            )
        };
        recipe.deliver(&bytes[..recipe.bytes()], self.target.as_deref_mut(), is_watched, blame)?;
        Ok(recipe.delivered())
    }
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
        job.share(job.team(id).ranks()[0], own.transpose()?.unwrap_or_default())
    };
    let mut outputs: std::collections::HashSet<String> =
        names(coupler.source, Side::Source)?.into_iter().collect();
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
