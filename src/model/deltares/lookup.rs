//! Looking a name up without crashing the kernel or trusting an undefined pointer, and saying why
//! a variable is absent. The profile's [`NameRules`](super::profile::NameRules) drive all of it.

use std::collections::HashSet;
use std::ffi::{c_int, c_void};
use std::ptr;

use super::kernel::Kernel;
use super::profile::{Evidence, has_form};
use crate::config::Side;
use crate::error::{Error, Quoted, Result};

/// Neither Linux nor Windows maps memory below this. Fortran gives such an address for an element
/// of an array that is not allocated.
const LOWEST_ADDRESS: usize = 0x1_0000;

impl Kernel {
    /// The variable's address, or NULL if the kernel lacks it or it is refused.
    pub fn look_up(&self, name: &str) -> *mut c_void {
        let rules = &self.profile.name_rules;
        if let Some(reason) = self.hazard(name) {
            return self.refuse(name, reason);
        }
        let pointer = self.pointer(name);
        if let Some(reason) = self.unknown_member(name, Some(pointer)) {
            return self.refuse(name, reason);
        } else if rules.gives_undefined_pointers && (1..LOWEST_ADDRESS).contains(&pointer.addr()) {
            return self.refuse(name, "The kernel gives an invalid address for it. Check the name against the model's input".into());
        } else if pointer.is_null() && !rules.switches.is_empty() && !name.contains('/') {
            self.lookups.borrow_mut().null.insert(name.to_owned());
        }
        pointer
    }

    /// For a pointer item, which DIMR does not look up. Only a name that a rule covers is asked for.
    pub fn look_up_if_risky(&self, name: &str) {
        let rules = &self.profile.name_rules;
        if rules.switch_of(name).is_some() || rules.unchecked_names.contains(&name) {
            self.look_up(name);
        } else if let Some(reason) = self.hazard(name) {
            self.refuse(name, reason);
        } else {
            self.refuse_unknown_member(name);
        }
    }

    /// Refuses a name that the kernel cannot serve on this side of an item.
    pub fn refuse_misuse(&self, name: &str, side: Side) -> Result<()> {
        let quoted = Quoted(name);
        if self.profile.fatal_names.contains(&name) {
            return Err(Error::invalid(format!(
                "asking for {quoted} more than once ends the process. Use the mesh's nodes instead"
            )));
        } else if side == Side::Target && self.profile.derived_array(name).is_some() {
            return Err(Error::invalid(format!(
                "the kernel computes {quoted} from other variables, so writing it has no effect. Write those instead"
            )));
        }
        Ok(())
    }

    /// True if the id in the name is unknown.
    pub fn refuse_unknown_member(&self, name: &str) -> bool {
        self.unknown_member(name, None).map(|reason| self.refuse(name, reason)).is_some()
    }

    fn refuse(&self, name: &str, reason: String) -> *mut c_void {
        self.lookups.borrow_mut().refused.insert(name.to_owned(), reason);
        ptr::null_mut()
    }

    pub fn is_refused(&self, name: &str) -> bool {
        self.lookups.borrow().refused.contains_key(name)
    }

    pub fn not_allocated(&self, name: &str) -> String {
        let remedy = match self.profile.name_rules.switch_of(name) {
            Some(switch) => format!("It needs {switch}"),
            None => "Switch on the process that it belongs to in the model's input".to_owned(),
        };
        format!("The kernel lists it, but has not allocated it in this model. {remedy}")
    }

    pub fn listed(&self) -> &HashSet<String> {
        self.listed.get_or_init(|| self.listed_names().into_iter().collect())
    }

    /// Why asking for the name or its shape would end the process or give other memory, if it would.
    pub fn hazard(&self, name: &str) -> Option<String> {
        let rules = &self.profile.name_rules;
        let unmet = rules.switches.iter().find(|switch| {
            switch.covers(name) && switch.evidence.is_some_and(|evidence| !self.shows(evidence))
        });
        match unmet {
            Some(switch) if name.contains('/') => {
                Some(format!("The model does not compute it. It needs {}", switch.setting))
            }
            Some(_) => Some(self.not_allocated(name)),
            None => self.unknown_field(name),
        }
    }

