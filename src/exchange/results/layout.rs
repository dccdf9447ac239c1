//! On the rank that writes: what each output holds, and where its values are among those of all ranks.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::{Component, Output, TimeMethod};
use crate::error::{Error, Quoted, Result};
use crate::regrid::files::{self, GridSelection};
use crate::regrid::{Cell, Crs, GlobalGrid, Grid, Mesh, Piece, Surface, Workers};
use crate::values::TextList;

/// What one rank has of one output.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    /// Where its values are in that rank's part of a record.
    pub columns: Range<usize>,
    /// Empty for one number. With instances it is the shape of one.
    pub shape: Vec<usize>,
    pub units: String,
    pub piece: Option<Piece>,
    /// The rows of the instances that this rank has.
    pub instances: Option<Vec<u32>>,
}

impl Share {
    /// The same, behind `offset` other values.
    pub fn moved_by(self, offset: usize) -> Self {
        Self { columns: self.columns.start + offset..self.columns.end + offset, ..self }
    }
}

/// One output as it stands in the file.
pub struct Field {
    pub name: String,
    /// `component/variable`.
    pub origin: String,
    pub units: String,
    pub method: TimeMethod,
    pub shape: Vec<usize>,
    pub grid: Option<Grid>,
    /// The ids along the first dimension, if that is of instances.
    pub ids: Option<Arc<TextList>>,
    /// How many times the grid is repeated.
    pub layers: usize,
    /// Whether the grid's coordinates are known to be degrees or metres.
    pub has_known_surface: bool,
    sources: Sources,
}

/// Positions among the values of all ranks.
enum Sources {
    InOrder(Range<usize>),
    /// One number that several ranks have. As in an item, the largest counts.
    Largest(Vec<usize>),
    /// For each place of a partitioned array; none where no rank has it.
    Scattered(Vec<Option<usize>>),
}

/// For each cell of each layer, the position of its value among those that begin at `start`.
fn values_by_cell(piece: &Piece, start: usize) -> Vec<Option<usize>> {
    let mut positions = vec![None; piece.layers * piece.place_count()];
    for (value, cell) in piece.cells.iter().enumerate() {
        if let Some(Cell { layer, in_layer }) = *cell {
            let layer = if piece.layers > 1 { layer as usize } else { 0 };
            positions[layer * piece.place_count() + in_layer as usize] = Some(start + value);
        }
    }
    positions
}

impl Field {
    /// `shares` are in the order of the ranks, with their columns counted over all ranks. There is at
    /// least one.
    pub fn new(output: &Output, component: &Component, mut shares: Vec<Share>) -> Result<Self> {
        let pieces: Option<Vec<_>> = shares.iter_mut().map(|share| share.piece.take()).collect();
        let first = &shares[0];
        let mut field = Self {
            name: output.name.value.clone(),
            origin: format!("{}/{}", component.name.value, output.variable),
            units: first.units.clone(),
            method: output.time_method,
            shape: first.shape.clone(),
            grid: None,
            ids: None,
            layers: 1,
            has_known_surface: true,
            sources: Sources::InOrder(first.columns.clone()),
        };
        if let Some(instances) = &component.instances {
            field.lay_out_instances(&instances.ids, output, &shares)?;
        } else if let Some(pieces) = pieces {
            field.lay_on_grid(&pieces, &shares, component.crs.as_ref())?;
        } else if shares.len() > 1 && shares.iter().all(|share| share.shape.is_empty()) {
            field.sources = Sources::Largest(shares.iter().map(|it| it.columns.start).collect());
        } else if shares.len() > 1 {
            let all: Vec<_> = shares.iter().flat_map(|it| it.columns.clone()).map(Some).collect();
            (field.shape, field.sources) = (vec![all.len()], Sources::Scattered(all));
        }
        Ok(field)
    }

