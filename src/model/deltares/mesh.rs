//! The flexible mesh of a kernel, for regridding. What the kernel does not tell is in its net file.

use std::collections::HashMap;

use super::profile::Key;
use super::{Deltares, definition};
use crate::call::numbered;
use crate::config::native_separators;
use crate::error::{Error, Quoted, Result};
use crate::model::numbers_of;
use crate::netcdf::Dataset;
use crate::regrid::{Cells, Mesh, Piece, Place, files};

impl Deltares {
    /// `part` is this rank's place among several.
    pub(super) fn mesh_of(
        &self,
        net_file_key: &Key,
        name: &str,
        count: usize,
        part: Option<usize>,
    ) -> Result<Piece> {
        let numbers = |name| numbers_of(self, name);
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
        let mut piece = match is_on_nodes {
            true => Piece::new(Mesh::Nodes(mesh), count),
            false if count == all || count == cells => {
                Piece { has_tail: true, ..Piece::new(Mesh::Faces(mesh, Some(centres)), cells) }
            }
            false => {
                return Err(Error::invalid(format!(
                    "its {count} values are on neither the {all} cells nor the nodes of the mesh"
                )));
            }
        };
        let input = part.map_or(self.input_path(), |part| numbered(&self.input_path(), part));
        let net = definition::read(&input, net_file_key)
            .and_then(|file| Dataset::open(&input.with_file_name(native_separators(&file))).ok());
        piece.surface = net.as_ref().and_then(files::surface_of_net);
        let Some(part) = part.filter(|_| !is_on_nodes) else { return Ok(piece) };
        let global = numbers("iglobal_s")
            .ok()
            .filter(|global| global.len() >= cells && global[..cells].iter().all(|&it| it >= 1.0));
        piece.numbers = global
            .iter()
            .flat_map(|global| &global[..cells])
            .map(|&number| number as u32 - 1)
            .collect();
        let domains =
            net.as_ref().map(files::partition_of).transpose()?.flatten().unwrap_or_default();
        let domains: HashMap<_, _> =
            domains.into_iter().map(|(number, domain)| (number as u32, domain as usize)).collect();
        let owned: Option<Vec<_>> =
            piece.numbers.iter().map(|number| Some(*domains.get(&(number + 1))? == part)).collect();
        piece.is_owned = owned.unwrap_or_default();
        if piece.is_owned.is_empty() {
            log::warn!(
                "component {}: no net file tells which cells of partition {part} are ghosts, so a shared cell \
                 counts on its lowest rank",
                Quoted(&self.kernel.callee.component)
            );
        }
        Ok(piece)
    }
}
