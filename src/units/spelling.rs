//! Rewrites a unit as a modeller writes it into the text, or possible texts, that UDUNITS needs.

use super::tokens::{Kind, Token, tokens};
use super::vocabulary::{self as words, HOMONYMS};
use crate::error::{Error, Quoted, Result};

/// A part of a unit that can be read in several ways. Equal ambiguities are resolved alike.
#[derive(Clone, PartialEq, Eq)]
pub struct Ambiguity {
    /// The word or the unit that is ambiguous.
    subject: String,
    /// What to write instead.
    pub advice: &'static str,
    pub options: usize,
}

enum Part {
    Certain(String),
    Ambiguous { ambiguity: Ambiguity, options: Vec<String> },
}

/// A unit, rewritten for UDUNITS.
#[derive(Default)]
pub struct Spelling {
    parts: Vec<Part>,
    /// The substances that the unit names, as in `mg N/l`. They are left out of the text.
    pub substances: Vec<String>,
    /// The vertical datum that the unit names, as in `m NAP`. It is left out of the text.
    pub datum: Option<&'static str>,
}

impl Spelling {
    pub fn of(written: &str) -> Result<Self> {
        let text = words::PHRASES.iter().fold(written.to_owned(), |text, (old, new)| {
            let is_whole = |at: usize| {
                old.ends_with(' ') || !text[at + old.len()..].starts_with(char::is_alphabetic)
            };
            if text.find(old).is_some_and(is_whole) { text.replacen(old, new, 1) } else { text }
        });
        let tokens = tokens(&text);
        // A unit with an origin or a logarithm is in UDUNITS' own syntax already.
        let marks = ["@", "since", "after", "from", "ref", "re"];
        let is_mark = |word: &str| marks.iter().any(|mark| word.eq_ignore_ascii_case(mark));
        if tokens.iter().any(|token| is_mark(token.base)) {
            return Ok(Self { parts: vec![Part::Certain(text.clone())], ..Self::default() });
        } else if tokens.iter().any(|token| token.power.contains(['.', '/'])) {
            return Err(Error::invalid(format!(
                "{} has a fractional power, which UDUNITS misreads. Write both units alike, and \
                 convert with <scale>",
                Quoted(written)
            )));
        }
        let has_grains = tokens.iter().any(|token| words::BESIDE_GRAINS.contains(&token.base));
        let mut parser = Parser { written, rest: &tokens, has_grains, spelling: Self::default() };
        while !parser.rest.is_empty() {
            parser.product();
            parser.copy_next();
        }
        Ok(parser.spelling)
    }

    pub fn ambiguities(&self) -> impl Iterator<Item = &Ambiguity> {
        self.parts.iter().filter_map(|part| match part {
            Part::Certain(_) => None,
            Part::Ambiguous { ambiguity, .. } => Some(ambiguity),
        })
    }

    /// The text for UDUNITS. `choose` gives the index of the option to take for each ambiguity.
    pub fn text(&self, choose: impl Fn(&Ambiguity) -> usize) -> String {
        let texts = self.parts.iter().map(|part| match part {
            Part::Certain(text) => text.as_str(),
            Part::Ambiguous { ambiguity, options } => &options[choose(ambiguity)],
        });
        texts.collect()
    }
}

/// A recursive-descent parser that appends its output to `spelling`.
struct Parser<'a> {
    written: &'a str,
    rest: &'a [Token<'a>],
    has_grains: bool,
    spelling: Spelling,
}

impl<'a> Parser<'a> {
    fn put(&mut self, text: impl Into<String>) {
        self.spelling.parts.push(Part::Certain(text.into()));
    }

    fn ambiguous(subject: &str, options: &[&str], advice: &'static str) -> Part {
        let ambiguity = Ambiguity { subject: subject.to_owned(), advice, options: options.len() };
        Part::Ambiguous { ambiguity, options: options.iter().map(|&it| it.to_owned()).collect() }
    }

