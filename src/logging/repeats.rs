//! Gives a warning once, with a count, when it holds for many instances of a component.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt::Arguments;
use std::rc::Rc;

use super::KERNEL_TARGET;
use crate::error::Quoted;
use crate::values::{IdShare, instance_name};

/// This many different warnings are remembered from one call of the component to the next.
const MOST_REMEMBERED: usize = 200;

thread_local! {
    static COLLECTOR: RefCell<Option<Rc<Repeats>>> = const { RefCell::new(None) };
}

/// The warnings of the instances that one component has on this rank.
pub struct Repeats {
    component: String,
    share: IdShare,
    /// The instance that is being called, by its position among this rank's.
    pub current: Cell<usize>,
    warnings: RefCell<Vec<Warning>>,
    /// The warnings that have the same words. There are several if one instance has given several.
    by_words: RefCell<HashMap<String, Vec<usize>>>,
}

struct Warning {
    /// As the first instance gave it.
    text: String,
    is_from_kernel: bool,
    /// The instances that have given it, in that order, and for each instance whether it has.
    instances: Vec<u32>,
    has_given: Vec<bool>,
    /// How many of them the log has told of.
    told: usize,
}

/// While this lives, the warnings of this thread go to one [`Repeats`].
pub struct Collecting {
    outer: Option<Rc<Repeats>>,
    logs_at_end: bool,
}

/// Logs a warning, unless it is being collected.
pub fn warn(message: Arguments, is_from_kernel: bool) {
    match collector() {
        Some(repeats) => repeats.note(message.to_string(), is_from_kernel),
        None if is_from_kernel => log::warn!(target: KERNEL_TARGET, "{message}"),
        None => log::warn!("{message}"),
    }
}

/// Logs what is no warning. Of many instances, only the first is heard.
pub fn inform(message: Arguments) {
    if collector().is_none_or(|repeats| repeats.share.own[repeats.current.get()] == 0) {
        log::info!("{message}");
    }
}

/// The exit handler may log when the thread's storage is gone.
fn collector() -> Option<Rc<Repeats>> {
    COLLECTOR.try_with(|collector| collector.borrow().clone()).ok().flatten()
}

impl Repeats {
    pub fn new(component: &str, share: IdShare) -> Rc<Self> {
        let (current, warnings, by_words) = Default::default();
        Rc::new(Self { component: component.into(), share, current, warnings, by_words })
    }

    /// The new warnings are logged when the result is dropped.
    pub fn collect(self: &Rc<Self>) -> Collecting {
        Collecting { outer: COLLECTOR.replace(Some(self.clone())), logs_at_end: true }
    }

    /// The warnings wait for a later [`collect`](Self::collect), and are dropped if there is none.
    pub fn hold(self: &Rc<Self>) -> Collecting {
        Collecting { outer: COLLECTOR.replace(Some(self.clone())), logs_at_end: false }
    }

    pub fn name_of(&self, instance: usize) -> String {
        instance_name(&self.component, self.share.own_id(instance))
    }

    /// Two warnings are the same if they differ only in the id and in words with digits.
    fn note(&self, mut text: String, is_from_kernel: bool) {
        let (instance, mut warnings) = (self.current.get(), self.warnings.borrow_mut());
        let id = self.share.own_id(instance);
        let is_own = |word: &&str| *word == id || word.contains(|it: char| it.is_ascii_digit());
        let without_name = text.replace(&self.name_of(instance), "");
        let words = without_name.split([' ', '"', '/', '\\', '.']).filter(|word| !is_own(word));
        let mut by_words = self.by_words.borrow_mut();
        let alike = by_words.entry(words.collect()).or_default();
        let known = alike.iter().copied().find(|&index| !warnings[index].has_given[instance]);
        let index = known.unwrap_or_else(|| {
            if text.len() == without_name.len() {
                text = format!("component {}: {text}", Quoted(&self.name_of(instance)));
            }
            let (instances, has_given) = (Vec::new(), vec![false; self.share.own.len()]);
            warnings.push(Warning { text, is_from_kernel, instances, has_given, told: 0 });
            alike.push(warnings.len() - 1);
            warnings.len() - 1
        });
        warnings[index].has_given[instance] = true;
        warnings[index].instances.push(instance as u32);
    }

    /// Logs the new warnings. At the end it logs again those that have come to hold for more instances.
    pub fn log(&self, is_at_end: bool) {
        let mut warnings = self.warnings.borrow_mut();
        let is_due = |it: &&mut Warning| it.told == 0 || is_at_end && it.told < it.instances.len();
        for warning in warnings.iter_mut().filter(is_due) {
            let others = match warning.instances[1..] {
                [] => String::new(),
                [other] => format!(" (likewise {})", Quoted(&self.name_of(other as usize))),
                [other, ..] => format!(
                    " (likewise {} other instances, such as {})",
                    warning.instances.len() - 1,
                    Quoted(&self.name_of(other as usize))
                ),
            };
            warn(format_args!("{}{others}", warning.text), warning.is_from_kernel);
            warning.told = warning.instances.len();
        }
        if warnings.len() > MOST_REMEMBERED {
            warnings.truncate(MOST_REMEMBERED);
            self.by_words.borrow_mut().retain(|_, alike| {
                alike.retain(|&index| index < MOST_REMEMBERED);
                !alike.is_empty()
            });
        }
    }
}

impl Drop for Collecting {
    fn drop(&mut self) {
        if let Some(repeats) = COLLECTOR.replace(self.outer.take()).filter(|_| self.logs_at_end) {
            repeats.log(false);
        }
    }
}