    fn shows(&self, evidence: Evidence) -> bool {
        match evidence {
            Evidence::Extent(name) => self.shape(name).is_none_or(|shape| shape[0] > 0),
            Evidence::Allocated(name) => !self.pointer(name).is_null(),
            // A kernel that lists no variables is another than the one that the rule describes.
            Evidence::Index(_) if self.listed().is_empty() => true,
            Evidence::Index(name) => {
                let index = self.pointer(name).cast::<c_int>();
                // SAFETY: the profile says that this variable is an int.
                index.is_null() || unsafe { index.read_unaligned() } > 0
            }
        }
    }

    fn unknown_field(&self, name: &str) -> Option<String> {
        let rules = &self.profile.name_rules;
        if let Some(group) = &rules.strict_group
            && let Some((_, field)) = member_and_field(name, group.name)
            && !group.fields.iter().any(|known| known.eq_ignore_ascii_case(field))
        {
            let mut fields: Vec<_> = group.fields.iter().map(|&field| field.to_owned()).collect();
            let constituents = self.constituents()?;
            if self.shape(group.layered) == self.shape(group.unlayered) {
                fields.extend(constituents);
            }
            return (!fields.contains(&field.to_lowercase())).then(|| {
                format!(
                    "The kernel ends the process when it is asked for the field {}. Use one of {}",
                    Quoted(field),
                    fields.join(", ")
                )
            });
        }
        let is_switched = rules.switch_of(name).is_some();
        let is_about_constituent =
            rules.constituent_forms.iter().any(|form| has_form(name, form, '/'));
        let last = name.rsplit('/').next().filter(|_| is_about_constituent && !is_switched)?;
        (!self.constituents()?.contains(&last.to_lowercase())).then(|| {
            format!(
                "The model has no constituent {}. dimr-run inspect lists its variables",
                Quoted(last)
            )
        })
    }

    /// Those that a field can name, which the kernel compares in lower case. None if its list does
    /// not show them.
    fn constituents(&self) -> Option<Vec<String>> {
        let (span, names) = (self.profile.name_rules.constituents.as_ref()?, self.listed_names());
        let first = names.iter().position(|name| name == span.after)? + 1;
        let rest = names.into_iter().skip(first).take_while(|name| name != span.before);
        Some(rest.filter(|name| *name == name.to_lowercase()).collect())
    }

    /// Why the id in the name is wrong, if it is. `pointer` is the answer for `name`, if that has
    /// just been asked for.
    fn unknown_member(&self, name: &str, pointer: Option<*mut c_void>) -> Option<String> {
        let group = self.profile.name_rules.tested_group.as_ref()?;
        let (id, field) = member_and_field(name, group.name)?;
        let known = self.lookups.borrow().is_member.get(id).copied();
        let is_member = known.unwrap_or_else(|| {
            let shape = self.shape(group.array).unwrap_or_default();
            let extents = shape.iter().take_while(|&&extent| extent > 0);
            let count = extents.map(|&extent| extent as usize).reduce(usize::saturating_mul);
            // A kernel that does not describe the array gives no way to tell.
            let is_described = shape.iter().any(|&extent| extent > 0)
                || self.rank(group.array).is_some_and(|rank| rank > 0);
            let is_member = !is_described || {
                let address = pointer
                    .filter(|_| field.eq_ignore_ascii_case(group.field))
                    .unwrap_or_else(|| {
                        self.pointer(&format!("{}/{id}/{}", group.name, group.field))
                    })
                    .addr();
                let start = self.pointer(group.array).addr();
                let offset = address.wrapping_sub(start);
                // An undefined pointer may be left over from the call for another member.
                start != 0
                    && offset / size_of::<f64>() < count.unwrap_or(0)
                    && self.lookups.borrow_mut().member_addresses.insert(address)
            };
            self.lookups.borrow_mut().is_member.insert(id.to_owned(), is_member);
            is_member
        });
        (!is_member).then(|| {
            format!(
                "The model has no {} {}. Check the id against {}",
                group.noun,
                Quoted(id),
                group.origin
            )
        })
    }
}

/// The id and the field of `group/id/field`. Fortran ignores spaces at the end of each.
fn member_and_field<'a>(name: &'a str, group: &str) -> Option<(&'a str, &'a str)> {
    let rest = name.strip_prefix(group)?.strip_prefix('/')?;
    let (id, field) = rest.split_once('/').unwrap_or((rest, ""));
    Some((id.trim_end(), field.trim_end()))
}
