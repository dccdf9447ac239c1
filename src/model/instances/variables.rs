//! The variables of a rank's instances by name, for hosts and `inspect`.

use std::ops::Range;

use super::Instances;
use super::failures::{DroppablePorts, fill_with_missing};
use super::ports::{StackedPorts, shown};
use crate::config::Side;
use crate::error::{Quoted, Result};
use crate::model::traits::Model;
use crate::model::variables::{Overview, Ports, Variables};
use crate::values::Variable;

impl Instances {
    /// The variable of one instance, which all must have alike.
    fn common(&self, name: &str) -> Result<Variable> {
        let first = self.first().variables().describe(name)?;
        for (index, member) in self.remaining().skip(1) {
            let own = member.variables().describe(name)?;
            if own != first {
                return Err(self.names.unlike(
                    index,
                    &Quoted(name).to_string(),
                    [shown(&own, ""), shown(&first, "")],
                ));
            }
        }
        Ok(first)
    }

    fn stacked_ports(&self, side: Option<Side>) -> Box<dyn Ports> {
        let ports_of = |member: &dyn Model| match side {
            Some(side) => member.variables().ports(side),
            None => member.variables().ports_for_results(),
        };
        let (all, names) = (self.members.iter().map(|member| &**member), self.names.clone());
        if self.failures.drops {
            let each = all
                .enumerate()
                .map(|(index, it)| (!self.failures.is_dropped(index)).then(|| ports_of(it)));
            let ports = DroppablePorts::new(
                each.collect(),
                self.failures.clone(),
                side != Some(Side::Target),
            );
            Box::new(StackedPorts::new(ports, names))
        } else if let Some(library) = self.library() {
            library.ports_of_all(side, names)
        } else {
            Box::new(StackedPorts::new(Vec::from_iter(all.map(ports_of)), names))
        }
    }
}

impl Variables for Instances {
    fn names(&self) -> Result<Vec<String>> {
        self.first().variables().names()
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        self.common(name)?.stacked(self.members.len())
    }

    fn holds_numbers(&self, name: &str) -> bool {
        self.first().variables().holds_numbers(name)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let each = into.chunks_mut((into.len() / self.members.len()).max(1)).zip(&self.members);
        for (index, (own, member)) in each.enumerate() {
            if self.failures.is_dropped(index) {
                fill_with_missing(self.first().variables().describe(name)?.number_type, own);
            } else if !member.variables().get(name, own)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn set(
        &self,
        name: &str,
        it: &Variable,
        parts: &[Range<usize>],
        mut from: &[u8],
    ) -> Result<bool> {
        let own = Variable::new(it.number_type, it.shape()[1..].to_vec(), it.is_undeclared)?;
        let (bytes, mut pieces) = (own.bytes().max(1), Vec::new());
        for part in parts.iter().filter(|part| !part.is_empty()) {
            pieces.extend((part.start / bytes..part.end.div_ceil(bytes)).map(|index| {
                let start = index * bytes;
                (index, part.start.max(start) - start..part.end.min(start + bytes) - start)
            }));
        }
        for pieces in pieces.chunk_by(|a, b| a.0 == b.0) {
            let parts: Vec<_> = pieces.iter().map(|(_, part)| part.clone()).collect();
            let values = from.split_off(..parts.iter().map(Range::len).sum()).unwrap_or_default();
            let index = pieces[0].0;
            if !self.failures.is_dropped(index)
                && !self.members[index].variables().set(name, &own, &parts, values)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        self.stacked_ports(Some(side))
    }

    fn ports_for_results(&self) -> Box<dyn Ports> {
        self.stacked_ports(None)
    }

    fn overview(&self) -> Overview {
        let mut overview = self.first().variables().overview();
        let (count, first) = (self.names.share.ids.len(), self.names.of(0));
        let note = format!(
            "it has {count} instances. This is {first}, and each variable has its size times {count} values"
        );
        overview.deviations.insert(0, note);
        overview
    }
}
