//! `<instances>`: one component that stands for a model for each row of a table.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use super::document::Node;
use super::limits::{INSTANCES, NAME_BYTES};
use super::placeholders::{self, Cell, Placeholders};
use super::{Component, InterfaceKind, KeyValue, Located, Source};
use crate::error::{Error, Position, Quoted, Result};
use crate::memory;
use crate::tables::{TextColumn, TextTable};
use crate::values::{IdShare, TextList, first_few, instance_name};

#[derive(Debug)]
pub struct Instances {
    pub position: Position,
    /// Never empty, and without repeats.
    pub ids: Arc<TextList>,
    /// Each instance loads a copy of the library, even where the interface lets them share one.
    pub is_private: bool,
    /// The run goes on without an instance that has failed.
    pub drops_failed: bool,
    /// How many isolated instances may advance at the same time on one rank.
    pub cores: Option<NonZeroUsize>,
    /// For `count` it has no lines.
    table: TextTable,
    /// If this configuration is itself run by an instance, the cells of that one.
    outer: Placeholders,
}

pub fn parse(node: Node<'_>) -> Result<Instances> {
    let table = match (node.attribute("table")?, node.attribute("count")?) {
        (Some(file), None) => {
            let path = node.source().existing_file("table", file.trim());
            let path = path.map_err(|error| node.source().locate(node.position(), error))?;
            TextTable::read(&path, "id", INSTANCES)?
        }
        (None, Some(count)) => numbered(node, &count)?,
        _ => {
            return Err(
                node.invalid("<instances> needs either table=\"FILE\" or count=\"N\". Give one")
            );
        }
    };
    let ids = table.column("id")?.map(|column| column.cells.clone()).unwrap_or_default();
    let is_private = node.attribute_choice("library", &[("shared", false), ("private", true)])?;
    let instances = Instances {
        position: node.position(),
        ids: Arc::new(ids),
        is_private: is_private.unwrap_or(false),
        drops_failed: node.attribute_choice("onFailure", &[("error", false), ("drop", true)])?
            == Some(true),
        cores: node.attribute("cores")?.map(|text| cores(node, &text)).transpose()?,
        table,
        outer: node.source().placeholders.clone(),
    };
    instances.check_ids(node.source()).map(|()| instances)
}

fn cores(node: Node<'_>, text: &str) -> Result<NonZeroUsize> {
    text.trim().parse().map_err(|_| {
        node.invalid(format!("cores is {}. Write a whole number above 0", Quoted(text)))
    })
}

fn numbered(node: Node<'_>, text: &str) -> Result<TextTable> {
    let Some(count) = text.trim().parse().ok().filter(|count| (1..=INSTANCES).contains(count))
    else {
        let message = format!(
            "count is {}. Write a whole number from 1 to the limit of {INSTANCES}",
            Quoted(text)
        );
        return Err(node.invalid(message));
    };
    memory::ensure_room(64 * count, "numbering the instances")?;
    let ids = TextColumn::new("id", (0..count).map(|number| number.to_string()).collect());
    Ok(TextTable { name: format!("count=\"{count}\""), columns: vec![ids], lines: Vec::new() })
}

impl Instances {
    pub fn count(&self) -> usize {
        self.ids.len()
    }

    /// The instances of one of several ranks. They are dealt out in the order of their ids, so that an id is
    /// on the same rank in every component, whatever the order of its table.
    pub fn share(&self, part: usize, parts: usize) -> IdShare {
        let (ids, mut own) = (self.ids.clone(), Vec::from_iter(0..self.count() as u32));
        if parts > 1 {
            own.sort_by_key(|&row| (ids.get(row as usize).len(), ids.get(row as usize)));
            own = own.into_iter().skip(part).step_by(parts).collect();
            own.sort_unstable();
        }
        IdShare { ids, own: own.into() }
    }

    fn check_ids(&self, source: &Source) -> Result<()> {
        let (mut first_rows, mut problems) = (HashMap::new(), Vec::new());
        for (row, id) in self.ids.iter().enumerate() {
            let first = *first_rows.entry(id).or_insert(row);
            let problem = match placeholders::why_unusable(id) {
                Some(problem) => format!("this row's id {problem}"),
                None if id.len() > NAME_BYTES => format!(
                    "this row's id is longer than the limit of {NAME_BYTES} bytes. Shorten it"
                ),
                None if first == row => continue,
                None => format!(
                    "the id {} is on line {} too. Give each row its own",
                    Quoted(id),
                    self.table.lines[first]
                ),
            };
            problems.push(self.table.error(row, problem));
        }
        source.refuse_all(problems, false)
    }

    /// These ids that `others` lacks, with their lines, for a message. None if it has all.
    pub fn missing_from(&self, others: &TextList) -> Option<String> {
        let known = others.positions();
        let mut missing =
            self.ids.iter().enumerate().filter(|(_, id)| !known.contains_key(id)).peekable();
        missing.peek()?;
        let listed = first_few(missing.map(|(row, id)| match self.table.lines.get(row) {
            Some(line) => format!("{} (line {line})", Quoted(id)),
            None => Quoted(id).to_string(),
        }));
        Some(format!("these ids of {}: {listed}", self.table.name))
    }

