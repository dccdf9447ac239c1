//! Which value goes to which place in an item with instances that has no `<map>`.

use super::places::{Ids, Places};
use crate::config::Ends;
use crate::error::{Error, Quoted, Result};
use crate::tables::Link;
use crate::values::first_few;

/// By id if both sides have ids. Otherwise in order, where one value fills all places, and as many values as one
/// instance has go to each.
pub fn links(Ends { source, target }: &Ends<Places>) -> Result<Vec<Link>> {
    let (given, wanted) = (source.count(), target.count());
    let positions: Vec<usize> = match (&source.ids, &target.ids) {
        (Some(from), Some(to)) => {
            by_id(from, to, Ends { source: source.label, target: target.label })?
        }
        _ if given == wanted => (0..wanted).collect(),
        (_, ids) if given == 1 || ids.as_ref().is_some_and(|ids| ids.each == given) => {
            (0..given).cycle().take(wanted).collect()
        }
        _ => {
            return Err(Error::invalid(format!(
                "the {given} values of {} do not fit the {wanted} places of {}. Select with <sourceIndex> or <targetIndex>, \
                 or add <map>",
                source.label, target.label
            )));
        }
    };
    let link = |(to, from)| Some(Link::new(source.at(from)?, target.at(to)?));
    let links: Option<_> = positions.into_iter().enumerate().map(link).collect();
    links.ok_or_else(|| {
        Error::invalid("the ranks of one side do not have all its positions. Add a <map>")
    })
}

/// For each place of the target, the position of its value in the source.
fn by_id(from: &Ids, to: &Ids, labels: Ends<&str>) -> Result<Vec<usize>> {
    let (known, Ends { source, target }) = (from.list.positions(), labels);
    let missing = first_few(to.list.iter().filter(|id| !known.contains_key(id)).map(Quoted));
    if !missing.is_empty() {
        return Err(Error::invalid(format!(
            "{source} lacks the ids {missing}. Add them, or add a <map>"
        )));
    } else if from.each != to.each && from.each != 1 {
        let problem =
            format!("{source} has {} values for each id, and {target} has {}", from.each, to.each);
        return Err(Error::invalid(
            problem + ". Select with <sourceIndex> or <targetIndex>, or add <map>",
        ));
    }
    let of_id = |id| {
        (0..from.each).map(move |within| id as usize * from.each + within).cycle().take(to.each)
    };
    Ok(to.list.iter().flat_map(|id| of_id(known[id])).collect())
}
