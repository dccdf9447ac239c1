//! On rank 0: from the pieces of all ranks to two grids, and to weights.

use std::path::{Path, PathBuf};

use super::sharing::{self, End, Part};
use crate::config::{Config, Regrid};
use crate::error::{Error, Result};
use crate::journal::Detail;
use crate::memory;
use crate::regrid::files::weight_file::WeightFile;
use crate::regrid::files::{self, Choice, on_one_surface};
use crate::regrid::{
    Assembly, Grid, Mesh, Options, Piece, Rule, Surface, Wish, Workers, reconcile,
};

/// By rank: its piece of the source and of the target, or what is wrong with it.
pub type Pieces = Vec<[Option<std::result::Result<Piece, String>>; 2]>;

struct Side<'a> {
    label: &'a str,
    ranks: Vec<usize>,
    pieces: Vec<Piece>,
    /// The file with its grid, if one is named or the model reads one.
    file: Option<(PathBuf, Choice)>,
}

impl<'a> Side<'a> {
    fn new(
        config: &Config,
        regrid: &Regrid,
        side: usize,
        label: &'a str,
        all: &mut Pieces,
    ) -> Result<Self> {
        let held = all
            .iter_mut()
            .enumerate()
            .filter_map(|(rank, pair)| Some(pair[side].take()?.map(|piece| (rank, piece))));
        let held: std::result::Result<(Vec<_>, Vec<_>), _> = held.collect();
        let (ranks, mut pieces) = held.map_err(|problem| Error::invalid(problem).at(label))?;
        let mut file = None;
        if let Mesh::File(path, variable) = pieces[0].mesh.clone() {
            if let Some(name) = &regrid.masks[side] {
                let mask = files::mask_in(&path, name, &variable, pieces[0].count)?;
                pieces.iter_mut().for_each(|piece| piece.mask.clone_from(&mask));
            }
            file = Some((path, Choice { variable: Some(variable), ..Choice::default() }));
        }
        if let Some(written) = &regrid.grid_files[side] {
            file = Some((config.source.grid_file(written)?, Choice::default()));
        }
        Ok(Self { label, ranks, pieces, file })
    }

    fn read(&self, prefers_plane: bool) -> Option<Result<Grid>> {
        let (path, choice) = self.file.as_ref()?;
        let read = |is_on_nodes| {
            files::read(path, &Choice { prefers_plane, is_on_nodes, ..choice.clone() })
        };
        let (count, is_on_nodes): (usize, _) = (
            self.pieces.iter().map(|piece| piece.count).sum(),
            matches!(self.pieces[0].mesh, Mesh::Nodes(_)),
        );
        Some(read(is_on_nodes).map(|grid| match grid.len() == count {
            true => grid,
            false => read(true).ok().filter(|on_nodes| on_nodes.len() == count).unwrap_or(grid),
        }))
    }

    fn surface(&self, regrid: &Regrid) -> Option<Surface> {
        let is_too_large = !self.pieces.iter().all(Piece::could_be_in_degrees);
        self.pieces[0].surface.or(regrid.surface).or(is_too_large.then_some(Surface::Plane))
    }

    fn is_unknown(&self) -> bool {
        self.file.is_none()
            && self.pieces.iter().any(|piece| matches!(piece.mesh, Mesh::Unknown(_)))
    }

    /// For weights that tell no coordinates.
    fn nowhere(&self) -> Grid {
        Grid::of_places(
            Surface::Plane,
            vec![[0.0; 2]; self.pieces.iter().map(|piece| piece.count).sum()],
        )
    }

    fn assemble(self, grid: Option<Grid>, surface: Surface, workers: &Workers) -> Result<End> {
        let is_own = grid.is_none();
        // Pieces are joined, and a model's places are found in a file's grid, through a search tree.
        let is_searched =
            self.pieces.len() > 1 || !(is_own || matches!(self.pieces[0].mesh, Mesh::File(..)));
        let places: usize = self.pieces.iter().map(|piece| piece.count).sum();
        let own_bytes = if is_own { Grid::bytes_for(places, 4 * places) } else { 0 };
        let bytes = own_bytes + places * if is_searched { 250 } else { 24 };
        memory::ensure_room(bytes, format_args!("the grid of {}", self.label))?;
        let assembly = match grid {
            Some(grid) => Assembly::on(grid, &self.pieces, workers),
            None => Assembly::of(&self.pieces, surface, workers),
        };
        let mut assembly = assembly.map_err(|error| error.at(self.label))?;
        if is_own || assembly.grid.name.is_empty() {
            assembly.grid.name = format!("the grid of {}", self.label);
        }
        Ok(End { assembly, ranks: self.ranks, pieces: self.pieces })
    }
}

