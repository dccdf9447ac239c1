//! A field from a file that goes to a model without `<regrid>`, and so in the file's order.

use super::site::Site;
use crate::comm::Job;
use crate::config::Ends;
use crate::error::Result;
use crate::model::GridUse;
use crate::regrid::files::{self, GridSelection};
use crate::regrid::{GlobalGrid, Mesh, Workers};

/// On rank 0: what to warn of, unless the model's coordinates show that order to be right. All ranks call this.
pub fn doubt(sites: &Ends<Site>, job: &Job) -> Result<Option<String>> {
    let file = sites.source.piece(None, job)?.and_then(|piece| match piece.mesh {
        Mesh::File(path, variable) => Some((path, variable)),
        _ => None,
    });
    let Some(reader) = job.lowest_rank_where(file.is_some())? else { return Ok(None) };
    let Some((path, variable)) = job.broadcast(reader, file)? else { return Ok(None) };
    sites.target.prepare(GridUse::Comparison)?;
    let pieces = job.gather(sites.target.piece(None, job)?)?;
    let Some(piece) = pieces.into_iter().flatten().next() else { return Ok(None) };
    let selection =
        GridSelection { variable: Some(variable), prefers_plane: true, ..Default::default() };
    // A variable in a file need not be on a grid.
    let Some(grid) = files::read(&path, &selection).ok().filter(|it| it.len() == piece.count)
    else {
        return Ok(None);
    };
    let problem = match GlobalGrid::is_in_order(&grid, &piece, &Workers::new(Some(1))) {
        Some(true) => return Ok(None),
        Some(false) => {
            "but the model has the same cells in another. Add <regrid method=\"nearest\"/>"
                .to_owned()
        }
        None => format!(
            "and the model tells no coordinates that match it. Add <regrid> or, if that order is right, \
             <sourceIndex>0:{}</sourceIndex>",
            piece.count - 1
        ),
    };
    Ok(Some(format!(
        "{} gets the values in the order of {}, {problem}",
        sites.target.label, grid.name
    )))
}
