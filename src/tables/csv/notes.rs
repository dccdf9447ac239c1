//! What the lines above a table's header say about it.

use super::heading::{time_unit_named, words};
use super::sheet::Excerpt;
use crate::error::Position;
use crate::text::number;

const MOST_NOTES: usize = 2000;
const MOST_NOTE_BYTES: usize = 1000;
const SEPARATORS: [char; 5] = [':', '=', ',', ';', '\t'];

#[derive(Default)]
pub struct Notes(Vec<Excerpt>);

impl Notes {
    pub fn add(&mut self, line: &str, position: Position) {
        if self.0.len() < MOST_NOTES && line.len() <= MOST_NOTE_BYTES {
            let text = line.trim_start_matches(['#', '*', ' ', '"']).trim_end().into();
            self.0.push(Excerpt { text, position });
        }
    }

    pub fn forget_line(&mut self, line: u32) {
        self.0.retain(|note| note.position.line != line);
    }

    /// The value in a line such as `Time zone: GMT`. The keys are in lower case, without spaces.
    pub fn value_of(&self, keys: &[&str]) -> Option<Excerpt> {
        self.0.iter().find_map(|note| {
            let (key, value) = note.text.split_once(SEPARATORS)?;
            let text =
                value.trim_matches(|next| SEPARATORS.contains(&next) || " \"".contains(next));
            let key = words(key).collect::<String>().to_lowercase();
            (keys.contains(&&*key) && !text.is_empty())
                .then(|| Excerpt { text: text.into(), position: note.position })
        })
    }

    /// The lines that have one of these words, which are in lower case.
    pub fn mentioning<'a>(&'a self, words: &'a [&str]) -> impl Iterator<Item = &'a Excerpt> {
        self.0.iter().filter(|note| {
            let text = note.text.to_lowercase();
            words.iter().any(|word| text.contains(word))
        })
    }

    /// The units in a line such as `time in hours` or `Time unit: days since 2020-01-01`.
    pub fn time_units(&self) -> Option<String> {
        self.0.iter().find_map(|note| {
            let text = note.text.to_lowercase();
            let is_filler = |word: &&str| ["all", "the", "column", "1"].contains(word);
            let mut after_time = words(&text).skip_while(is_filler);
            after_time.next().filter(|word| ["time", "times", "tijd"].contains(word))?;
            let unit = after_time.find(|word| !["in", "is", "are", "unit", "units"].contains(word));
            let unit = time_unit_named(unit?)?;
            let since =
                text.split_once(" since ").map(|(_, date)| date.trim_end_matches([')', ']', '.']));
            let date = since.filter(|date| date.starts_with(|first: char| first.is_ascii_digit()));
            Some(date.map_or(unit.into(), |date| format!("{unit} since {date}")))
        })
    }

    /// The numbers in lines that speak of missing values.
    pub fn gap_codes(&self) -> Vec<f64> {
        let notes = self
            .mentioning(&["missing", "nodata", "no data", "no_data", "fill", "ontbrek", "fehl"]);
        let words =
            notes.flat_map(|note| note.text.split([' ', ':', '=', ',', ';', '\t', '(', ')']));
        let numbers = words.filter_map(|word| number(word.trim_end_matches('.')));
        // A small positive number is more likely a count of the gaps.
        numbers.filter(|code| !(0.0..99.0).contains(code)).collect()
    }

    /// The line that explains a column, as in `RH = rain (in 0.1 mm)`.
    pub fn legend_of(&self, column: &str) -> Option<&Excerpt> {
        self.0.iter().find(|note| {
            let rest = note.text.strip_prefix(column).map(str::trim_start);
            rest.is_some_and(|rest| rest.starts_with([':', '=']))
        })
    }
}
