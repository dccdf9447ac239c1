//! The warnings and errors of a run, each text once.

use serde::{Deserialize, Serialize};

use crate::logging::Level;

/// How many different warnings are kept, and how many different errors.
const MOST_MESSAGES: usize = 200;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub is_error: bool,
    pub text: String,
    pub count: u64,
    /// The ranks that logged it, in rising order. Filled in when the ranks' notes are gathered.
    pub ranks: Vec<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Messages {
    pub kept: Vec<Message>,
    /// How often a message was left out because of the limit.
    pub further: u64,
}

impl Messages {
    pub fn note(&mut self, level: Level, text: String) {
        let message =
            Message { is_error: level > Level::Warning, text, count: 1, ranks: Vec::new() };
        self.add(message, level == Level::Fatal);
    }

    /// Adds those of a higher rank.
    pub fn merge(&mut self, other: Self) {
        self.further += other.further;
        other.kept.into_iter().for_each(|message| self.add(message, false));
    }

    fn add(&mut self, message: Message, is_always_kept: bool) {
        let is_as_severe = |kept: &Message| kept.is_error == message.is_error;
        let is_same = |kept: &&mut Message| is_as_severe(kept) && kept.text == message.text;
        if let Some(same) = self.kept.iter_mut().find(is_same) {
            same.count += message.count;
            same.ranks.extend(message.ranks);
        } else if is_always_kept
            || self.kept.iter().filter(|kept| is_as_severe(kept)).count() < MOST_MESSAGES
        {
            self.kept.push(message);
        } else {
            self.further += message.count;
        }
    }
}
