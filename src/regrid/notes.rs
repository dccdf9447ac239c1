//! What the user should know about a set of weights. It is logged once, however many ranks have found it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Notes {
    warnings: Vec<String>,
    remarks: Vec<String>,
}

impl Notes {
    pub fn warn(&mut self, text: String) {
        self.warnings.push(text);
    }

    pub fn inform(&mut self, text: String) {
        self.remarks.push(text);
    }

    /// Adds those of `other` that differ from all of these in more than their numbers.
    pub fn merge(&mut self, other: Self) {
        let letters = |text: &String| text.replace(|it: char| !it.is_alphabetic(), "");
        for (own, new) in [(&mut self.warnings, other.warnings), (&mut self.remarks, other.remarks)]
        {
            let known: Vec<_> = own.iter().map(letters).collect();
            own.extend(new.into_iter().filter(|text| !known.contains(&letters(text))));
        }
    }

    /// Logs them, and forgets them.
    pub fn log(&mut self) {
        self.remarks.drain(..).for_each(|text| inform!("{text}"));
        self.warnings.drain(..).for_each(|text| warning!("{text}"));
    }
}
