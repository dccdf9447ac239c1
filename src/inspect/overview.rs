//! `dimr-run inspect`: what the models say of themselves.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::Write;
use std::path::Path;

use glob::Pattern;

use crate::Options;
use crate::call::guard;
use crate::call::host_call::HostCall;
use crate::config::{Component, Located};
use crate::error::{Error, ErrorCode, Quoted, Result, nearest};
use crate::logging::{self, Level};
use crate::model::{Listing, Model, Role, Time};
use crate::run::components::Components;
use crate::run::layout;

/// Initializes each component, or only the one named, prints it, and finalizes it. With a `pattern`, only
/// the variables that match it are listed.
pub fn print_overview(
    path: &Path,
    only: Option<&str>,
    pattern: Option<&str>,
    options: &Options,
    output: &mut dyn Write,
) -> Result<()> {
    let filter = pattern.map(Filter::new);
    let (job, _host_call) = (options.join()?, HostCall::begin()?);
    let (config, mut components) = job.collectively(Level::Fatal, || {
        let config = layout::read(path, options, &job)?;
        let names = config.components.iter().map(|component| &*component.name.value);
        if let Some(name) = only.filter(|&name| !names.clone().any(|known| known == name)) {
            let near = Quoted(nearest(name, names).unwrap_or_default());
            let message = format!("there is no component {}. Did you mean {near}?", Quoted(name));
            return Err(Error::invalid(message));
        }
        Components::load(&config, options, &job).map(|components| (config, components))
    })?;
    let is_wanted = |component: &Component| only.is_none_or(|name| name == component.name.value);
    for (id, component) in config.components.iter().enumerate().filter(|(_, it)| is_wanted(it)) {
        let text = job.collectively(Level::Fatal, || {
            guard(|| {
                components.start(&config, id, Role::Alone, &job)?;
                let (ranks, refused) = (job.ranks_of(id), components.refused_parameters(id));
                let model = components.model(id).filter(|_| ranks.is_root_here());
                let text = model.map(|model| describe(component, model, refused, filter.as_ref()));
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

/// Matches the names of variables, whatever their case. Without `*` or `?`, it matches any name that holds it.
struct Filter(Pattern);

impl Filter {
    fn new(text: &str) -> Self {
        let text = if text.contains(['*', '?']) { text.to_owned() } else { format!("*{text}*") };
        let mut symbols: Vec<_> = text.to_lowercase().chars().collect();
        // To the library, two stars are a path of folders, and brackets a set of characters.
        symbols.dedup_by(|a, b| (*a, *b) == ('*', '*'));
        let escaped =
            symbols.into_iter().map(|it| if it == '[' { "[[]".into() } else { it.to_string() });
        Self(Pattern::new(&escaped.collect::<String>()).unwrap_or_default())
    }

    fn matches(&self, name: &str) -> bool {
        self.0.matches(&name.to_lowercase())
    }
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn describe(
    component: &Component,
    model: &dyn Model,
    refused: &[Located<Error>],
    filter: Option<&Filter>,
) -> String {
    let overview = model.variables().overview();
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
    let is_shown =
        |row: &&Listing| filter.map_or(!row.is_minor, |filter| filter.matches(&row.name));
    let (shown, others): (Vec<_>, Vec<_>) = overview.variables.iter().partition(is_shown);
    text += &match (&shown[..], filter) {
        ([], Some(_)) if !others.is_empty() => {
            format!("  none of its {} variables matches\n", others.len())
        }
        ([], _) => "  it lists no variables\n".to_owned(),
        _ => table(&shown),
    };
    if filter.is_none() && !others.is_empty() {
        text += &groups(&others);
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

fn table(variables: &[&Listing]) -> String {
    let mut rows = vec![["variable", "role", "type", "size", "units", "grid"].map(String::from)];
    rows.extend(variables.iter().map(|row| {
        let (kind, size) = row.variable.as_ref().map_or(("?", "?".into()), |variable| {
            (variable.number_type.name(), variable.count().to_string())
        });
        [&*row.name, &row.role, kind, &size, &row.units, &row.grid].map(printable)
    }));
    let widths: [usize; 6] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; 6]| {
        let cells: String =
            row.iter().zip(widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// Counts variables by the first two parts of their names, with a line for each first part.
fn groups(variables: &[&Listing]) -> String {
    let mut counts = BTreeMap::<_, BTreeMap<_, usize>>::new();
    for row in variables {
        let mut parts = row.name.rsplit_once('/').map_or("", |(path, _)| path).split('/');
        let (first, second) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        *counts.entry(first).or_default().entry(second).or_default() += 1;
    }
    let mut text = format!("  {} more variables, which --match PATTERN lists:\n", variables.len());
    for (first, mut seconds) in counts {
        let own = seconds.remove("").map(|count| count.to_string());
        let inner: Vec<_> =
            seconds.iter().map(|(second, count)| format!("{second} {count}")).collect();
        let inner = (!inner.is_empty()).then(|| format!("in {}", inner.join(", ")));
        let parts: Vec<_> = own.into_iter().chain(inner).collect();
        let _ = writeln!(text, "    {}", printable(&format!("{first}: {}", parts.join(", and "))));
    }
    text
}
