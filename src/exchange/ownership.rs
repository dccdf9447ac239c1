//! Which ranks have the ends of a coupler's items. Found once, when its block starts.

use super::usages;
use crate::comm::{Call, Job};
use crate::config::Coupler;
use crate::error::Result;
use crate::model::{Presence, Reader, Writer};

pub struct Ownership {
    /// By item: whether any rank has its source, and its target.
    pub has_source: Vec<bool>,
    pub has_target: Vec<bool>,
    /// The items whose target is not on this rank, though its component is.
    pub targets_elsewhere: Vec<usize>,
    /// The ranks that have any of the targets, in rising order.
    pub takers: Vec<usize>,
    pub can_writing_fail: bool,
}

impl Ownership {
    /// Binds the items to the ends that are on this rank, and pools what all ranks have found.
    pub fn find(
        job: &Job,
        coupler: &Coupler,
        reader: &mut Option<Box<dyn Reader>>,
        writer: &mut Option<Box<dyn Writer>>,
    ) -> Result<Self> {
        job.note_call(coupler.source, Call::GetVar);
        job.note_call(coupler.target, Call::GetVar);
        let count = coupler.items.len();
        let mut flags = vec![false; 2 * count + job.size() + 1];
        let mut targets_elsewhere = Vec::new();
        for (index, item) in coupler.items.iter().enumerate() {
            let (as_source, as_target) = usages(item);
            (flags[index], flags[count + index]) = (!item.is_plain(), !item.is_plain());
            if let Some(reader) = reader {
                flags[index] = reader.bind(&item.source.value, as_source)? != Presence::Absent;
            }
            if let Some(writer) = writer {
                match writer.bind(&item.target.value, as_target)? {
                    Presence::Absent => targets_elsewhere.push(index),
                    Presence::Found | Presence::Assumed => flags[count + index] = true,
                }
            }
        }
        flags[2 * count + job.rank()] = writer.is_some() && flags[count..2 * count].contains(&true);
        flags[2 * count + job.size()] = writer.as_ref().is_some_and(|writer| writer.can_fail());
        job.any_over_ranks(&mut flags)?;
        Ok(Self {
            has_source: flags[..count].to_vec(),
            has_target: flags[count..2 * count].to_vec(),
            targets_elsewhere,
            takers: (0..job.size()).filter(|rank| flags[2 * count + rank]).collect(),
            can_writing_fail: flags[2 * count + job.size()],
        })
    }
}
