//! The work of rank 0 for a `<regrid>`: joins the ranks' pieces into two grids, and gets the weights.

use std::path::{Path, PathBuf};

use super::frame::{self, Frame};
use super::sharing::{self, End, Part};
use crate::config::{Config, Ends, Regrid, Side};
use crate::error::{Error, Result};
use crate::journal::Detail;
use crate::memory;
use crate::regrid::files::weight_file::{self, WeightFile};
use crate::regrid::files::{self, GridSelection};
use crate::regrid::{
    Crs, GlobalGrid, Grid, Mesh, MissingRule, Notes, Piece, Surface, WeightInputs, WeightQuery,
    Weights, Workers, prepare_grids,
};

/// For each rank, its piece of the source's and of the target's grid, or what is wrong with it.
pub type Pieces = Vec<Ends<Option<std::result::Result<Piece, String>>>>;

/// What is known of the source's or the target's grid, before its pieces are joined.
struct Gathered<'a> {
    frame: Frame,
    label: &'a str,
    /// The rank that has each piece.
    ranks: Vec<usize>,
    pieces: Vec<Piece>,
    /// The file with the grid, if `<regrid>` names one or the model reads one, and then its variable there.
    file: Option<(PathBuf, Option<String>)>,
    /// The grid from that file or from the weight file, once it has been read.
    grid: Option<Grid>,
}

impl<'a> Gathered<'a> {
    fn new(
        config: &Config,
        regrid: &Regrid,
        side: Side,
        crs: Option<&Crs>,
        label: &'a str,
        all: &mut Pieces,
    ) -> Result<Self> {
        let (mut ranks, mut pieces, mut file) = (Vec::new(), Vec::new(), None);
        for (rank, sides) in all.iter_mut().enumerate() {
            if let Some(piece) = sides[side].take() {
                ranks.push(rank);
                pieces.push(piece.map_err(|problem| Error::invalid(problem).at(label))?);
            }
        }
        if let Mesh::File(path, variable) = pieces[0].mesh.clone() {
            if let Some(name) = &regrid.masks[side] {
                let mask = files::read_named_mask(&path, name, &variable, pieces[0].count)?;
                pieces.iter_mut().for_each(|piece| piece.mask.clone_from(&mask));
            }
            file = Some((path, Some(variable)));
        }
        if let Some(written) = &regrid.grid_files[side] {
            file = Some((config.source.grid_file(written)?, None));
        }
        let mut frame = Frame::of(&pieces[0], regrid, side, crs);
        pieces[1..].iter().for_each(|piece| frame.merge(Frame::of(piece, regrid, side, crs)));
        Ok(Self { frame, label, ranks, pieces, file, grid: None })
    }

    fn place_count(&self) -> usize {
        self.pieces.iter().map(|piece| piece.count).sum()
    }

    /// Its coordinate system, as far as that is known yet.
    fn crs(&self) -> Option<&Crs> {
        self.frame.crs(self.grid.as_ref().and_then(|grid| grid.crs.as_ref()))
    }

    /// Reads the grid file, if any. A mesh is read by its nodes if only their number fits the model.
    fn read_file(&self, other: &Self) -> Result<Option<Grid>> {
        let Some((path, variable)) = &self.file else { return Ok(None) };
        let choice = GridSelection {
            variable: variable.clone(),
            ..self.frame.selection(other.surface(), other.crs())
        };
        let read =
            |is_on_nodes| files::read(path, &GridSelection { is_on_nodes, ..choice.clone() });
        let fits =
            |grid: &Grid| [self.place_count(), self.pieces[0].place_count()].contains(&grid.len());
        let grid = read(matches!(self.pieces[0].mesh, Mesh::Nodes(_)))?;
        Ok(Some(if fits(&grid) { grid } else { read(true).ok().filter(fits).unwrap_or(grid) }))
    }

    fn surface(&self) -> Option<Surface> {
        self.grid.as_ref().map(|grid| grid.surface).or(self.frame.surface())
    }

    fn is_unknown(&self) -> bool {
        self.file.is_none() && self.pieces.iter().any(|it| matches!(it.mesh, Mesh::Unknown(_)))
    }

    /// Takes an unknown grid from the weight file. If that has no coordinates, all are set to 0.
    fn fill_in_from(&mut self, stored: &WeightFile, side: weight_file::Side) -> Result<()> {
        if self.is_unknown() {
            let zeros = || Grid::of_places(Surface::Plane, vec![[0.0; 2]; self.place_count()]);
            self.grid = Some(stored.grid(side)?.unwrap_or_else(zeros));
        }
        Ok(())
    }

    fn assemble(self, surface: Surface, notes: &mut Notes, workers: &Workers) -> Result<End> {
        let is_from_model = self.grid.is_none();
        let places = self.pieces.iter().map(Piece::place_count).sum::<usize>();
        // Joining pieces takes a search tree, as does finding a model's places in a file's grid.
        let is_searched = self.pieces.len() > 1
            || !(is_from_model || matches!(self.pieces[0].mesh, Mesh::File(..)));
        let grid_bytes = if is_from_model { Grid::bytes_for(places, 4 * places) } else { 0 };
        let bytes = grid_bytes + places * if is_searched { 250 } else { 24 };
        memory::ensure_room(bytes, format_args!("the grid of {}", self.label))?;
        let global = match self.grid {
            Some(grid) => GlobalGrid::from_file(grid, &self.pieces, self.label, workers),
            None => GlobalGrid::from_pieces(&self.pieces, surface, workers),
        };
        let mut global = global.map_err(|error| error.at(self.label))?;
        if is_from_model || global.grid.name.is_empty() {
            global.grid.name = format!("the grid of {}", self.label);
        }
        self.frame.apply(&mut global.grid, is_from_model, notes)?;
        Ok(End { global, ranks: self.ranks, pieces: self.pieces })
    }
}

