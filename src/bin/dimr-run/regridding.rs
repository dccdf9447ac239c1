//! The arguments of `weights`, which are those of ESMF_RegridWeightGen, and of `regrid`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgAction, Args, ValueEnum, value_parser};
use dimr::program::regrid::{
    Crs, Extrapolation, FileFormat, GridFile, GridSelection, GridType, Method, Options, Pole,
    Remapping, WeightRequest,
};

#[derive(Args)]
#[command(rename_all = "snake_case", version = version(), args_override_self = true)]
pub struct Weights {
    /// The source grid
    #[arg(short, long, value_name = "FILE")]
    source: PathBuf,
    /// The destination grid
    #[arg(short, long, value_name = "FILE")]
    destination: PathBuf,
    /// The weight file to write
    #[arg(short, long, value_name = "FILE")]
    weight: PathBuf,
    /// How a destination gets its value
    #[arg(short, long, value_enum, default_value_t = Method::Bilinear)]
    method: Method,
    /// Beyond the last row of a global source: all (default), none, teeth, or a number of points
    #[arg(short, long)]
    pole: Option<Pole>,
    /// How bilinear and patch measure a position between points on the sphere [default: cartesian]
    #[arg(short, long, value_enum)]
    line_type: Option<LineType>,
    /// What a destination gets that the method leaves unmapped
    #[arg(long, value_enum, default_value_t = ExtrapolationName::None)]
    extrap_method: ExtrapolationName,
    /// For nearestidavg: how many sources
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
    extrap_num_src_pnts: u16,
    /// For nearestidavg: the power of the distance
    #[arg(long, value_name = "POWER", default_value_t = 2.0)]
    extrap_dist_exponent: f64,
    /// For creep and creepnrstd: how many rings of destinations
    #[arg(long, value_name = "N")]
    extrap_num_levels: Option<NonZeroUsize>,
    /// The source's coordinate system: an EPSG code, a PROJ string or WKT [default: the file's]
    #[arg(long, value_name = "CRS", value_parser = Crs::parse)]
    src_crs: Option<Crs>,
    /// The same for the destination
    #[arg(long, value_name = "CRS", value_parser = Crs::parse)]
    dst_crs: Option<Crs>,
    /// Leave a destination outside the unmasked source without weights, instead of failing
    #[arg(short, long)]
    ignore_unmapped: bool,
    /// Leave out cells that have no area or cross themselves, instead of failing
    #[arg(long)]
    ignore_degenerate: bool,
    /// The type of both grid files [default: detected]
    #[arg(short = 't', value_enum, ignore_case = true, value_name = "TYPE")]
    both_types: Option<GridType>,
    /// The type of the source file
    #[arg(long, value_enum, ignore_case = true, value_name = "TYPE")]
    src_type: Option<GridType>,
    /// The type of the destination file
    #[arg(long, value_enum, ignore_case = true, value_name = "TYPE")]
    dst_type: Option<GridType>,
    /// Both grids are regional
    #[arg(short)]
    regional: bool,
    /// The source is not periodic, and has no poles
    #[arg(long)]
    src_regional: bool,
    /// The destination is not periodic, for creep
    #[arg(long)]
    dst_regional: bool,
    /// The source's UGRID topology variable, if it has several
    #[arg(long, value_name = "NAME")]
    src_meshname: Option<String>,
    /// The same for the destination
    #[arg(long, value_name = "NAME")]
    dst_meshname: Option<String>,
    /// Where a source mesh has its values
    #[arg(long, value_enum, default_value_t = Location::Center)]
    src_loc: Location,
    /// The same for the destination
    #[arg(long, value_enum, default_value_t = Location::Center)]
    dst_loc: Location,
    /// Mask the source where this variable's first field is missing
    #[arg(long, value_name = "NAME")]
    src_missingvalue: Option<String>,
    /// The same for the destination
    #[arg(long, value_name = "NAME")]
    dst_missingvalue: Option<String>,
    /// The source's coordinates, in a CF file that has several
    #[arg(long, value_name = "LON,LAT", value_parser = two_names)]
    src_coordinates: Option<[String; 2]>,
    /// The same for the destination
    #[arg(long, value_name = "LON,LAT", value_parser = two_names)]
    dst_coordinates: Option<[String; 2]>,
    /// Conserve with the areas in the grid files, and write those
    #[arg(long)]
    user_areas: bool,
    /// Divide an overlap by the destination cell's area, or by that of its covered part
    #[arg(long, value_enum, default_value_t = Norm::Dstarea)]
    norm_type: Norm,
    /// Write the 64-bit offset format
    #[arg(long = "64bit_offset", conflicts_with = "netcdf4")]
    offset64: bool,
    /// Write compressed NetCDF-4
    #[arg(long)]
    netcdf4: bool,
    /// Write the weights without the grids
    #[arg(long)]
    weight_only: bool,
    /// Print the error of the weights on a smooth field
    #[arg(long)]
    check: bool,
    /// Accepted; the grids are always checked
    #[arg(long = "checkFlag")]
    check_flag: bool,
    /// Accepted; no log file is written
    #[arg(long)]
    no_log: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Print the version
    #[arg(short = 'V', long, action = ArgAction::Version)]
    version: (),
}