    /// Puts the values in the order of the table, whichever ranks have them.
    fn lay_out_instances(
        &mut self,
        ids: &Arc<TextList>,
        output: &Output,
        shares: &[Share],
    ) -> Result<()> {
        if shares.iter().any(|share| (&share.shape, &share.units) != (&self.shape, &self.units)) {
            let problem = format!(
                "the instances differ in the size or the units of {}. Make them alike",
                Quoted(&self.origin)
            );
            return Err(Error::invalid(problem));
        }
        let each: usize = self.shape.iter().product();
        let mut places = vec![None; ids.len() * each];
        for share in shares {
            let rows = share
                .instances
                .iter()
                .flatten()
                .flat_map(|&row| row as usize * each..(row as usize + 1) * each);
            rows.zip(share.columns.clone())
                .for_each(|(place, column)| places[place] = Some(column));
        }
        if let Some(index) = &output.index {
            places = index.iter().cloned().flatten().map(|position| places[position]).collect();
            self.shape = Vec::from_iter(Some(places.len()).filter(|&count| count > 1));
        } else {
            self.shape.retain(|_| each > 1);
            self.shape.insert(0, ids.len());
            self.ids = Some(ids.clone());
        }
        if shares.len() > 1 || output.index.is_some() {
            self.sources = Sources::Scattered(places);
        }
        Ok(())
    }

    fn lay_on_grid(
        &mut self,
        pieces: &[Piece],
        shares: &[Share],
        given: Option<&Crs>,
    ) -> Result<()> {
        let crs = given.or(pieces[0].crs.as_ref());
        if let Mesh::File(path, variable) = &pieces[0].mesh {
            let selection =
                GridSelection { variable: Some(variable.clone()), ..Default::default() };
            // A variable in a file need not be on a grid.
            self.grid = files::read(path, &selection).ok().filter(|it| it.len() == self.count());
        } else {
            let known = pieces[0].surface.or(crs.and_then(Crs::surface));
            self.has_known_surface = known.is_some();
            let surface = known.unwrap_or(Surface::Plane);
            let whole = GlobalGrid::from_pieces(pieces, surface, &Workers::new(Some(1)))?;
            let copies: usize = pieces.iter().map(|piece| piece.count).sum();
            if pieces.len() > 1
                && copies > whole.owners.len()
                && pieces.iter().all(|it| it.is_owned.is_empty())
            {
                warning!(
                    "the ranks' parts of the output {} overlap, so a ghost cell's value may be recorded. \
                     Add owned=\"...\" with a variable that is 0 at ghost cells",
                    Quoted(&self.name)
                );
            }
            let start = |piece: u32| shares[piece as usize].columns.start;
            let owners =
                whole.owners.iter().map(|it| it.map(|it| start(it.piece) + it.place as usize));
            self.sources = match pieces {
                [only] if !only.cells.is_empty() => {
                    self.layers = only.layers;
                    Sources::Scattered(values_by_cell(only, start(0)))
                }
                [only] => Sources::InOrder(start(0)..start(0) + only.count),
                _ => Sources::Scattered(owners.collect()),
            };
            self.grid = Some(Grid { has_unit: pieces[0].is_in_metres, ..whole.grid });
        }
        if let Some(grid) = &mut self.grid {
            grid.adopt_crs(crs.cloned());
            self.shape = grid.rows.map_or(vec![grid.len()], |[nx, ny]| vec![ny, nx]);
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.layers * self.shape.iter().product::<usize>()
    }

    /// Whether the values of all ranks, which number `count`, are a record of these fields as they are.
    pub fn are_in_order(fields: &[Self], count: usize) -> bool {
        let end_after = |start, field: &Self| match &field.sources {
            Sources::InOrder(range) if range.start == start => Some(range.end),
            _ => None,
        };
        fields.iter().try_fold(0, end_after) == Some(count)
    }

    /// Appends its values to a record, from those of all ranks.
    #[inline]
    pub fn collect(&self, all: &[f64], record: &mut Vec<f64>) {
        match &self.sources {
            Sources::InOrder(range) if range.len() == 1 => record.push(all[range.start]),
            Sources::InOrder(range) => record.extend_from_slice(&all[range.clone()]),
            Sources::Largest(places) => {
                record.push(places.iter().fold(f64::NAN, |most, &it| most.max(all[it])))
            }
            Sources::Scattered(places) => {
                record.extend(places.iter().map(|it| it.map_or(f64::NAN, |it| all[it])))
            }
        }
    }
}