/// Uses all cores, or one thread if memory is tight: each further thread takes address space for a
/// stack and a heap of its own, at a moment that cannot be foreseen.
fn workers_for(places: usize) -> Workers {
    const BYTES_PER_THREAD: usize = 136 << 20;
    const MOST_BYTES_PER_PLACE: usize = 1024;
    let helpers = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
    let has_room = memory::has_room(helpers * BYTES_PER_THREAD + places * MOST_BYTES_PER_PLACE);
    Workers::new((!has_room).then_some(1))
}

/// Returns each rank's part of the weights, in order of rank.
pub fn parts(
    config: &Config,
    regrid: &Regrid,
    labels: Ends<&str>,
    systems: Ends<Option<&Crs>>,
    mut all: Pieces,
    detail: Detail,
) -> Result<Vec<Part>> {
    let mut source =
        Gathered::new(config, regrid, Side::Source, systems.source, labels.source, &mut all)?;
    let mut target =
        Gathered::new(config, regrid, Side::Target, systems.target, labels.target, &mut all)?;
    let workers = workers_for(source.place_count() + target.place_count());
    let weight_file = regrid.weights.as_ref().and_then(|name| {
        config.source.find(name, Path::exists).ok().or(config.source.candidates(name).pop())
    });
    read_grid_files(&mut source, &mut target)?;
    let has_unknown_grid = source.is_unknown() || target.is_unknown();
    if let Some(path) = weight_file.as_ref().filter(|path| has_unknown_grid && path.exists()) {
        let stored = WeightFile::open(path)?;
        source.fill_in_from(&stored, weight_file::Side::SOURCE)?;
        target.fill_in_from(&stored, weight_file::Side::DESTINATION)?;
    }
    let mut notes = Notes::default();
    let surfaces = frame::surfaces(
        Ends { source: source.surface(), target: target.surface() },
        labels,
        &mut notes,
    );
    let source = source.assemble(surfaces.source, &mut notes, &workers)?;
    let mut ends = Ends { source, target: target.assemble(surfaces.target, &mut notes, &workers)? };

    let (from, to, options) =
        (&mut ends.source.global.grid, &mut ends.target.global.grid, regrid.options());
    if !has_unknown_grid {
        prepare_grids(from, to, options.method, &mut notes)?;
    }
    notes.log();
    let inputs = WeightInputs { source: from, destination: to, options: &options };
    let query = WeightQuery { inputs, is_method_given: regrid.method.is_some(), has_unknown_grid };
    let mut weights = query.load_or_compute(weight_file.as_deref(), &workers)?;
    weights.notes.log();
    check_coverage(&weights, from, to, regrid)?;

    // Sharing takes a second matrix, the owner of each of its entries, and the areas of both grids.
    let bytes = 40 * weights.matrix.entries() + 24 * (from.len() + to.len());
    memory::ensure_room(bytes, format_args!("preparing the weights for {}", to.name))?;
    Ok(sharing::parts(&ends, &weights, all.len(), detail, &workers))
}

/// Reads both grid files. One with two sets of coordinates gives those that suit the other grid.
fn read_grid_files(source: &mut Gathered, target: &mut Gathered) -> Result<()> {
    let known = |it: &Gathered| (it.surface(), it.crs().is_some());
    let before = known(target);
    source.grid = source.read_file(target)?;
    target.grid = target.read_file(source)?;
    if target.surface() == Some(Surface::Plane) && before != known(target) {
        source.grid = source.read_file(target)?;
    }
    Ok(())
}

/// Refuses target places that get no value, unless they are allowed, and warns of partial cover.
fn check_coverage(weights: &Weights, from: &Grid, to: &Grid, regrid: &Regrid) -> Result<()> {
    if let Some(problem) = weights.unmapped(to, &from.name) {
        if weights.matrix.entries() == 0 {
            let remedy = "Check that both have the same coordinates";
            return Err(Error::invalid(format!("{problem}, and nothing else is. {remedy}")));
        } else if !regrid.keeps_unmapped {
            let remedy = "To leave such values as they are, add unmapped=\"keep\"";
            return Err(Error::invalid(format!("{problem}. {remedy}")));
        }
    }
    let can_dilute = weights.rule == MissingRule::Conserving && regrid.method.is_some();
    if can_dilute && let Some(row) = weights.partly_covered().next() {
        warn_of_partial_cover(weights.partly_covered().count(), &to.name, &to.label(row));
    }
    Ok(())
}

pub fn warn_of_partial_cover(count: usize, grid: &str, example: &str) {
    warning!(
        "{count} cells of {grid} are covered only in part, such as {example}. What falls on one is spread over all of it; for \
         the mean of the covered part, give <regrid> normalization=\"fracarea\""
    );
}
