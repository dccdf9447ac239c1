//! The names and units under which a text table offers its values.

use std::collections::{HashMap, HashSet};

use super::heading::Heading;
use super::layout::Layout;
use super::sheet::Sheet;
use crate::error::Quoted;
use crate::tables::ngen;
use crate::tables::table::Column;

/// Describes the columns with these indices.
pub fn describe(sheet: &Sheet, layout: &Layout, indices: &[usize]) -> Vec<Column> {
    if !layout.has_header {
        return unnamed(layout, indices.len());
    }
    let headings = || indices.iter().map(|&index| &layout.headings[index]);
    // Columns that share a name, as `level (up)` and `level (down)` do, go by their whole headings.
    let mut distinct = HashSet::new();
    let repeated: HashSet<_> =
        headings().map(|it| &it.name).filter(|&name| !distinct.insert(name)).collect();
    let (mut columns, mut seen) = (Vec::<Column>::new(), HashMap::new());
    for Heading { name, units, whole, position } in headings() {
        if let Some(first) = seen.insert(whole, columns.len()) {
            let message = format_args!("two columns are named {}. Rename one", Quoted(whole));
            columns[first].fault = Some(sheet.error(*position, message));
        }
        let names = if repeated.contains(name) { vec![whole] } else { vec![name, whole] };
        let names = names.into_iter().filter(|name| !name.is_empty()).cloned().collect();
        let known = ngen::units_of(name).filter(|_| units.is_empty());
        let legend = layout.notes.legend_of(name);
        let says = |words: &[&str]| {
            legend.is_some_and(|note| words.iter().any(|word| note.text.contains(word)))
        };
        let is_direction =
            units.is_empty() && says(&["richting", "direction"]) && says(&["graden", "degrees"]);
        let units = if is_direction { "degree" } else { known.unwrap_or(units) }.into();
        let warnings = Vec::from_iter(legend.filter(|_| says(&["in 0.1"])).map(|note| {
            let remedy = "Give the item <sourceUnits> such as \"0.1 mm\", or a <scale>";
            sheet.error(
                note.position,
                format_args!(
                    "{} is in tenths, and is read as it is written. {remedy}",
                    Quoted(name)
                ),
            )
        }));
        columns.push(Column { names, units, warnings, ..Column::default() });
    }
    columns
}

/// The columns of a table without a header: `value`, or `value.0`, `value.1` and so on.
fn unnamed(layout: &Layout, count: usize) -> Vec<Column> {
    let column = |names| Column { names, ..Column::default() };
    if count > 1 {
        return (0..count).map(|index| column(vec![format!("value.{index}")])).collect();
    }
    // A NOOS file names its quantity after `Unit`.
    let quantity = layout.notes.value_of(&["unit"]).map(|it| it.text);
    let names = ["value".into(), "value.0".into()].into_iter().chain(quantity);
    vec![column(names.collect()); count]
}

/// Adds an array `name` for the columns `name.0`, `name.1` and so on. Returns, for each column old
/// or new, the old columns that it consists of.
pub fn add_arrays(columns: &mut Vec<Column>) -> Vec<Vec<usize>> {
    let mut members: Vec<_> = (0..columns.len()).map(|index| vec![index]).collect();
    let names = columns
        .iter()
        .enumerate()
        .filter_map(|(index, it)| Some((it.names.first()?.as_str(), index)));
    let by_name: HashMap<_, _> = names.clone().collect();
    let stems = names.filter_map(|(name, _)| name.strip_suffix(".0"));
    let mut arrays = Vec::new();
    for stem in stems.filter(|stem| !by_name.contains_key(stem)) {
        let indices: Vec<_> =
            (0..).map_while(|it| by_name.get(&*format!("{stem}.{it}")).copied()).collect();
        let (parts, units) =
            (|| indices.iter().map(|&index| &columns[index]), &columns[indices[0]].units);
        if parts().all(|part| part.units == *units) {
            arrays.push(Column {
                names: vec![stem.into()],
                units: units.clone(),
                shape: vec![indices.len()],
                fault: parts().find_map(|part| part.fault.clone()),
                warnings: parts().flat_map(|part| part.warnings.clone()).take(1).collect(),
                ..Column::default()
            });
            members.push(indices);
        }
    }
    columns.extend(arrays);
    members
}
