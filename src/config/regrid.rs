//! `<regrid>`: how an item's values are taken from the source's grid to the target's.

use super::document::Node;
use super::ends::Ends;
use crate::error::Result;
use crate::regrid::{Method, Surface};

const METHODS: [(&str, Method); 4] = [
    ("conserve", Method::Conserve),
    ("bilinear", Method::Bilinear),
    ("patch", Method::Patch),
    ("nearest", Method::NearestSource),
];
const SURFACES: [(&str, Surface); 3] =
    [("degrees", Surface::Sphere), ("metres", Surface::Plane), ("meters", Surface::Plane)];

#[derive(Clone, Debug)]
pub struct Regrid {
    /// None to use the stored weights, whatever method made them.
    pub method: Option<Method>,
    pub grid_files: Ends<Option<String>>,
    pub weights: Option<String>,
    pub keeps_unmapped: bool,
    pub masks: Ends<Option<String>>,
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
    let switch = |name, off, on| {
        Ok(node.attribute_choice(name, &[(off, false), (on, true)])?.unwrap_or(false))
    };
    let regrid = Regrid {
        method: node.attribute_choice("method", &METHODS)?,
        grid_files: Ends { source: text("source")?, target: text("target")? },
        weights: text("weights")?,
        keeps_unmapped: switch("unmapped", "error", "keep")?,
        masks: Ends { source: text("sourceMask")?, target: text("targetMask")? },
        surface: node.attribute_choice("coordinates", &SURFACES)?,
        divides_by_fraction: switch("normalization", "dstarea", "fracarea")?,
    };
    let is_conservative = regrid.method.is_none_or(|method| method == Method::Conserve);
    if regrid.method.is_none() && regrid.weights.is_none() {
        return Err(node.invalid("<regrid> has no method. Add method=\"conserve\" for a flux, or \"bilinear\" for a state"));
    } else if regrid.divides_by_fraction && !is_conservative {
        return Err(node.invalid("normalization is for method=\"conserve\". Remove it"));
    }
    Ok(regrid)
}