    fn put_one_of(&mut self, subject: &str, options: &[&str], advice: &'static str) {
        self.spelling.parts.push(Self::ambiguous(subject, options, advice));
    }

    fn next(&mut self) -> Option<Token<'a>> {
        self.rest.split_off_first().copied()
    }

    fn copy_next(&mut self) {
        if let Some(token) = self.next() {
            self.put(token.text());
        }
    }

    /// The word that comes next, if any, after a space or another sign for multiplying.
    fn peek_word(&self) -> Option<Token<'a>> {
        let next = self.rest.iter().find(|token| token.kind != Kind::Multiply);
        next.filter(|token| token.kind == Kind::Word).copied()
    }

    fn skip_to_word(&mut self) {
        while self.rest.first().is_some_and(|token| token.kind == Kind::Multiply) {
            self.next();
        }
    }

    /// Parses factors up to a closing bracket, or the end.
    fn product(&mut self) {
        // Whether a unit has been read, and not only numbers.
        let mut has_unit = false;
        while let Some(&token) = self.rest.first().filter(|token| token.kind != Kind::Close) {
            match token.kind {
                Kind::Divide => self.denominator(has_unit),
                Kind::Number if has_unit => self.number_after_unit(token),
                _ => self.factor(false),
            }
            has_unit |= matches!(token.kind, Kind::Word | Kind::Open);
        }
    }

    /// Parses what follows a `/`. UDUNITS divides by the first factor only, and reads `kg/m2 s` as
    /// `kg s/m2`, so further factors are ambiguous, except in a period such as `mm/3 h`.
    fn denominator(&mut self, has_unit: bool) {
        self.next();
        self.put("/");
        let start = self.spelling.parts.len();
        let is_period = has_unit && self.rest.first().is_some_and(|it| it.kind == Kind::Number);
        self.factor(true);
        let mut further = 0;
        while self.peek_word().is_some_and(|word| !word.is_inverse()) {
            self.skip_to_word();
            self.put(" ");
            self.factor(true);
            further += 1;
        }
        if is_period && further == 1 {
            self.spelling.parts.insert(start, Part::Certain("(".into()));
            self.put(")");
        } else if further > 0 {
            let advice = "it is not clear how much stands under the \"/\". Add brackets, as in \
                          \"kg/(m2 s)\" or \"(m3/s) d\"";
            self.spelling.parts.insert(start, Self::ambiguous(self.written, &["", "("], advice));
            self.put_one_of(self.written, &["", ")"], advice);
        }
    }

    fn number_after_unit(&mut self, number: Token<'a>) {
        self.next();
        let is_count = number.text().bytes().all(|byte| byte.is_ascii_digit());
        if is_count && self.peek_word().is_some_and(|word| word.exponent() == "-1") {
            // As in `mm 3h-1`.
            self.put(format!("({}^-1) ", number.base));
            return self.skip_to_word();
        }
        let advice = "a number after a unit may multiply the unit or the values. Put it in front, as \
                      in \"0.1 mm\" for tenths of a millimetre";
        let [times, inverse] = [1, -1].map(|power| format!("(({})^{power})", number.text()));
        self.put_one_of(&number.text(), &[&times, &inverse], advice);
    }

    fn factor(&mut self, is_denominator: bool) {
        let Some(token) = self.next() else { return };
        match token.kind {
            Kind::Open => {
                self.put("(");
                self.product();
                self.copy_next();
            }
            Kind::Word => self.word(token, is_denominator),
            // UDUNITS takes no spaces around a `*`.
            Kind::Multiply => self.put(" "),
            _ => self.put(token.text()),
        }
    }

    fn word(&mut self, token: Token<'a>, is_denominator: bool) {
        let coming = self.peek_word().filter(|_| token.power.is_empty());
        if let Some(second) = coming
            && self.two_words(token.base, second, is_denominator)
        {
            self.skip_to_word();
            self.next();
            return;
        } else if self.labelled_word(token) {
            return;
        }
        let word = token.base;
        if let Some([first, second]) = words::run_together(word).filter(|_| token.is_inverse()) {
            let advice =
                "two symbols may have run together. Put a space between them, as in \"m s-1\"";
            let subject = format!("{word} in {}", self.written);
            self.put_one_of(&subject, &[word, &format!("{first} {second}")], advice);
        } else if let Some(homonym) = HOMONYMS.iter().find(|it| it.words.contains(&word)) {
            self.put_one_of(homonym.words[0], homonym.meanings, homonym.advice);
        } else if ["Mm", "Gm"].contains(&word) && token.exponent() == "3" {
            // To UDUNITS, the prefix is cubed too.
            return self.put(if word == "Mm" { "(1e6 m3)" } else { "(1e9 m3)" });
        } else if !self.has_grains && ["gr", "kgr", "mgr", "ugr", "µgr", "μgr"].contains(&word) {
            self.put(word.trim_end_matches('r'));
        } else {
            self.put(words::meaning(word).or(words::degrees(word)).unwrap_or(word));
        }
        self.put_power(token);
    }

    fn put_power(&mut self, token: Token<'a>) {
        if !token.power.is_empty() {
            // UDUNITS takes no word straight after a power with a `^`.
            let is_joined = self.rest.first().is_some_and(|next| next.kind == Kind::Word);
            self.put(format!("^{}{}", token.exponent(), if is_joined { " " } else { "" }));
        }
    }

    /// Appends two words that make one unit, such as `degrees C`. Returns false if these do not.
    fn two_words(&mut self, first: &str, second: Token<'a>, is_denominator: bool) -> bool {
        let degrees = match words::is_degree(first) {
            true => words::after_degree(second.base).or(words::degrees(second.base)),
            false => words::after_degree(first)
                .filter(|_| first.len() > 5 && words::is_degree(second.base)),
        };
        let power = match first {
            "square" | "sq" => Some(2),
            "cubic" | "cu" => Some(3),
            _ => None,
        };
        if let Some(unit) = degrees {
            self.put(unit);
            self.put_power(second);
        } else if let Some(power) = power {
            self.put(format!("({}^{power})", second.base));
            self.put_power(second);
        } else if !(is_denominator && second.base == "C") && self.note_label(first, &second.text())
        {
            // In `J/kg C`, the C is no carbon.
            self.put(first);
        } else {
            return false;
        }
        true
    }

    /// Appends the unit in a word with a substance or datum, such as `gN` or `mNAP`, if it is one.
    fn labelled_word(&mut self, token: Token<'a>) -> bool {
        let text = token.text();
        for unit in words::MASSES_AND_MOLES.into_iter().chain(words::LENGTHS) {
            let label =
                |text: &'_ str| Some(text.strip_prefix(unit)?.trim_start_matches('_').to_owned());
            if label(&text).is_some_and(|label| self.note_label(unit, &label)) {
                self.put(unit);
                return true;
            } else if token.is_inverse()
                && label(token.base).is_some_and(|label| self.note_label(unit, &label))
            {
                self.put(unit);
                self.put_power(token);
                return true;
            }
        }
        false
    }

    /// Notes the substance or the datum that follows a unit. False if `label` is neither.
    fn note_label(&mut self, unit: &str, label: &str) -> bool {
        if words::MASSES_AND_MOLES.contains(&unit) && words::SUBSTANCES.contains(&label) {
            self.spelling.substances.push(label.to_uppercase());
            return true;
        }
        let datum = words::DATUMS.into_iter().find(|datum| datum.eq_ignore_ascii_case(label));
        let Some(datum) = datum.filter(|_| words::LENGTHS.contains(&unit)) else { return false };
        self.spelling.datum = match datum {
            words::ANY_DATUM => None,
            "asl" | "amsl" => Some("MSL"),
            _ => Some(datum),
        };
        true
    }
}
