//! Findings as a compiler prints them, or as JSON.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde_json::json;

use crate::config::{Finding, MOST_FINDINGS, Severity};
use crate::error::Position;
use crate::report::counted;
use crate::text::{decode, lines, read_file};

/// How findings are printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Messages with excerpts of the file.
    Text,
    /// The same text with colours, for a terminal.
    ColouredText,
    /// JSON, for editors and scripts.
    Json,
}

/// Characters shown before and after a position. A generated file may be one long line.
const CONTEXT: usize = 80;

/// Prints findings. `name` and `text` are the configuration's; other files are read for excerpts.
pub fn render(mut findings: Vec<Finding>, name: &str, text: &str, format: Format) -> String {
    findings.sort_by_key(|finding| {
        finding.site.as_ref().map(|site| (site.file != name, site.file.clone(), site.position))
    });
    let errors = findings.iter().filter(|finding| finding.severity == Severity::Error).count();
    let warnings = findings.len() - errors;
    let is_complete = errors.max(warnings) < MOST_FINDINGS;
    if format == Format::Json {
        let problems: Vec<_> = findings.iter().map(|finding| as_json(finding, name)).collect();
        let verdict = json!({
            "format_version": 1, "ok": errors == 0, "errors": errors, "warnings": warnings,
            "complete": is_complete, "problems": problems,
        });
        return format!("{verdict:#}\n");
    }
    let renderer = if format == Format::Text { Renderer::plain() } else { Renderer::styled() };
    let (renderer, mut rendered) = (renderer.term_width(2 * CONTEXT + 20), String::new());
    let mut others = HashMap::new();
    for finding in &findings {
        let text = match &finding.site {
            Some(site) if site.file != name => others.entry(&site.file).or_insert_with(|| {
                read_file(Path::new(&site.file)).map(decode).unwrap_or_default()
            }),
            _ => text,
        };
        rendered += &renderer.render(&[group(finding, text)]);
        rendered += "\n\n";
    }
    let verdict = if errors == 0 { "would start" } else { "would not run as meant" };
    let more = if is_complete { "" } else { ". There may be more" };
    let (errors, warnings) = (counted(errors, "error"), counted(warnings, "warning"));
    format!("{rendered}{name} {verdict}: {errors}, {warnings}{more}\n")
}

fn as_json(finding: &Finding, config_name: &str) -> serde_json::Value {
    let site = finding.site.as_ref();
    json!({
        "severity": finding.severity,
        "file": site.map_or(config_name, |site| &site.file),
        "line": site.map(|site| site.position.line),
        "column": site.map(|site| site.position.column),
        "message": finding.message,
        "conflicts_with": site.and_then(|site| site.other_position),
    })
}

fn group<'a>(finding: &'a Finding, text: &str) -> Group<'a> {
    let level = if finding.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
    let (problem, remedy) = split_off_remedy(&finding.message);
    let mut group = Group::with_title(level.primary_title(problem));
    if let Some(site) = &finding.site {
        let Position { line, column } = site.position;
        // The renderer takes the column from the excerpt, which is right only if that is not cut.
        let path = (column as usize <= CONTEXT + 1).then_some(&site.file);
        let snippet = |position: Position, kind: AnnotationKind, label| {
            let (shown, span) = excerpt(text, position);
            Snippet::source(shown)
                .path(path)
                .line_start(position.line as usize)
                .annotation(kind.span(span).label(label))
        };
        let origin = || Origin::path(&site.file).line(line as usize).char_column(column as usize);
        group = group.elements(path.is_none().then(origin));
        group = group.element(snippet(site.position, AnnotationKind::Primary, None));
        group = group.elements(site.other_position.map(|other_position| {
            snippet(other_position, AnnotationKind::Context, Some("the other one"))
        }));
    }
    group.elements(remedy.map(|remedy| Level::HELP.message(remedy)))
}

/// Splits a message into its first sentence, which states the problem, and the advice after it.
fn split_off_remedy(message: &str) -> (&str, Option<&str>) {
    let mut is_quoted = false;
    for (index, character) in message.char_indices() {
        is_quoted ^= character == '"';
        if let Some(rest) = message[index..].strip_prefix(". ")
            && !is_quoted
            && rest.starts_with(|next: char| next.is_uppercase() || next == '<')
        {
            return (&message[..index], Some(rest));
        }
    }
    (message, None)
}

/// The line around a position, and in it the element or word that starts there.
fn excerpt(text: &str, position: Position) -> (String, Range<usize>) {
    let line = lines(text).nth(position.line as usize - 1).unwrap_or_default();
    let column = position.column as usize - 1;
    let skipped = column.saturating_sub(CONTEXT);
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let mut characters = line.chars().skip(skipped).map(printable);
    let mut shown = if skipped > 0 { "...".to_owned() } else { String::new() };
    shown.extend(characters.by_ref().take(column - skipped));
    let start = shown.len();
    shown.extend(characters.by_ref().take(CONTEXT));
    let rest = &shown[start..];
    let length = match rest.strip_prefix('<').filter(|tag| tag.starts_with(char::is_alphabetic)) {
        Some(_) => element_length(rest),
        None => rest.find(char::is_whitespace).unwrap_or(rest.len()),
    };
    if characters.next().is_some() {
        shown += "...";
    }
    (shown, start..start + length)
}

/// The start tag and, if a value follows it on this line, that and the end tag.
fn element_length(rest: &str) -> usize {
    let tag_end = |from: usize| rest[from..].find('>').map_or(rest.len(), |end| from + end + 1);
    let opened = tag_end(0);
    match rest[opened..].find('<').map(|next| opened + next) {
        Some(next) if rest[next..].starts_with("</") && !rest[..opened].ends_with("/>") => {
            tag_end(next)
        }
        _ => opened,
    }
}