#[derive(Args)]
pub struct Regrid {
    /// The weight file, from dimr, ESMF, xESMF or CDO
    #[arg(short, long, visible_alias = "weights", alias = "map", value_name = "FILE")]
    weight: PathBuf,
    /// The destination grid, for a weight file that lacks it
    #[arg(short, long, value_name = "FILE")]
    destination: Option<PathBuf>,
    /// A NetCDF file on the source grid
    input: PathBuf,
    /// The file to write
    output: PathBuf,
    /// Only these [default: all that are on the grid]
    #[arg(short, long, value_delimiter = ',', value_name = "NAME,...")]
    variables: Vec<String>,
    /// Write compressed NetCDF-4
    #[arg(long)]
    netcdf4: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Location {
    Center,
    Corner,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Norm {
    #[value(alias = "destarea")]
    Dstarea,
    Fracarea,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LineType {
    Cartesian,
    Greatcircle,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ExtrapolationName {
    None,
    Neareststod,
    Nearestidavg,
    Nearestd,
    Creep,
    Creepnrstd,
}

/// `ncremap` picks its flags by the second line.
fn version() -> &'static str {
    format!(
        "{}\nESMF_VERSION_STRING: 8.0.1 (whose flags this program takes)",
        crate::arguments::VERSION
    )
    .leak()
}

fn two_names(text: &str) -> Result<[String; 2], &'static str> {
    let (x, y) = text.split_once(',').ok_or("give two names with a comma between")?;
    Ok([x.to_owned(), y.to_owned()])
}

impl Weights {
    /// Refuses flags that contradict each other.
    fn check(&self) -> Result<(), &'static str> {
        let is_conservative = self.method.conserves();
        let mut own_types = [self.src_type, self.dst_type].into_iter().flatten();
        if self.both_types.is_some_and(|both| own_types.any(|own| own != both)) {
            return Err("-t disagrees with --src_type or --dst_type. Give one of them");
        } else if is_conservative && self.pole.is_some_and(|pole| pole != Pole::None) {
            return Err("conserve allows only --pole none. Leave it out");
        } else if is_conservative && [self.src_loc, self.dst_loc].contains(&Location::Corner) {
            return Err("conserve takes values on cells. Leave out --src_loc and --dst_loc");
        } else if self.user_areas && !is_conservative {
            return Err("--user_areas is for conserving. Add --method conserve");
        } else if is_conservative && self.extrap_method != ExtrapolationName::None {
            return Err("extrapolation would not conserve. Leave out --extrap_method");
        } else if !(0.0..=100.0).contains(&self.extrap_dist_exponent) {
            return Err("--extrap_dist_exponent is out of range. Give a number from 0 to 100");
        }
        Ok(())
    }

    fn extrapolation(&self) -> Result<Option<Extrapolation>, &'static str> {
        let levels = self
            .extrap_num_levels
            .map(usize::from)
            .ok_or("creeping needs a number of levels. Add --extrap_num_levels");
        let (count, exponent) = (self.extrap_num_src_pnts.into(), self.extrap_dist_exponent);
        Ok(Some(match self.extrap_method {
            // As in ESMF, sources that go to their nearest destination are not extrapolated as well.
            _ if self.method == Method::NearestDestination => return Ok(None),
            ExtrapolationName::None => return Ok(None),
            ExtrapolationName::Neareststod => Extrapolation::NearestSource,
            ExtrapolationName::Nearestidavg => Extrapolation::InverseDistance { count, exponent },
            ExtrapolationName::Nearestd => Extrapolation::Creep { levels: 0, fills_rest: true },
            ExtrapolationName::Creep => Extrapolation::Creep { levels: levels?, fills_rest: false },
            ExtrapolationName::Creepnrstd => {
                Extrapolation::Creep { levels: levels?, fills_rest: true }
            }
        }))
    }

    pub fn request(self) -> Result<WeightRequest, &'static str> {
        self.check()?;
        let is_conservative = self.method.conserves();
        let extrapolation = self.extrapolation()?;
        let source = GridSelection {
            kind: self.src_type.or(self.both_types),
            mesh: self.src_meshname,
            is_on_nodes: self.src_loc == Location::Corner,
            masked_by: self.src_missingvalue,
            coordinates: self.src_coordinates,
            ..GridSelection::default()
        };
        let destination = GridSelection {
            kind: self.dst_type.or(self.both_types),
            mesh: self.dst_meshname,
            is_on_nodes: self.dst_loc == Location::Corner,
            masked_by: self.dst_missingvalue,
            coordinates: self.dst_coordinates,
            ..GridSelection::default()
        };
        let source = GridFile { path: self.source, choice: source, crs: self.src_crs };
        let destination =
            GridFile { path: self.destination, choice: destination, crs: self.dst_crs };
        Ok(WeightRequest {
            grids: [source, destination],
            options: Options {
                method: self.method,
                pole: self.pole.filter(|_| !is_conservative),
                is_source_regional: self.regional || self.src_regional,
                ignores_degenerate: self.ignore_degenerate,
                uses_given_areas: self.user_areas,
                divides_by_fraction: is_conservative && self.norm_type == Norm::Fracarea,
                extrapolation,
                is_destination_regional: self.regional || self.dst_regional,
                follows_great_circles: self.method.interpolates()
                    && self.line_type == Some(LineType::Greatcircle),
                is_source_cropped: false,
            },
            has_grids: !self.weight_only,
            reports_accuracy: self.check,
            ignores_unmapped: self.ignore_unmapped,
            output: self.weight,
            format: match (self.netcdf4, self.offset64) {
                (true, _) => FileFormat::NetCdf4,
                (_, true) => FileFormat::Offset64,
                _ => FileFormat::Classic,
            },
        })
    }
}

impl Regrid {
    pub fn request(self) -> Remapping {
        let Self { weight, destination, input, output, variables, netcdf4, .. } = self;
        let format = if netcdf4 { FileFormat::NetCdf4 } else { FileFormat::Offset64 };
        let destination =
            destination.map(|path| GridFile { path, choice: GridSelection::default(), crs: None });
        Remapping { weights: weight, destination, input, output, variables, format }
    }
}
