//! The flexible mesh of a kernel, for regridding. What the kernel does not tell is in its net file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::Deltares;
use crate::config::{decode, lines, native_separators, read_file};
use crate::error::{Error, Quoted, Result};
use crate::model::{numbered, numbers_of};
use crate::netcdf::Dataset;
use crate::regrid::{Cells, Mesh, Piece, Place, files};

/// By the model definition at `input`.
fn net_file(input: &Path) -> Option<PathBuf> {
    let text = decode(read_file(input).ok()?);
    let mut pairs = lines(&text).filter_map(|line| line.split_once('='));
    let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case("NetFile"))?;
    // An older form has the value between two of the marks that start a comment.
    let value = value.trim().trim_start_matches('#').split('#').next()?.trim();
    Some(input.parent()?.join(native_separators(value)))
}

impl Deltares {
    /// `part` is this rank's place among several.
    pub(super) fn mesh_of(&self, name: &str, count: usize, part: Option<usize>) -> Result<Piece> {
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
        let input = self
            .folder
            .as_ref()
            .map(|folder| folder.path().join(&self.input_file))
            .unwrap_or_default();
        let net = net_file(&part.map_or(input.clone(), |part| numbered(&input, part)))
            .and_then(|path| Dataset::open(&path).ok());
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
