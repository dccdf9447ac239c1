//! `<regrid>`: how an item's values are taken from the source's grid to the target's.

use super::document::Node;
use crate::error::Result;
use crate::regrid::{Method, Surface};

const METHODS: [(&str, Method); 4] = [
    ("conserve", Method::Conserve),
    ("bilinear", Method::Bilinear),
    ("patch", Method::Patch),
    ("nearest", Method::NearestSource),
];

/// Each array of two holds the source's value and then the target's.
#[derive(Clone, Debug)]
pub struct Regrid {
    /// None to use the stored weights, whatever method made them.
    pub method: Option<Method>,
    pub grid_files: [Option<String>; 2],
    pub weights: Option<String>,
    pub keeps_unmapped: bool,
    pub masks: [Option<String>; 2],
    /// The surface of the grids of models that do not report one.
    pub surface: Option<Surface>,
    pub divides_by_fraction: bool,
}

impl Regrid {
    pub fn method_name(&self) -> &'static str {
        let found = METHODS.iter().find(|(_, method)| Some(*method) == self.method);
        found.map_or("stored weights", |(name, _)| name)
    }
}

pub fn parse(node: Node<'_>) -> Result<Regrid> {
    let text = |name| {
        Ok(node.attribute(name)?.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty()))
    };
    let regrid = Regrid {
        method: node.attribute_choice("method", &METHODS)?,
        grid_files: [text("source")?, text("target")?],
        weights: text("weights")?,
        keeps_unmapped: node
            .attribute_choice("unmapped", &[("error", false), ("keep", true)])?
            .unwrap_or(false),
        masks: [text("sourceMask")?, text("targetMask")?],
        surface: node.attribute_choice(
            "coordinates",
            &[("degrees", Surface::Sphere), ("metres", Surface::Plane), ("meters", Surface::Plane)],
        )?,
        divides_by_fraction: node
            .attribute_choice("normalization", &[("dstarea", false), ("fracarea", true)])?
            .unwrap_or(false),
    };
    if regrid.method.is_none() && regrid.weights.is_none() {
        return Err(node.invalid("<regrid> has no method. Add method=\"conserve\" for a flux, or \"bilinear\" for a state"));
    } else if regrid.divides_by_fraction
        && regrid.method.is_some_and(|method| method != Method::Conserve)
    {
        return Err(node.invalid("normalization is for method=\"conserve\". Remove it"));
    }
    Ok(regrid)
}
