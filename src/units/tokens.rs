//! The text of a unit, cut into words, numbers and signs where UDUNITS would cut it.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Word,
    Number,
    /// `/` or `per`.
    Divide,
    /// Spaces, or a sign for multiplying.
    Multiply,
    Open,
    Close,
    Other,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    /// The token's text without its power.
    pub base: &'a str,
    /// The power as written, such as `2`, `^-1` or `³`. Empty if there is none.
    pub power: &'a str,
}

const SUPERSCRIPTS: &str = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹";

impl Token<'_> {
    pub fn text(&self) -> String {
        format!("{}{}", self.base, self.power)
    }

    /// The power in plain digits, such as `-1`.
    pub fn exponent(&self) -> String {
        let plain = |sign| SUPERSCRIPTS.chars().zip("+-0123456789".chars()).find(|it| it.0 == sign);
        let signs = self.power.trim_start_matches(['^', '*', ' ']).chars();
        signs.map(|sign| plain(sign).map_or(sign, |(_, plain)| plain)).collect()
    }

    pub fn is_inverse(&self) -> bool {
        self.exponent().starts_with('-')
    }
}

fn is_letter(sign: char) -> bool {
    sign.is_alphabetic() || "_°˚℃℉".contains(sign)
}

/// The bytes at the start of `text` whose characters pass `test`.
fn span(text: &str, test: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(test).len()
}

/// The bytes of a leading integer with an optional sign, or 0.
fn integer_length(text: &str) -> usize {
    let sign = usize::from(text.starts_with(['+', '-']));
    match span(&text[sign..], |next| next.is_ascii_digit()) {
        0 => 0,
        digits => sign + digits,
    }
}

fn number_length(text: &str) -> usize {
    let mut length = integer_length(text);
    if let Some(fraction) = text[length..].strip_prefix('.') {
        let digits = span(fraction, |next| next.is_ascii_digit());
        length += if digits > 0 { 1 + digits } else { 0 };
    }
    match text[length..].strip_prefix(['e', 'E']).map(integer_length) {
        Some(digits @ 1..) if length > 0 => length + 1 + digits,
        _ => length,
    }
}

/// The bytes of a leading power. Forms that UDUNITS misreads, as in `s -1` and `m^1/2`, count too.
fn power_length(text: &str) -> usize {
    let mark = ["^", "**"].iter().find(|mark| text.starts_with(**mark)).map(|mark| mark.len());
    let mark = mark.unwrap_or(usize::from(text.starts_with(" -")));
    let end = match integer_length(&text[mark..]) {
        0 => return span(text, |next| SUPERSCRIPTS.contains(next)),
        digits => mark + digits,
    };
    let (whole, rest) = (text[mark..end].trim_start_matches('-'), &text[end..]);
    let is_in_word = |next: char| is_letter(next) || next.is_ascii_digit();
    let after_root = rest.strip_prefix("/2").or(rest.strip_prefix("/3"));
    let is_root = whole == "1" && after_root.is_some_and(|after| !after.starts_with(is_in_word));
    match rest.strip_prefix('.').map(|fraction| span(fraction, |next| next.is_ascii_digit())) {
        Some(digits @ 1..) => end + 1 + digits,
        _ if is_root => end + 2,
        _ => end,
    }
}

fn first_token(text: &str, sign: char) -> Token<'_> {
    let is_multiplying = |next: char| next.is_whitespace() || "*·".contains(next);
    let (kind, length) = match sign {
        '/' => (Kind::Divide, 1),
        '(' => (Kind::Open, 1),
        ')' => (Kind::Close, 1),
        '%' | '‰' => (Kind::Word, sign.len_utf8()),
        _ if is_letter(sign) => {
            // Digits belong to a word only between letters, as in `H2O`.
            let run = &text[..span(text, |next| is_letter(next) || next.is_ascii_digit())];
            let word = run.trim_end_matches(|last: char| last.is_ascii_digit());
            (if word.eq_ignore_ascii_case("per") { Kind::Divide } else { Kind::Word }, word.len())
        }
        _ if number_length(text) > 0 => (Kind::Number, number_length(text)),
        '.' | '-' => (Kind::Multiply, 1),
        _ if is_multiplying(sign) => (Kind::Multiply, span(text, is_multiplying)),
        _ => (Kind::Other, sign.len_utf8()),
    };
    let (base, rest) = text.split_at(length);
    let can_be_raised = matches!(kind, Kind::Word | Kind::Number | Kind::Close);
    Token { kind, base, power: &rest[..if can_be_raised { power_length(rest) } else { 0 }] }
}

/// Splits a unit into tokens. Spaces around a `/` and just inside brackets are left out.
pub fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::<Token>::new();
    let is_space = |token: &Token| token.base.trim().is_empty();
    while let Some(sign) = text.chars().next() {
        let token = first_token(text, sign);
        text = &text[token.base.len() + token.power.len()..];
        if matches!(token.kind, Kind::Divide | Kind::Close) {
            tokens.pop_if(|last| is_space(last));
        }
        let is_start =
            tokens.last().is_none_or(|last| matches!(last.kind, Kind::Divide | Kind::Open));
        if !(is_start && is_space(&token)) {
            tokens.push(token);
        }
    }
    tokens
}
