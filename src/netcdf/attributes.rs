//! The attributes of a file or of a variable.

use netcdf_reader::{NcAttrValue, NcAttribute, NcVariable};

/// Attributes to write, as names and values.
pub type Attributes = Vec<(String, NcAttrValue)>;

/// Makes text attributes from names and texts, and leaves out those whose text is empty.
pub fn texts<T: Into<String>>(pairs: impl IntoIterator<Item = (&'static str, T)>) -> Attributes {
    let pairs = pairs.into_iter().map(|(name, text)| (name.to_owned(), text.into()));
    let filled = pairs.filter(|(_, text)| !text.is_empty());
    filled.map(|(name, text)| (name, NcAttrValue::Chars(text))).collect()
}

/// The text to write for a value that holds no numbers. Several strings become lines.
pub(super) fn text_of(value: &NcAttrValue) -> String {
    match value {
        NcAttrValue::Strings(texts) => texts.join("\n"),
        _ => value.as_string().unwrap_or_default(),
    }
}

/// Reads the attributes of a file or a variable by name.
pub trait HasAttributes {
    fn attribute_list(&self) -> &[NcAttribute];

    /// A text attribute, without the spaces and NULs that Fortran and C pad it with.
    fn text(&self, name: &str) -> Option<String> {
        let found = self.attribute_list().iter().find(|attribute| attribute.name == name)?;
        Some(found.value.as_string()?.trim_matches([' ', '\0']).to_owned())
    }

    fn numbers(&self, name: &str) -> Vec<f64> {
        let found = self.attribute_list().iter().find(|attribute| attribute.name == name);
        found.and_then(|attribute| attribute.value.as_f64_vec()).unwrap_or_default()
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }
}

impl HasAttributes for NcVariable {
    fn attribute_list(&self) -> &[NcAttribute] {
        &self.attributes
    }
}
