//! Reading values out of the XML tree, with messages that point into the file.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fmt::Display;

use super::environment::Expander;
use super::limits::NAME_BYTES;
use super::xml::{self, Element};
use super::{Located, Source, vocabulary};
use crate::error::{Error, ErrorCode, Position, Quoted, Result, nearest};
use crate::memory;

/// A generated file can repeat one mistake thousands of times, so warnings have a limit.
const MOST_WARNINGS: usize = 100;

/// An estimate of the memory that the parsed configuration takes for an element, besides its text.
const BYTES_PER_ELEMENT: usize = 128;

pub struct Document<'a> {
    source: &'a Source,
    elements: Vec<Element<'a>>,
    expander: RefCell<Expander>,
    warnings: RefCell<HashSet<String>>,
}

impl<'a> Document<'a> {
    pub fn parse(source: &'a Source, text: &'a str) -> Result<Self> {
        let elements = xml::parse(source, text)?;
        let bytes = |element: &Element| BYTES_PER_ELEMENT + element.text.len();
        memory::ensure_room(elements.iter().map(bytes).sum(), xml::READING)
            .map_err(|error| error.at(source.name()))?;
        Ok(Self { source, elements, expander: RefCell::default(), warnings: RefCell::default() })
    }

    pub fn root(&'a self) -> Node<'a> {
        Node { document: self, index: 0, keeps_placeholders: false }
    }
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    document: &'a Document<'a>,
    index: usize,
    keeps_placeholders: bool,
}

impl<'a> Node<'a> {
    fn element(self) -> &'a Element<'a> {
        &self.document.elements[self.index]
    }

    /// The same element, in whose texts and children `{{column}}` is left as it is.
    pub fn keeping_placeholders(self) -> Self {
        Self { keeps_placeholders: true, ..self }
    }

    pub fn source(self) -> &'a Source {
        self.document.source
    }

