//! One end of an item with a `<regrid>` or a `<map>`, and what its model says of its places.

use super::places::{Ids, Share};
use crate::call::guard;
use crate::comm::Job;
use crate::config::{ComponentId, Indices, Side};
use crate::error::{Error, Quoted, Result};
use crate::memory;
use crate::model::{GridUse, Model};
use crate::regrid::files::is_set;
use crate::regrid::{Cell, Grid, Mesh, Piece};
use crate::values::{IdShare, Variable};

pub struct Site<'a> {
    pub side: Side,
    /// None on a rank that lacks the model.
    pub model: Option<&'a dyn Model>,
    /// False on a rank that lacks the variable.
    pub is_here: bool,
    pub component: ComponentId,
    /// Each rank of the model has all its values.
    pub is_copied: bool,
    pub ids: Option<IdShare>,
    pub name: &'a str,
    pub label: String,
    pub variable: &'a Variable,
    pub index: Option<&'a Indices>,
    /// The number of values that the item selects.
    pub count: usize,
}

impl Site<'_> {
    /// This rank's position among those of the component.
    fn order(&self, job: &Job) -> Option<usize> {
        job.ranks_of(self.component).list().iter().position(|&rank| rank == job.rank())
    }

    /// Every rank of the model calls this before it is asked for a piece.
    pub fn prepare(&self, purpose: GridUse) -> Result<()> {
        self.model.and_then(Model::grids).map_or(Ok(()), |grids| grids.prepare(self.name, purpose))
    }

    fn ask(&self, model: &dyn Model, job: &Job) -> Result<Piece> {
        let grids = model.grids().ok_or_else(|| Error::invalid("this kernel tells no grid"))?;
        let part = self.order(job).filter(|_| job.ranks_of(self.component).is_partitioned());
        guard(|| grids.piece(self.name, self.count, part))
    }

    /// This rank's piece of the grid, if it has the variable. That the model has no grid is no error yet,
    /// since a file may.
    pub fn piece(&self, mask: Option<&str>, job: &Job) -> Result<Option<Piece>> {
        let (Some(model), count) = (self.model.filter(|_| self.is_here), self.count) else {
            return Ok(None);
        };
        memory::ensure_room(Grid::bytes_for(count, 4 * count), "asking for its grid")?;
        let unknown = |reason| Piece::new(Mesh::Unknown(reason), count);
        let mut piece = match self.ask(model, job) {
            Ok(piece) if piece.count == count || piece.has_tail => piece,
            Ok(piece) if piece.cells.len() == self.variable.count() => piece,
            Ok(Piece { count: places, .. }) => unknown(format!(
                "it has {count} values, and its grid {places} places. Select one layer by index"
            )),
            Err(error) => unknown(error.to_string()),
        };
        let mask = mask.filter(|_| !matches!(piece.mesh, Mesh::File(..)));
        let values = mask.map(|mask| guard(|| model.variables().doubles(mask))).transpose();
        let values = values.map_err(|error| error.at("its mask cannot be read"))?;
        if let Some((mask, values)) = mask.zip(values) {
            let (mask, given, places) = (Quoted(mask), values.len(), piece.count);
            if given < places || (given != places && given != count) {
                let message =
                    format!("its mask {mask} has {given} values, and its grid {places} places");
                return Err(Error::invalid(message));
            }
            piece.mask = values[..places].iter().copied().map(is_set).collect();
        }
        if let Some(index) = self.index.filter(|_| piece.cells.len() == self.variable.count()) {
            piece.select(index.iter().cloned().flatten());
        }
        Ok(Some(match self.why_not_flat(&piece) {
            Some(reason) => Piece { mask: piece.mask, ..unknown(reason) },
            None => piece,
        }))
    }

    /// Regridding takes one value for each cell of the mesh.
    fn why_not_flat(&self, piece: &Piece) -> Option<String> {
        let ([first, second], side) = (piece.shared_cell(false)?, self.side.name());
        Some(match piece.cells[first] == piece.cells[second] {
            true => format!(
                "its values {first} and {second} are in one cell. Leave one out with <{side}Index>, or use <map>"
            ),
            false => format!(
                "it has several layers: {}. Select one with <{side}Index>",
                Cell::describe_layers(&piece.cells)
            ),
        })
    }

    /// What this rank has of the positions in a table, if it has the variable.
    pub fn share(&self, job: &Job) -> Option<Share> {
        let model = self.model.filter(|_| self.is_here)?;
        let may_be_numbered = job.ranks_of(self.component).is_partitioned() && self.index.is_none();
        let told = may_be_numbered.then(|| self.ask(model, job).ok()).flatten();
        let mut piece = Piece::new(Mesh::Unknown(String::new()), self.count);
        if let Some(told) = told.filter(|it| it.numbers.len() == it.count && it.count <= self.count)
        {
            (piece.count, piece.numbers, piece.is_owned) =
                (told.count, told.numbers, told.is_owned);
        }
        let (order, is_copy) =
            (self.order(job)?, self.is_copied || self.variable.shape().is_empty());
        let mut ids = None;
        if let Some(share) = &self.ids {
            let each = self.variable.count() / share.own.len();
            piece.numbers =
                if share.is_partial() { share.global_positions(each) } else { Vec::new() };
            ids = (order == 0).then(|| Ids {
                list: (*share.ids).clone(),
                each,
                is_partial: share.is_partial(),
            });
        }
        Some(Share { piece, order, is_copy, ids })
    }
}
