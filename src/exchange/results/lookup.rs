//! Asking the models for the outputs of a `<results>`.

use std::ops::Range;

use super::layout::{Field, Share};
use super::sampler::{Finishing, Reading, Sampler};
use crate::call::guard;
use crate::comm::{Call, Job};
use crate::config::{ComponentId, Config, ItemKind, Output, Results, Side, TimeMethod, count_of};
use crate::error::{Error, Quoted, Result};
use crate::exchange::absences::no_such_variable;
use crate::model::{Description, GridUse, Model};
use crate::regrid::{Mesh, Piece};
use crate::units::{self, Conversion};
use crate::values::NumberType;

/// Gives a component's model, if that is on this rank.
pub type ModelOf<'a> = &'a dyn Fn(ComponentId) -> Option<&'a dyn Model>;

/// What one rank has of each output. The error says that asking for it has failed there.
pub type Shares = Vec<std::result::Result<Option<Share>, ()>>;

/// Makes a sampler for each pair of a component and a time method.
pub fn samplers(
    config: &Config,
    results: &Results,
    model_of: ModelOf,
    job: &Job,
    problems: &mut Vec<Error>,
) -> Result<(Vec<Sampler>, Shares)> {
    let mut order: Vec<_> = results.outputs.iter().enumerate().collect();
    let key = |output: &Output| (output.component, output.time_method as u8);
    order.sort_by_key(|(_, output)| key(output));
    let (mut samplers, mut shares, mut offset) = (Vec::new(), vec![Ok(None); order.len()], 0);
    for outputs in order.chunk_by(|(_, a), (_, b)| key(a) == key(b)) {
        let &Output { component: id, time_method, .. } = outputs[0].1;
        // Every rank of a data file has all its values.
        let is_asked =
            job.ranks_of(id).is_root_here() || !config.components[id].is_copied_to_ranks();
        let model = model_of(id).filter(|_| is_asked);
        let ports = model.map(|model| model.variables().ports_for_results());
        let mut sampler = Sampler::new(id, time_method, ports);
        job.note_call(id, Call::GetVar);
        for (port, &(index, output)) in outputs.iter().enumerate() {
            let Some(model) = model else { break };
            let share = guard(|| {
                add_output(&mut sampler, port, output, model, results.is_netcdf, config, job)
            });
            let refuse = |error| problems.push(config.source.locate(output.name.position, error));
            shares[index] = share.map(|share| share.map(|it| it.moved_by(offset))).map_err(refuse);
        }
        sampler.allocate()?;
        offset += sampler.width;
        samplers.push(sampler);
    }
    Ok((samplers, shares))
}

/// None if the model does not have the variable on this rank.
fn add_output(
    sampler: &mut Sampler,
    port: usize,
    output: &Output,
    model: &dyn Model,
    is_netcdf: bool,
    config: &Config,
    job: &Job,
) -> Result<Option<Share>> {
    let has_instances = config.components[output.component].instances.is_some();
    let grids = model.grids().filter(|_| output.index.is_none() && !has_instances);
    if let Some(grids) = grids.filter(|_| is_netcdf) {
        grids.prepare(&output.variable, GridUse::Results)?;
    }
    let found = sampler.ports.as_mut().map(|it| it.add(&output.variable, ItemKind::Extended));
    let (ports, start) = (port..port + 1, sampler.width);
    let Some(Description { variable, units: own_units, .. }) = found.transpose()?.flatten() else {
        // A partitioned kernel may need all its ranks in each call.
        let number_type = NumberType::Double;
        sampler.readings.push(Reading { ports, number_type, index: None, columns: start..start });
        return Ok(None);
    };
    let ids = has_instances.then(|| model.ids(&output.variable)).transpose()?.flatten();
    let (all, name) = (variable.count(), Quoted(&output.name.value));
    let on_all_ranks = ids.as_ref().map_or(all, |share| all / share.own.len() * share.ids.len());
    // The index of instances counts over all ranks, so the writer applies it.
    let index = output.index.clone().filter(|_| ids.is_none());
    if let Some(past) =
        output.index.iter().flatten().map(|range| *range.end()).find(|&last| last >= on_all_ranks)
    {
        let problem =
            format!("the index of {name} has {past}, and there are {on_all_ranks} values");
        return Err(Error::invalid(problem + ". Positions count from 0"));
    }
    let count = index.as_ref().map_or(all, count_of);
    let (columns, number_type) = (start..start + count, variable.number_type);
    let is_whole = index.is_none();
    match sampler.readings.last_mut() {
        Some(last) if all == 1 && is_whole && last.takes_scalar(number_type, port) => {
            (last.ports.end, last.columns.end) = (ports.end, columns.end);
        }
        _ => sampler.readings.push(Reading { ports, number_type, index, columns: columns.clone() }),
    }
    sampler.width += count;
    let (units, finishing) = finishing(output, &own_units, columns.clone())?;
    sampler.finishings.extend(finishing);

    let ranks = job.ranks_of(output.component);
    let part =
        ranks.list().iter().position(|&rank| rank == job.rank()).filter(|_| ranks.is_partitioned());
    let grids = grids.filter(|_| count > 1);
    // Without a grid, the values are written in the model's order.
    let piece = grids.and_then(|grids| guard(|| grids.piece(&output.variable, count, part)).ok());
    let fits =
        |it: &Piece| (it.count == count || it.has_tail) && !matches!(it.mesh, Mesh::Unknown(_));
    // A table keeps the model's order, and so does a list that is not yet full or has two values in a cell.
    let can_scatter = |it: &Piece| {
        let may_grow = it.cells.last() == Some(&None) && it.count != it.place_count();
        it.cells.is_empty() || (is_netcdf && !may_grow && it.shared_cell(true).is_none())
    };
    let mut piece = piece.filter(fits).filter(can_scatter);
    if let Some(owned) = &output.owned {
        let values =
            model.variables().doubles(owned).map_err(|it| it.at("owned cannot be read"))?;
        let Some(piece) = piece.as_mut().filter(|piece| piece.count <= values.len()) else {
            let problem = format!("{name} is not a whole field on the grid of {}", Quoted(owned));
            return Err(Error::invalid(problem + ". Correct or remove its attribute owned"));
        };
        piece.is_owned = values[..piece.count].iter().map(|&value| value != 0.0).collect();
    }
    let shape = match count {
        _ if ids.is_some() => variable.shape()[1..].to_vec(),
        1 => Vec::new(),
        _ if is_whole => variable.shape().to_vec(),
        _ => vec![count],
    };
    Ok(Some(Share { columns, shape, units, piece, instances: ids.map(|share| share.own.to_vec()) }))
}