/// One thread alone where memory is tight, since each further one takes address space for a stack and
/// a heap of its own, at a moment that cannot be foreseen.
fn workers_for(places: usize) -> Workers {
    const BYTES_PER_THREAD: usize = 136 << 20;
    const MOST_BYTES_PER_PLACE: usize = 1024;
    let helpers = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
    let has_room = memory::has_room(helpers * BYTES_PER_THREAD + places * MOST_BYTES_PER_PLACE);
    Workers::new((!has_room).then_some(1))
}

/// By rank.
pub fn parts(
    config: &Config,
    regrid: &Regrid,
    labels: [&str; 2],
    mut all: Pieces,
    detail: Detail,
) -> Result<Vec<Part>> {
    let size = all.len();
    let places = all.iter().flatten().flatten().flatten().map(|piece| piece.count).sum();
    let workers = workers_for(places);
    let sides = [
        Side::new(config, regrid, 0, labels[0], &mut all)?,
        Side::new(config, regrid, 1, labels[1], &mut all)?,
    ];
    let path = regrid.weights.as_ref().and_then(|name| {
        config.source.find(name, Path::exists).ok().or(config.source.candidates(name).pop())
    });
    let told = [0, 1].map(|side| sides[side].surface(regrid));
    let read = |side: usize| sides[side].read(told[1 - side] == Some(Surface::Plane)).transpose();
    let mut grids = match [read(0)?, read(1)?] {
        [Some(source), Some(target)] => {
            on_one_surface(|side| sides[side].read(true)?.ok(), [source, target]).map(Some)
        }
        grids => grids,
    };
    let is_blind = sides.iter().any(Side::is_unknown);
    if let Some(path) = path.as_ref().filter(|path| is_blind && path.exists()) {
        let stored = WeightFile::open(path)?;
        for side in (0..2).filter(|&side| sides[side].is_unknown()) {
            grids[side] = Some(stored.grid(side, true)?.unwrap_or_else(|| sides[side].nowhere()));
        }
    }
    // Coordinates that could be either are taken to be like the other side's.
    let known = [0, 1].map(|side| grids[side].as_ref().map(|grid| grid.surface).or(told[side]));
    if known == [None; 2] {
        log::info!(
            "{} and {} are taken to be in metres. If they are in degrees, give <regrid> coordinates=\"degrees\"",
            labels[0],
            labels[1]
        );
    }
    let surfaces = [0, 1].map(|side| known[side].or(known[1 - side]).unwrap_or(Surface::Plane));
    let ([source, target], [source_grid, target_grid]) = (sides, grids);
    let mut source = source.assemble(source_grid, surfaces[0], &workers)?;
    let mut target = target.assemble(target_grid, surfaces[1], &workers)?;

    let options = Options {
        method: regrid.method.unwrap_or_default(),
        divides_by_fraction: regrid.divides_by_fraction,
        ..Options::default()
    };
    if !is_blind {
        reconcile(&mut source.assembly.grid, &mut target.assembly.grid, options.method)?;
    }
    let grids @ [from, to] = [&source.assembly.grid, &target.assembly.grid];
    let weights = Wish { grids, options, names_method: regrid.method.is_some(), is_blind }
        .fulfil(path.as_deref(), &workers)?;
    match weights.unmapped(to, &from.name) {
        Some(problem) if weights.matrix.entries() == 0 => {
            return Err(Error::invalid(format!(
                "{problem}, and nothing else is. Check that both have the same coordinates"
            )));
        }
        Some(problem) if !regrid.keeps_unmapped => {
            return Err(Error::invalid(format!(
                "{problem}. To leave such values as they are, add unmapped=\"keep\""
            )));
        }
        _ => {}
    }
    if let Some(row) = weights
        .partly_covered()
        .next()
        .filter(|_| weights.rule == Rule::Conserving && regrid.method.is_some())
    {
        log::warn!(
            "{} cells of {} are covered only in part, such as {}. What falls on one is spread over all of it; for the mean \
             of the covered part, give <regrid> normalization=\"fracarea\"",
            weights.partly_covered().count(),
            to.name,
            to.label(row)
        );
    }
    // A second matrix, the owner of each of its entries, and the areas of both grids.
    let bytes = 40 * weights.matrix.entries() + 24 * (from.len() + to.len());
    memory::ensure_room(bytes, format_args!("preparing the weights for {}", to.name))?;
    Ok(sharing::parts(&source, &target, &weights, size, detail, &workers))
}