    /// Refuses the placeholders in a component that name no column, and the cells that cannot replace one.
    pub(super) fn check_placeholders(&self, component: &Component, source: &Source) -> Result<()> {
        let (mut problems, mut seen) = (Vec::new(), Vec::new());
        for (text, position) in component.texts_with_placeholders() {
            for name in placeholders::columns_in(text) {
                match self.table.column(name)? {
                    Some(column) if !seen.contains(&name) => {
                        problems.extend(self.unusable_cells(column))
                    }
                    None if self.outer.get(name).is_none() => {
                        let own = self.table.columns.iter().map(|column| &*column.name);
                        let error = placeholders::unknown(name, own.chain(self.outer.columns()));
                        problems.push(source.locate(position, error));
                    }
                    _ => {}
                }
                seen.push(name);
            }
        }
        source.refuse_all(problems, false)
    }

    fn unusable_cells(&self, column: &TextColumn) -> impl Iterator<Item = Error> {
        column.cells.iter().enumerate().filter_map(|(row, cell)| {
            let problem = placeholders::why_unusable(cell)?;
            Some(self.table.error(row, format!("the cell {} {problem}", Quoted(&column.name))))
        })
    }

    fn fill(&self, text: &str, row: usize) -> String {
        let own = |name: &str| Some(self.table.column(name).ok()??.cells.get(row));
        placeholders::fill(text, |name| own(name).or_else(|| self.outer.get(name)))
    }

    fn placeholders(&self, row: usize) -> Placeholders {
        let cell =
            |it: &TextColumn| Cell { column: it.name.clone(), text: it.cells.get(row).into() };
        Placeholders(self.table.columns.iter().map(cell).chain(self.outer.0.clone()).collect())
    }
}

impl Component {
    fn texts_with_placeholders(&self) -> impl Iterator<Item = (&str, Position)> {
        let paths =
            self.working_dir.iter().chain([&self.input_file]).map(|it| (&*it.value, it.position));
        let options = self.settings.iter().chain(&self.parameters).chain(&self.environment);
        paths.chain(options.flat_map(|it| [(&*it.key, it.position), (&*it.value, it.position)]))
    }

    fn varies(&self, text: &str) -> bool {
        let is_own =
            |it: &Instances, name| it.table.column(name).is_ok_and(|column| column.is_some());
        self.instances
            .as_ref()
            .is_some_and(|it| placeholders::columns_in(text).any(|name| is_own(it, name)))
    }

    /// Whether its instances may have different working directories.
    pub fn has_own_folders(&self) -> bool {
        self.working_dir.as_ref().is_some_and(|folder| self.varies(&folder.value))
    }

    /// Whether its instances may read different input files.
    pub fn has_own_inputs(&self) -> bool {
        self.has_own_folders() || self.varies(&self.input_file.value)
    }

    pub fn has_own_settings(&self) -> bool {
        self.settings.iter().any(|setting| self.varies(&setting.value))
    }

    pub fn instance_count(&self) -> usize {
        self.instances.as_ref().map_or(1, |instances| instances.count())
    }

    /// The ordinary component that one row stands for. One without instances is its own row 0.
    pub fn instance(&self, row: usize) -> Self {
        let Some(instances) = &self.instances else { return self.clone() };
        let fill =
            |text: &Located<String>| Located { value: instances.fill(&text.value, row), ..*text };
        let fill_option = |it: &KeyValue| KeyValue {
            key: instances.fill(&it.key, row),
            value: instances.fill(&it.value, row),
            position: it.position,
        };
        let is_nested = self.interface.kind == InterfaceKind::Nested;
        Self {
            name: Located {
                value: instance_name(&self.name.value, instances.ids.get(row)),
                ..self.name
            },
            working_dir: self.working_dir.as_ref().map(fill),
            input_file: fill(&self.input_file),
            settings: self.settings.iter().map(fill_option).collect(),
            parameters: self.parameters.iter().map(fill_option).collect(),
            environment: self.environment.iter().map(fill_option).collect(),
            instances: None,
            is_instance: true,
            placeholders: if is_nested { instances.placeholders(row) } else { Placeholders::NONE },
            ..self.clone()
        }
    }

    /// Each of its instances if they have `own` folders or files, and otherwise only the first.
    pub fn distinct_instances(&self, own: bool) -> impl Iterator<Item = Self> {
        (0..if own { self.instance_count() } else { 1 }).map(|row| self.instance(row))
    }
}

/// What is wrong with pairing the instances of two components by id. A data file may have more than are used.
pub fn mismatch(source: &Component, target: &Component) -> Option<String> {
    let (from, to) = source.instances.as_ref().zip(target.instances.as_ref())?;
    let lack =
        |component: &Component, ids| format!("{} lacks {ids}", Quoted(&component.name.value));
    let unfed = to.missing_from(&from.ids).map(|ids| lack(source, ids));
    let unused =
        from.missing_from(&to.ids).filter(|_| !source.is_data_file()).map(|ids| lack(target, ids));
    let lacks: Vec<_> = unfed.into_iter().chain(unused).collect();
    (!lacks.is_empty()).then(|| {
        format!("this coupler pairs instances by id, but {}. Give both the same ids, or give each item a <map>", lacks.join("; and "))
    })
}
