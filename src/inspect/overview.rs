//! `dimr-run inspect`: what the models say of themselves.

use std::fmt::Write as _;
use std::io::Write;
use std::path::Path;

use crate::Options;
use crate::call::guard;
use crate::call::host_call::HostCall;
use crate::config::{Component, Located};
use crate::error::{Error, ErrorCode, Quoted, Result, nearest};
use crate::logging::{self, Level};
use crate::model::{Model, Role, Time};
use crate::run::components::Components;
use crate::run::layout;

/// Initializes each component, or only the one named, prints it, and finalizes it.
pub fn print_overview(
    path: &Path,
    only: Option<&str>,
    options: &Options,
    output: &mut dyn Write,
) -> Result<()> {
    let (job, _host_call) = (options.join()?, HostCall::begin()?);
    let (config, mut components) = job.collectively(Level::Fatal, || {
        let config = layout::read(path, &[], &job)?;
        let names = config.components.iter().map(|component| &*component.name.value);
        if let Some(name) = only.filter(|&name| !names.clone().any(|known| known == name)) {
            let near = Quoted(nearest(name, names).unwrap_or_default());
            let message = format!("there is no component {}. Did you mean {near}?", Quoted(name));
            return Err(Error::invalid(message));
        }
        Components::load(&config, &job).map(|components| (config, components))
    })?;
    let is_wanted = |component: &Component| only.is_none_or(|name| name == component.name.value);
    for (id, component) in config.components.iter().enumerate().filter(|(_, it)| is_wanted(it)) {
        let text = job.collectively(Level::Fatal, || {
            guard(|| {
                components.start(&config, id, Role::Alone, &job)?;
                let (ranks, refused) = (job.ranks_of(id), components.refused_parameters(id));
                let model = components.model(id).filter(|_| ranks.is_root_here());
                let text = model.map(|model| describe(component, model, refused));
                job.broadcast(ranks.root(), text.unwrap_or_default())
            })
        });
        if let Err(error) = components.finalize_each([id], &job) {
            logging::report(Level::Warning, &error);
        }
        let text = text?;
        if job.rank() == 0 {
            let failure = |reason| Error::new(ErrorCode::Os, format!("cannot print: {reason}"));
            output.write_all(text.as_bytes()).map_err(failure)?;
        }
    }
    Ok(())
}

fn describe(component: &Component, model: &dyn Model, refused: &[Located<Error>]) -> String {
    let overview = model.variables().overview();
    let printable = |text: &str| text.replace(char::is_control, " ");
    let title = if overview.title.is_empty() { &component.library.value } else { &overview.title };
    let mut text = format!("component {}: {}\n", Quoted(&component.name.value), printable(title));
    let shown = |which| match guard(|| model.time(which)) {
        Ok(time) if time.is_finite() => format!("{time} s"),
        Ok(_) => "none".to_owned(),
        Err(_) => "unknown".to_owned(),
    };
    let [start, now, end, step] = [Time::Start, Time::Current, Time::End, Time::Step].map(shown);
    let units = match overview.time_units.as_str() {
        "" => String::new(),
        units => format!("; it counts in {}", Quoted(units)),
    };
    let _ = writeln!(text, "  clock: start {start}, now {now}, end {end}, step {step}{units}");
    if let Some(epoch) = model.epoch() {
        let _ = writeln!(text, "  time 0: {epoch}, in the {} calendar", epoch.calendar);
    }
    let mut rows = vec![["variable", "role", "type", "size", "units", "grid"].map(String::from)];
    rows.extend(overview.variables.iter().map(|row| {
        let (kind, size) = row.variable.as_ref().map_or(("?", "?".into()), |variable| {
            (variable.number_type.name(), variable.count().to_string())
        });
        [&*row.name, row.role, kind, &size, &row.units, &row.grid].map(printable)
    }));
    let widths: [usize; 6] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    for row in &rows {
        let cells: String =
            row.iter().zip(widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
        let line = if rows.len() > 1 { cells.trim_end() } else { "  it lists no variables" };
        let _ = writeln!(text, "{line}");
    }
    for line in &overview.grids {
        let _ = writeln!(text, "  grid {}", printable(line));
    }
    let refusals = refused.iter().map(|refusal| refusal.value.to_string());
    for note in overview.deviations.into_iter().chain(refusals) {
        let _ = writeln!(text, "  note: {}", printable(&note));
    }
    text + "\n"
}
