//! `<regrid>`: how an item's values are taken from the source's grid to the target's.

use super::document::Node;
use super::ends::Ends;
use crate::error::{Quoted, Result};
use crate::regrid::{Crs, Extrapolation, Method, Options, Pole, Surface};

const METHODS: [(&str, Method); 5] = [
    ("conserve", Method::Conserve),
    ("conserve2nd", Method::Conserve2nd),
    ("bilinear", Method::Bilinear),
    ("patch", Method::Patch),
    ("nearest", Method::NearestSource),
];
const EXTRAPOLATIONS: [(&str, Option<Extrapolation>); 4] = [
    ("none", None),
    ("nearest", Some(Extrapolation::NearestSource)),
    ("idw", Some(Extrapolation::INVERSE_DISTANCE)),
    ("creep", Some(Extrapolation::Creep { levels: usize::MAX, fills_rest: false })),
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
    pub systems: Ends<Option<Crs>>,
    pub divides_by_fraction: bool,
    pub pole: Option<Pole>,
    pub extrapolation: Option<Extrapolation>,
}

impl Regrid {
    pub fn options(&self) -> Options {
        let &Self { method, divides_by_fraction, pole, extrapolation, .. } = self;
        Options {
            method: method.unwrap_or_default(),
            divides_by_fraction,
            pole,
            extrapolation,
            ..Options::default()
        }
    }

    pub fn method_name(&self) -> &'static str {
        let found = METHODS.iter().find(|(_, method)| Some(*method) == self.method);
        found.map_or("stored weights", |(name, _)| name)
    }
}

pub fn crs(node: Node<'_>, text: &str) -> Result<Crs> {
    Crs::parse(text).map_err(|problem| node.invalid(problem))
}

pub fn parse(node: Node<'_>) -> Result<Regrid> {
    let text = |name| -> Result<_> {
        Ok(node.attribute(name)?.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty()))
    };
    let switch = |name, off, on| {
        Ok(node.attribute_choice(name, &[(off, false), (on, true)])?.unwrap_or(false))
    };
    let system = |name| text(name)?.map(|text| crs(node, &text)).transpose();
    let pole = |text: String| {
        text.parse().map_err(|remedy| node.invalid(format!("pole is {}: {remedy}", Quoted(&text))))
    };
    let regrid = Regrid {
        systems: Ends { source: system("sourceCrs")?, target: system("targetCrs")? },
        pole: text("pole")?.map(pole).transpose()?,
        extrapolation: node.attribute_choice("extrapolate", &EXTRAPOLATIONS)?.flatten(),
        method: node.attribute_choice("method", &METHODS)?,
        grid_files: Ends { source: text("source")?, target: text("target")? },
        weights: text("weights")?,
        keeps_unmapped: switch("unmapped", "error", "keep")?,
        masks: Ends { source: text("sourceMask")?, target: text("targetMask")? },
        surface: node.attribute_choice("coordinates", &SURFACES)?,
        divides_by_fraction: switch("normalization", "dstarea", "fracarea")?,
    };
    let is_conservative = regrid.method.is_none_or(Method::conserves);
    if regrid.method.is_none() && regrid.weights.is_none() {
        return Err(node.invalid("<regrid> has no method. Add method=\"conserve\" for a flux, or \"bilinear\" for a state"));
    } else if regrid.divides_by_fraction && !is_conservative {
        return Err(node.invalid("normalization is for method=\"conserve\". Remove it"));
    } else if regrid.extrapolation.is_some() && is_conservative {
        return Err(node.invalid("extrapolate is for the methods bilinear, patch and nearest, since it would not conserve. Remove it"));
    } else if regrid.pole.is_some_and(|it| it != Pole::None)
        && !regrid.method.is_some_and(Method::interpolates)
    {
        return Err(node.invalid("pole is for the methods bilinear and patch. Remove it"));
    }
    Ok(regrid)
}