/// The units of an output in the file, and what it takes to get its values into those.
fn finishing(
    output: &Output,
    own: &str,
    columns: Range<usize>,
) -> Result<(String, Option<Finishing>)> {
    let is_integral = output.time_method == TimeMethod::Integral;
    let (given, divisor) = if is_integral { units::over_time(own) } else { (own.to_owned(), 1.0) };
    let (units, name) = (output.units.clone().unwrap_or(given), Quoted(&output.name.value));
    let conversion = match &output.units {
        // For a model that reports none, the attribute says what its units are.
        Some(_) if !own.is_empty() && is_integral => units::conversion_of_integral(own, &units),
        Some(_) if !own.is_empty() => units::conversion(own, &units),
        _ => Ok(Conversion::None),
    };
    let refuse = |problem| {
        Error::invalid(format!(
            "the output {name} is in {}: {problem}. Correct or remove its units",
            Quoted(own)
        ))
    };
    let converter = match conversion.map_err(|error| refuse(error.to_string()))? {
        Conversion::None => None,
        // The file would state units that its values are not in.
        Conversion::Unknown(reason) => return Err(refuse(reason)),
        Conversion::By(converter) => {
            converter.caveat().inspect(|caveat| warning!("the output {name}: {caveat}"));
            Some(converter)
        }
    };
    let is_needed = converter.is_some() || divisor != 1.0;
    Ok((units, is_needed.then_some(Finishing { columns, divisor, converter })))
}

/// Joins the shares of all ranks. `by_rank` has the width of each rank's part of a record.
pub fn fields(
    config: &Config,
    results: &Results,
    mut by_rank: Vec<(usize, Shares)>,
    model_of: ModelOf,
    problems: &mut Vec<Error>,
) -> Vec<Field> {
    let mut fields = Vec::new();
    for (index, output) in results.outputs.iter().enumerate() {
        let (mut shares, mut offset, mut has_failed) = (Vec::new(), 0, false);
        for (width, own) in &mut by_rank {
            match std::mem::replace(&mut own[index], Ok(None)) {
                Ok(share) => shares.extend(share.map(|it| it.moved_by(offset))),
                Err(()) => has_failed = true,
            }
            offset += *width;
        }
        shares.retain(|share| !share.columns.is_empty());
        let (component, model) = (&config.components[output.component], model_of(output.component));
        let field = match shares.is_empty() {
            _ if has_failed => continue,
            true => Err(no_such_variable(component, model, &output.variable, Side::Source)),
            false => Field::new(output, component, shares),
        };
        match field {
            Ok(field) => fields.push(field),
            Err(error) => problems.push(config.source.locate(output.name.position, error)),
        }
    }
    fields
}
