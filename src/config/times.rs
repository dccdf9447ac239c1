//! `<time>`: a first time, a step and a last time, or the name of a file of times.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::document::Node;
use super::{Located, Moment, Timetable};
use crate::error::{Error, ErrorCode, Position, Quoted, Result};
use crate::schedule::Times;
use crate::text::number;
use crate::time::Duration;
use crate::{memory, text};

const FORMS: &str = "Write \"first step last\" in seconds, or as in \
                     \"2020-01-01T00:00 PT10M 2020-02-01\", or the name of a file of times";

/// Reads each file once, however many groups name it.
#[derive(Default)]
pub struct Reader {
    files: HashMap<PathBuf, Timetable>,
}

impl Reader {
    pub fn read(&mut self, node: Node<'_>) -> Result<Located<Timetable>> {
        let text = node.text()?;
        let words: Vec<_> = text.split_whitespace().take(4).collect();
        let numbers: Vec<_> = words.iter().map_while(|word| number(word)).collect();
        if let [first, step, last, ..] = numbers[..] {
            let shown = format!("<time> {}", Quoted(&text));
            if !(first.is_finite() && step.is_finite() && step > 0.0) {
                let problem = "needs a finite first time and a step above 0";
                return Err(node.invalid(format!("{shown} {problem}. {FORMS}")));
            } else if words.len() > 3 {
                node.warn(format!("{shown} means \"first step last\": what follows is ignored"));
            }
            if last < first {
                node.warn(format_args!("{shown} ends before it begins, so the group runs once"));
            }
            return Ok(node.locate(Timetable::Seconds(Times::Regular { first, step, last })));
        } else if let Some(timetable) = with_dates(&words) {
            return Ok(node.locate(timetable));
        }
        let path = node.source().find(&text, Path::is_file);
        let path = path.map_err(|searched| diagnose(node, &text, &words, &searched))?;
        match self.read_file(path) {
            Ok(times) => Ok(node.locate(times)),
            Err(error) if error.site().is_some() => Err(error),
            Err(error) => Err(node.source().locate(node.position(), error)),
        }
    }

    fn read_file(&mut self, path: PathBuf) -> Result<Timetable> {
        if let Some(times) = self.files.get(&path) {
            return Ok(times.clone());
        }
        let bytes = text::read_file(&path).map_err(|error| error.at(path.display()))?;
        let times = parse_file(&path, &text::decode(bytes))?;
        self.files.insert(path, times.clone());
        Ok(times)
    }
}

/// The error for a `<time>` that is neither a range nor a file, by what its author probably meant.
fn diagnose(node: Node<'_>, text: &str, words: &[&str], searched: &str) -> Error {
    const TEMPLATE: &str = "If it is left from a template, fill in its value";
    let is_number = |word: &&str| number(word).is_some();
    let first_other = words.iter().find(|word| !is_number(word));
    let mut code = ErrorCode::InvalidInput;
    let problem = if words.iter().any(|word| !is_number(word) && Moment::parse(word).is_some()) {
        format!(
            "is not a time, a step above 0 and a time. A date has a T, and no space, before its \
             hour. {FORMS}"
        )
    } else if words.iter().any(|word| has_decimal_comma(word)) {
        "has a comma. Use a decimal point, and spaces between the numbers".to_owned()
    } else if first_other.is_none() {
        format!("is not three numbers. {FORMS}")
    } else if let Some(word) = first_other.filter(|_| words.iter().any(is_number)) {
        format!("is not three numbers: {} is a word. {TEMPLATE}. {FORMS}", Quoted(word))
    } else {
        code = ErrorCode::Os;
        format!("is neither three numbers nor a file ({searched}). {TEMPLATE}. {FORMS}")
    };
    node.error(code, format!("<time> {} {problem}", Quoted(text)))
}

fn with_dates(words: &[&str]) -> Option<Timetable> {
    let &[first, step, last] = words else { return None };
    let seconds = || Some(Duration { months: 0, seconds: number(step)? });
    let step = Duration::parse(step).or_else(seconds)?;
    let (first, last) = (Moment::parse(first)?, Moment::parse(last)?);
    let is_sound = step.seconds.is_finite()
        && (step.months > 0 || step.seconds > 0.0)
        && !matches!(first, Moment::Seconds(first) if first.is_infinite());
    is_sound.then_some(Timetable::Range { first, step, last })
}

fn parse_file(path: &Path, text: &str) -> Result<Timetable> {
    let (mut times, mut dates) = (Vec::new(), Vec::new());
    let file = path.display().to_string();
    text::check_for_conflict(&file, text)?;
    let task = format!("reading the times in {file}");
    for (index, line) in text::lines(text).enumerate() {
        let refuse = |word: &str, problem: &str| {
            let before = &line[..word.as_ptr().addr() - line.as_ptr().addr()];
            let position =
                Position { line: index as u32 + 1, column: before.chars().count() as u32 + 1 };
            Error::invalid(format!("{} {problem}", Quoted(word))).in_file(file.clone(), position)
        };
        let words = line.split_whitespace();
        for word in words.take_while(|word| !word.starts_with(['#', '*', '!'])) {
            let date = Moment::parse(word).filter(|moment| matches!(moment, Moment::Date(_)));
            if let Some(date) = date.filter(|_| times.is_empty()) {
                memory::reserve(&mut dates, 1, &task)?;
                dates.push(date);
            } else if dates.is_empty() {
                let time =
                    next_time(word, times.last()).map_err(|problem| refuse(word, &problem))?;
                memory::reserve(&mut times, 1, &task)?;
                times.push(time);
            } else {
                let problem =
                    "is no date, as those before it are. Write one such as 2020-01-31T06:00";
                return Err(refuse(word, problem));
            }
        }
    }
    // The list is copied once more, into an `Rc`.
    memory::ensure_room(size_of_val(&*times) + size_of_val(&*dates), &task)?;
    if !dates.is_empty() {
        return Ok(Timetable::Dates(dates.into()));
    } else if times.len() < 3 {
        let message = format!("a file of times needs 3 or more, not {}. Add times", times.len());
        return Err(Error::invalid(message).at(path.display()));
    }
    Ok(Timetable::Seconds(Times::Listed(times.into())))
}

/// The seconds that a word in a file of times stands for, or what is wrong with it.
fn next_time(word: &str, previous: Option<&f64>) -> std::result::Result<f64, String> {
    match (number(word).filter(|time| time.is_finite()), previous) {
        (Some(time), Some(&previous)) if time <= previous => {
            Err(format!("does not come after {previous}. List rising times only"))
        }
        (Some(time), _) => Ok(time),
        _ if has_decimal_comma(word) => {
            Err("has a comma. Use a decimal point, and one time a line".into())
        }
        _ => Err("is not a time. Write seconds, and # before a comment".into()),
    }
}

fn has_decimal_comma(word: &str) -> bool {
    word.contains(',') && word.split(',').next().and_then(number).is_some()
}
