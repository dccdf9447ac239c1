//! The flexible mesh of a kernel, for regridding. What the kernel does not tell is in its net file.

use std::collections::HashMap;
use std::rc::Rc;

use super::definition;
use super::kernel::Kernel;
use crate::call::numbered;
use crate::config::native_separators;
use crate::error::{Error, Quoted, Result};
use crate::model::traits::Grids;
use crate::model::variables::Variables;
use crate::netcdf::Dataset;
use crate::regrid::{Cells, Mesh, Piece, Place, files};

impl Grids for Rc<Kernel> {
    fn piece(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece> {
        let mut piece = mesh_under(self, name, count)?;
        let input = part.map_or(self.input_path(), |part| numbered(&self.input_path(), part));
        let net = (self.profile.net_file_key.as_ref())
            .and_then(|key| definition::read(&input, key))
            .and_then(|file| Dataset::open(&input.with_file_name(native_separators(&file))).ok());
        piece.surface = net.as_ref().and_then(files::read_net_surface);
        piece.crs = net.as_ref().and_then(files::read_net_crs);
        if let Some(part) = part.filter(|_| matches!(piece.mesh, Mesh::Faces(..))) {
            mark_ghost_cells(self, &mut piece, part, net.as_ref())?;
        }
        Ok(piece)
    }
}

/// The cells or the nodes, whichever `count` values lie on.
fn mesh_under(kernel: &Rc<Kernel>, name: &str, count: usize) -> Result<Piece> {
    let numbers = |name| kernel.doubles(name);
    let places = |x, y| -> Result<Vec<Place>> {
        Ok(numbers(x)?.into_iter().zip(numbers(y)?).map(Place::from).collect())
    };
    let (nodes, mut centres, listed) =
        (places("xk", "yk")?, places("xz", "yz")?, numbers("flowelemnode")?);
    let (all, cells) =
        (centres.len(), numbers("ndx2d")?.first().map_or(0, |&count| count as usize));
    if cells == 0
        || cells > all
        || !listed.len().is_multiple_of(cells)
        || listed.iter().any(|&node| node > nodes.len() as f64)
    {
        return Err(Error::invalid("it has no 2D cells, or their nodes do not fit its mesh"));
    }
    let faces = listed
        .chunks((listed.len() / cells).max(1))
        .map(|face| face.iter().filter(|&&node| node >= 1.0).map(|&node| node as u32 - 1));
    let (is_on_nodes, mesh) = (
        count == nodes.len() && (count != all || name == "zk"),
        Cells { polygons: faces.collect(), nodes },
    );
    centres.truncate(cells);
    if is_on_nodes {
        Ok(Piece::new(Mesh::Nodes(mesh), count))
    } else if count == all || count == cells {
        Ok(Piece { has_tail: true, ..Piece::new(Mesh::Faces(mesh, Some(centres)), cells) })
    } else {
        Err(Error::invalid(format!(
            "its {count} values are on neither the {all} cells nor the nodes of the mesh"
        )))
    }
}

/// Gives the cells of a partition their global numbers, and finds which of them it owns.
fn mark_ghost_cells(
    kernel: &Rc<Kernel>,
    piece: &mut Piece,
    part: usize,
    net: Option<&Dataset>,
) -> Result<()> {
    let cells = piece.count;
    let global = (kernel.doubles("iglobal_s").ok())
        .filter(|global| global.len() >= cells && global[..cells].iter().all(|&it| it >= 1.0));
    piece.numbers = global
        .iter()
        .flat_map(|global| &global[..cells])
        .map(|&number| number as u32 - 1)
        .collect();
    let domains = net.map(files::read_partition).transpose()?.flatten().unwrap_or_default();
    let domains: HashMap<_, _> =
        domains.into_iter().map(|(number, domain)| (number as u32, domain as usize)).collect();
    let owned: Option<Vec<_>> =
        piece.numbers.iter().map(|number| Some(*domains.get(&(number + 1))? == part)).collect();
    piece.is_owned = owned.unwrap_or_default();
    if piece.is_owned.is_empty() {
        warning!(
            "component {}: no net file tells which cells of partition {part} are ghosts, so a shared cell \
                 counts on its lowest rank",
            Quoted(&kernel.callee.component)
        );
    }
    Ok(())
}
