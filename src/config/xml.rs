//! XML text to a flat tree that borrows from it. Knows nothing of DIMR's elements.

use std::borrow::Cow;

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::Source;
use super::limits::{ATTRIBUTES, DEPTH, ELEMENTS};
use crate::error::{Error, ErrorCode, Position, Quoted, Result};
use crate::{memory, text};

/// The task that an out-of-memory message names.
pub const READING: &str = "reading the configuration";

/// An element in the flat list of a document. Its descendants follow it, up to the index `end`.
pub struct Element<'a> {
    /// Without a namespace prefix.
    pub name: &'a str,
    pub text: Cow<'a, str>,
    /// Boxed to keep an element small: those of items have no attributes, and are most of a large file.
    attributes: Option<Box<Attributes>>,
    pub position: Position,
    pub end: usize,
}

/// Names and values.
struct Attributes(Vec<(String, String)>);

impl Element<'_> {
    pub fn attributes(&self) -> &[(String, String)] {
        self.attributes.as_ref().map_or(&[], |attributes| &attributes.0)
    }
}

/// Every element in document order. The first is the root.
pub fn parse<'a>(source: &Source, text: &'a str) -> Result<Vec<Element<'a>>> {
    build(source, text).or_else(|error| {
        if error.code() == ErrorCode::Xml {
            text::check_for_conflict(&source.name(), text)?;
        }
        Err(error)
    })
}

/// The offset of the first element past the limit. This is a pass of its own, which allocates no tree.
fn excess_element(text: &str) -> Option<usize> {
    text.bytes().filter(|&byte| byte == b'<').nth(ELEMENTS)?;
    let (mut reader, mut count, mut depth) = (Reader::from_str(text), 0, 0);
    while depth <= DEPTH {
        let start = reader.buffer_position() as usize;
        match reader.read_event().ok()? {
            Event::Start(_) => (count, depth) = (count + 1, depth + 1),
            Event::Empty(_) => count += 1,
            Event::End(_) => depth -= 1,
            Event::Eof => break,
            _ => {}
        }
        if count > ELEMENTS {
            return Some(start);
        }
    }
    None
}

fn build<'a>(source: &Source, text: &'a str) -> Result<Vec<Element<'a>>> {
    let mut builder = Builder {
        source,
        text,
        offset: 0,
        position: Position { line: 1, column: 1 },
        elements: Vec::new(),
        open: Vec::new(),
    };
    if let Some(offset) = text.find('\0') {
        builder.advance(offset);
        return Err(builder.malformed("it holds a NUL byte"));
    } else if let Some(offset) = excess_element(text) {
        builder.advance(offset);
        return Err(builder.past_limit(ELEMENTS, "elements, of which an item takes 3"));
    }
    let mut reader = Reader::from_str(text);
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event();
        builder.advance(start);
        match event {
            Ok(Event::Start(tag)) => builder.open(&tag)?,
            Ok(Event::Empty(tag)) => {
                builder.open(&tag)?;
                builder.close();
            }
            Ok(Event::End(_)) => builder.close(),
            Ok(Event::Text(text)) => builder.append(text.xml10_content())?,
            Ok(Event::CData(text)) => builder.append(text.xml10_content())?,
            Ok(Event::GeneralRef(reference)) => builder.append_reference(&reference)?,
            Ok(Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_)) => {}
            Ok(Event::Eof) => return builder.finish(),
            Err(reason) => {
                builder.advance(reader.error_position() as usize);
                return Err(builder.malformed(reason));
            }
        }
    }
}

struct Builder<'s, 'a> {
    source: &'s Source,
    text: &'a str,
    offset: usize,
    position: Position,
    elements: Vec<Element<'a>>,
    open: Vec<usize>,
}

