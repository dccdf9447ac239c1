//! All that a BMI 2.0 model tells of itself, and where it breaks the rules.

use std::collections::BTreeSet;

use super::Standard;
use super::binding::Function;
use super::instance::{About, c_name, is_absence};
use crate::error::Quoted;
use crate::model::{Listing, Survey, Time};
use crate::units;

impl Standard {
    pub(super) fn take_survey(&self) -> Survey {
        let (model, mut survey, mut grids) = (&*self.instance, Survey::default(), BTreeSet::new());
        survey.title = model.text(Function::ComponentName, About::Model).unwrap_or_default();
        if let Some(clock) = &self.clock {
            survey.time_units = clock.units.clone();
            if clock.time(model, Time::Step).ok() == Some(0.0) {
                survey.breaches.push("it tells no positive time step".into());
            }
            if units::seconds_in(&clock.units).ok() != Some(Some(1.0))
                || model.time(Function::StartTime).is_ok_and(|start| start != 0.0)
            {
                survey.breaches.push(
                    "ngen's conventions ask for a clock in seconds from 0; we convert".into(),
                );
            }
        }
        let Some(published) = &self.published else { return survey };
        let only_outputs = published.outputs.iter().filter(|name| !published.is_input(name));
        for name in published.inputs.iter().chain(only_outputs) {
            let (c_name, quoted) = (c_name(name), Quoted(name));
            let about = About::Name(&c_name);
            let role = match (published.is_input(name), published.is_output(name)) {
                (true, true) => "state",
                (true, false) => "input",
                (false, _) => "output",
            };
            let variable = model
                .describe(&c_name)
                .inspect_err(|error| survey.breaches.push(error.to_string()))
                .ok();
            let (units, location) = (
                model.text(Function::VarUnits, about),
                model.text(Function::VarLocation, about).unwrap_or_default(),
            );
            if role == "state" && !units.as_ref().is_err_and(is_absence) {
                survey
                    .breaches
                    .push(format!("{quoted} is both input and output, which ngen does not allow"));
            }
            let units = units.unwrap_or_default();
            if units::is_known(&units) == Some(false) {
                survey.breaches.push(format!(
                    "{quoted} is in {}, which UDUNITS does not know",
                    Quoted(&units)
                ));
            }
            let grid = model.int(Function::VarGrid, about).ok();
            grids.extend(grid);
            let counter = match &*location {
                "edge" => Function::EdgeCount,
                "face" => Function::FaceCount,
                _ => Function::GridSize,
            };
            let places = grid.and_then(|grid| model.size(counter, About::Grid(grid)).ok());
            if let Some((count, places)) = variable
                .as_ref()
                .map(|v| v.count())
                .zip(places)
                .filter(|(count, places)| count != places)
            {
                survey.breaches.push(format!(
                    "{quoted} has {count} values, and its grid {places} places for them"
                ));
            }
            let grid = grid
                .map_or(String::new(), |grid| format!("{grid} {location}").trim_end().to_owned());
            survey.variables.push(Listing { name: name.clone(), role, variable, units, grid });
        }
        for grid in grids {
            match model.survey_grid(grid, &mut survey.breaches) {
                Ok(line) => survey.grids.push((grid, line)),
                Err(error) => survey.breaches.push(format!("grid {grid}: {error}")),
            }
        }
        survey
    }
}