    pub fn tag(self) -> &'a str {
        self.element().name
    }

    pub fn position(self) -> Position {
        self.element().position
    }

    pub fn locate<T>(self, value: T) -> Located<T> {
        let position = self.position();
        Located { value, position }
    }

    pub fn error(self, code: ErrorCode, message: impl Into<String>) -> Error {
        self.source().error(self.position(), code, message)
    }

    pub fn invalid(self, message: impl Into<String>) -> Error {
        self.error(ErrorCode::InvalidInput, message)
    }

    /// See [`Source::tolerate`].
    pub fn tolerate<T>(self, result: Result<T>) -> Result<Option<T>> {
        self.source().tolerate(result)
    }

    /// Warns at this element. Each message is given once, at the first place where it applies.
    pub fn warn(self, message: impl Display) {
        self.warn_at(self.position(), message);
    }

    pub fn warn_at(self, position: Position, message: impl Display) {
        let mut given = self.document.warnings.borrow_mut();
        if given.len() < MOST_WARNINGS && given.insert(message.to_string()) {
            self.source().warn(position, message);
            if given.len() == MOST_WARNINGS {
                self.source().warn(position, "further warnings about this file are left out");
            }
        }
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let end = self.element().end;
        let child_at = move |index| (index < end).then_some(Self { index, ..self });
        std::iter::successors(child_at(self.index + 1), move |child| child_at(child.element().end))
    }

    pub fn all(self, tag: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.tag() == tag)
    }

    /// Parses each child with this tag. A check leaves out those that have errors.
    pub fn parse_all<T>(self, tag: &str, parse: impl Fn(Self) -> Result<T>) -> Result<Vec<T>> {
        self.all(tag).filter_map(|child| self.tolerate(parse(child)).transpose()).collect()
    }

    /// The child with this tag, if there is one. A second is an error, unless it has the same value.
    pub fn optional(self, tag: &str) -> Result<Option<Self>> {
        let mut found = self.all(tag);
        let Some(first) = found.next() else {
            return Ok(None);
        };
        let is_value = |node: Self| node.children().next().is_none();
        let written = |node: Self| node.element().text.trim();
        let repeats = |node| is_value(first) && is_value(node) && written(node) == written(first);
        if let Some(second) = found.find(|&node| !repeats(node)) {
            let shown = |node: Self| match is_value(node) {
                true => format!("<{tag}> {}", Quoted(written(node))),
                false => format!("<{tag}>"),
            };
            let (parent, line) = (self.tag(), first.position().line);
            let (here, there) = (shown(second), shown(first));
            let message =
                format!("<{parent}> has {here} here and {there} on line {line}. Keep one");
            self.source().refuse(second.invalid(message).against(first.position()))?;
        }
        Ok(Some(first))
    }

    pub fn grandchild(self, outer: &str, inner: &str) -> Result<Option<Self>> {
        self.optional(outer)?.map_or(Ok(None), |child| child.optional(inner))
    }

    pub fn required(self, tag: &str) -> Result<Self> {
        self.optional(tag)?.ok_or_else(|| {
            let name = self.raw_attribute("name");
            let name = name.map_or(String::new(), |name| format!(" name={}", Quoted(name)));
            self.invalid(format!("<{}{name}> has no <{tag}>. Add one", self.tag()))
        })
    }

    /// The element's text, with variables expanded and without white space around it.
    pub fn text(self) -> Result<String> {
        Ok(self.expand(&self.element().text)?.trim().to_owned())
    }

    /// The text of a child, if it is there and not empty.
    pub fn optional_text(self, tag: &str) -> Result<Option<Located<String>>> {
        let Some(child) = self.optional(tag)? else { return Ok(None) };
        let text = child.text()?;
        Ok((!text.is_empty()).then(|| child.locate(text)))
    }

    /// The meaning of the word in a child, if that is there.
    pub fn choice<T: Copy>(self, tag: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.optional_text(tag)?
            .map(|word| self.meaning(format_args!("<{tag}>"), word, choices))
            .transpose()
    }

    /// As [`Self::choice`], for the word in an attribute.
    pub fn attribute_choice<T: Copy>(self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.attribute(name)?.map(|word| self.meaning(name, self.locate(word), choices)).transpose()
    }

    fn meaning<T: Copy>(
        self,
        what: impl Display,
        word: Located<String>,
        choices: &[(&str, T)],
    ) -> Result<T> {
        let found = choices.iter().find(|(known, _)| *known == word.value.trim());
        found.map(|&(_, meaning)| meaning).ok_or_else(|| {
            let words = choices.iter().map(|(known, _)| *known).collect::<Vec<_>>().join(", ");
            let message =
                format!("{what} {} is not known. Write one of {words}", Quoted(&word.value));
            self.source().error(word.position, ErrorCode::NotImplemented, message)
        })
    }

    /// An attribute that is false unless it is there.
    pub fn flag(self, name: &str) -> Result<bool> {
        let Some(word) = self.attribute(name)? else { return Ok(false) };
        match word.trim() {
            "false" | "0" => Ok(false),
            "true" | "1" => Ok(true),
            other => {
                let message = format!("{name} is {}. Write \"true\" or \"false\"", Quoted(other));
                Err(self.invalid(message))
            }
        }
    }

    /// The text of a child that must hold a name.
    pub fn required_name(self, tag: &str) -> Result<Located<String>> {
        let child = self.required(tag)?;
        child.checked_name(child.text()?, format_args!("<{tag}>"))
    }

    /// An attribute that must hold a name.
    pub fn name_attribute(self, attribute: &str) -> Result<Located<String>> {
        let name = self.attribute(attribute)?.unwrap_or_default();
        let what = format_args!("the {attribute} of <{}>", self.tag());
        self.checked_name(name.trim().to_owned(), what)
    }

    fn checked_name(self, name: String, what: impl Display) -> Result<Located<String>> {
        if name.is_empty() {
            Err(self.invalid(format!("{what} is missing or empty. Fill it in")))
        } else if name.len() > NAME_BYTES {
            Err(self.invalid(format!(
                "{what} is longer than the limit of {NAME_BYTES} bytes: {}. Shorten it",
                Quoted(&name)
            )))
        } else {
            Ok(self.locate(name))
        }
    }

    /// An attribute with variables expanded, and otherwise as written.
    pub fn attribute(self, name: &str) -> Result<Option<String>> {
        let value = self.raw_attribute(name);
        value.map(|value| self.expand(value)).transpose()
    }

    fn raw_attribute(self, name: &str) -> Option<&'a str> {
        let mut attributes = self.element().attributes().iter();
        attributes.find_map(|(key, value)| (key == name).then_some(value.as_str()))
    }

    fn expand(self, text: &str) -> Result<String> {
        let expanded = self.document.expander.borrow_mut().expand(text, |name| {
            self.warn(format_args!(
                "the environment variable {} is not set, so it counts as empty",
                Quoted(name)
            ));
        });
        let fill = |text| {
            if self.keeps_placeholders { Ok(text) } else { self.source().placeholders.fill(text) }
        };
        expanded.and_then(fill).map_err(|error| self.invalid(error.to_string()))
    }

    /// Warns of unknown names in this element and all below it, and refuses reserved ones.
    pub fn check_vocabulary(self, parent: &str, declares_extensions: bool) -> Result<()> {
        let known = vocabulary::of(parent, self.tag());
        let report_unknown = |node: Self, name: &str, kind: &str, choices: &[&'static str]| {
            let what = format!("{kind} {} in <{}>", Quoted(name), self.tag());
            if known.reserved.contains(&name) {
                let message = format!("the {what} is not supported by this version. Remove it");
                return self.source().refuse(node.error(ErrorCode::NotImplemented, message));
            }
            match nearest(name, choices.iter().copied()) {
                Some(near) => node.warn(format_args!(
                    "unknown {what} is ignored. The nearest known name is \"{near}\""
                )),
                None => node.warn(format_args!("unknown {what} is ignored")),
            }
            Ok(())
        };
        if !declares_extensions {
            self.warn_of_extensions(known.attributes);
        }
        let text = self.element().text.trim();
        if !known.children.is_empty() && !text.is_empty() {
            self.warn(format_args!("the text {} in <{}> is ignored", Quoted(text), self.tag()));
        }
        for (name, _) in self.element().attributes() {
            if !known.attributes.contains(&name.as_str()) {
                report_unknown(self, name, "attribute", known.attributes)?;
            }
        }
        for child in self.children() {
            if known.children.contains(&child.tag()) {
                child.check_vocabulary(self.tag(), declares_extensions)?;
            } else {
                report_unknown(child, child.tag(), "element", known.children)?;
            }
        }
        Ok(())
    }

    /// Warns if this element, or one of its `known` attributes, is one that DIMR would ignore.
    fn warn_of_extensions(self, known: &[&str]) {
        let attributes = self.element().attributes().iter().map(|(name, _)| name.as_str());
        let names = attributes.filter(|name| known.contains(name)).chain([self.tag()]);
        for name in names.filter(|name| vocabulary::is_extension(name)) {
            let name = if name == self.tag() { format!("<{name}>") } else { name.to_owned() };
            self.warn(format_args!(
                "DIMR would ignore {name}. Write <fileVersion>2.0</fileVersion>, which it refuses"
            ));
        }
    }
}
