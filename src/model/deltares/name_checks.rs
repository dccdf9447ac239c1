//! What a kernel's profile says of the names in an item.

use super::kernel::Kernel;
use super::profile::{Reading, Writing};
use crate::call::guard;
use crate::config::{ItemKind, Side};
use crate::error::{Error, Quoted, Result};
use crate::model::traits::{Malformed, NameChecks, Unconfirmed};

impl NameChecks for Kernel {
    fn check_item(&self, name: &str, side: Side, kind: ItemKind) -> Result<()> {
        self.refuse_misuse(name, side)?;
        let (profile, quoted) = (self.profile, Quoted(name));
        match (kind, side) {
            (ItemKind::Plain, _) if profile.int_names.contains(&name) => {
                Err(Error::invalid(format!("{quoted} holds ints. Give its item type=\"pointer\"")))
            }
            (ItemKind::Plain, Side::Source) | (ItemKind::Extended, _) => Ok(()),
            (ItemKind::Plain, Side::Target) if profile.writing == Writing::Pointer => Ok(()),
            (_, Side::Target) => self.set_var_function().map(drop),
            _ if profile.reading == Reading::IntoArgument => Err(Error::invalid(format!(
                "this kernel hands out no arrays. Remove type=\"pointer\" for {quoted}"
            ))),
            _ => self.require_shapes(),
        }
    }

    fn malformed(&self, name: &str) -> Option<Malformed> {
        let forms = self.profile.forms_missed_by(name)?.join(", ");
        let (name, component) = (Quoted(name), Quoted(&self.callee.component));
        let reason =
            format!("{name} has none of the forms that component {component} takes: {forms}");
        Some(Malformed { reason, is_dangerous: !self.profile.repeats_last_pointer })
    }

    fn why_absent(&self, name: &str, is_required: bool) -> Option<String> {
        if let Some(reason) = self.lookups.borrow().refused.get(name) {
            return Some(reason.clone());
        }
        let was_null = is_required && self.lookups.borrow().null.contains(name);
        let is_unallocated = was_null && guard(|| Ok(self.listed().contains(name))).ok()?;
        is_unallocated.then(|| self.not_allocated(name))
    }

    fn unconfirmed(&self, name: &str, side: Side, kind: ItemKind) -> Option<Unconfirmed> {
        if self.profile.can_look_up {
            return None;
        } else if !self.listed().is_empty() {
            return (!self.listed().contains(name)).then_some(Unconfirmed::Unlisted);
        }
        // A target may be write-only, and an exception may only mean that no step has been taken.
        let can_ask = (kind, side) == (ItemKind::Plain, Side::Source)
            && self.profile.reading != Reading::IntoArgument;
        let is_null = || guard(|| Ok(self.pointer(name))).is_ok_and(|pointer| pointer.is_null());
        (can_ask && is_null()).then_some(Unconfirmed::Empty)
    }
}