impl<'a> Builder<'_, 'a> {
    fn advance(&mut self, to: usize) {
        let Some(passed) = self.text.get(self.offset..to) else {
            return;
        };
        for (index, character) in passed.char_indices() {
            let rest = &self.text[self.offset + index..];
            if character == '\n' || (character == '\r' && !rest.starts_with("\r\n")) {
                self.position.line += 1;
                self.position.column = 1;
            } else {
                self.position.column += 1;
            }
        }
        self.offset = to;
    }

    fn malformed(&self, reason: impl std::fmt::Display) -> Error {
        let excerpt = |text: &str, length| -> String {
            let line = text.chars().take_while(|c| !matches!(c, '\r' | '\n'));
            line.take(length).collect()
        };
        let reason = excerpt(&reason.to_string(), 200);
        let message = match excerpt(self.text[self.offset..].trim_start(), 60).as_str() {
            "" => format!("not well-formed XML: {reason}. Correct the file"),
            here => {
                format!("not well-formed XML at {}: {reason}. Correct the file there", Quoted(here))
            }
        };
        self.source.error(self.position, ErrorCode::Xml, message)
    }

    fn past_limit(&self, limit: usize, what: &str) -> Error {
        let message =
            format!("more than the limit of {limit} {what}. Check that this is the right file");
        self.source.invalid(self.position, message)
    }

    fn open(&mut self, tag: &BytesStart<'_>) -> Result<()> {
        if self.open.is_empty() && !self.elements.is_empty() {
            return Err(self.malformed("a second root element"));
        } else if self.open.len() == DEPTH {
            return Err(self.past_limit(DEPTH, "levels of nesting"));
        }
        // The tag's own copy of its name does not live as long as the text.
        let name_end = self.offset + 1 + tag.name().into_inner().len();
        let name = &self.text[name_end - tag.local_name().into_inner().len()..name_end];
        if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(self.malformed("\"<\" starts no element; in text, write &lt;"));
        }
        let attributes = self.attributes(tag)?;
        let copied_bytes = attributes.as_ref().map_or(0, |it| tag.len() + 256 * it.0.len());
        memory::ensure_room(copied_bytes, READING)
            .and_then(|()| memory::reserve(&mut self.elements, 1, READING))
            .map_err(|error| error.at(self.source.name()))?;
        self.open.push(self.elements.len());
        let (text, position) = (Cow::Borrowed(""), self.position);
        self.elements.push(Element { name, text, attributes, position, end: 0 });
        Ok(())
    }

    fn attributes(&self, tag: &BytesStart<'_>) -> Result<Option<Box<Attributes>>> {
        let mut attributes = Vec::new();
        for (count, attribute) in tag.attributes().enumerate() {
            if count == ATTRIBUTES {
                return Err(self.past_limit(ATTRIBUTES, "attributes on one element"));
            }
            let attribute = attribute.map_err(|reason| self.malformed(reason))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|reason| self.malformed(reason))?;
            if attribute.key.as_namespace_binding().is_none() {
                let name = attribute.key.local_name().into_inner();
                attributes.push((name.to_owned(), value.into_owned()));
            }
        }
        Ok((!attributes.is_empty()).then(|| Box::new(Attributes(attributes))))
    }

    fn close(&mut self) {
        if let Some(index) = self.open.pop() {
            self.elements[index].end = self.elements.len();
        }
    }

    fn append(&mut self, text: Cow<'a, str>) -> Result<()> {
        let is_blank = text.trim().is_empty();
        let Some(&index) = self.open.last() else {
            return match is_blank {
                true => Ok(()),
                false => Err(self.malformed("text outside the root element")),
            };
        };
        let held = &mut self.elements[index].text;
        if !held.is_empty() {
            held.to_mut().push_str(&text);
        } else if !is_blank {
            *held = text;
        }
        Ok(())
    }

    /// Only XML's own five entities and character numbers: a DTD is never expanded.
    fn append_reference(&mut self, reference: &BytesRef<'_>) -> Result<()> {
        let character = reference.resolve_char_ref();
        let text = match character.map_err(|reason| self.malformed(reason))? {
            Some(character) => Cow::Owned(character.to_string()),
            None => quick_xml::escape::resolve_xml_entity(reference)
                .map(Cow::Borrowed)
                .ok_or_else(|| self.malformed("an unknown entity; for \"&\", write &amp;"))?,
        };
        self.append(text)
    }

    fn finish(mut self) -> Result<Vec<Element<'a>>> {
        if let Some(&index) = self.open.last() {
            let Element { name, position, .. } = self.elements[index];
            let message =
                format!("not well-formed XML: the file ends inside <{name}>. Add </{name}>");
            return Err(self.source.error(position, ErrorCode::Xml, message));
        } else if self.elements.is_empty() {
            return Err(self.malformed("the file holds no element"));
        }
        self.elements.shrink_to_fit();
        Ok(self.elements)
    }
}
