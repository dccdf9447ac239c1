//! The cells of SFINCS. It gives only their centres, in single precision, which is half a metre in UTM
//! coordinates. So each is moved to the nearest cell of the grid in its input.

use super::exports::Exports;
use super::input_files::SfincsInput;
use crate::config::native_separators;
use crate::error::Result;
use crate::memory;
use crate::netcdf::{Dataset, HasAttributes};
use crate::regrid::{Cell, Cells, Crs, Grid, Mesh, Piece, Place, Polygons, Surface, axis_product};

/// Rows and columns of equal cells, each of which a quadtree may divide in four, and so on.
struct Lattice {
    origin: Place,
    spacing: [f64; 2],
    /// In degrees, counter-clockwise.
    rotation: f64,
    columns_and_rows: [usize; 2],
    levels: u32,
}

/// A cell of a [`Lattice`], in the rows and columns of its own level.
struct Square {
    column_and_row: [f64; 2],
    /// Its side, as a fraction of that of an undivided cell.
    side: f64,
}

impl Lattice {
    fn from_keys(number: impl Fn(&str) -> Option<f64>) -> Option<Self> {
        Some(Self {
            origin: ["x0", "y0"].map(|key| number(key).unwrap_or(0.0)),
            spacing: [number("dx").filter(|&it| it > 0.0)?, number("dy").filter(|&it| it > 0.0)?],
            rotation: number("rotation").unwrap_or(0.0),
            columns_and_rows: [number("mmax")? as usize, number("nmax")? as usize],
            levels: number("nr_levels").map_or(1, |levels| (levels as u32).clamp(1, 20)),
        })
    }

    /// For a grid along the axes whose input cannot be read.
    fn through(centres: &[Place]) -> Option<Self> {
        let along = |axis: usize| {
            let mut all: Vec<_> = centres.iter().map(|centre| centre[axis]).collect();
            all.sort_by(f64::total_cmp);
            all.dedup();
            let (first, last) = (*all.first()?, *all.last()?);
            let gap = all.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min)?;
            let steps = ((last - first) / gap).round();
            let spacing = (last - first) / steps;
            (steps < 2.0 * all.len() as f64).then_some((
                first - spacing / 2.0,
                spacing,
                steps as usize + 1,
            ))
        };
        let ((x0, dx, columns), (y0, dy, rows)) = (along(0)?, along(1)?);
        let (origin, spacing, columns_and_rows) = ([x0, y0], [dx, dy], [columns, rows]);
        let is_dense = columns.saturating_mul(rows) <= 16 * centres.len();
        is_dense.then_some(Self { origin, spacing, rotation: 0.0, columns_and_rows, levels: 1 })
    }

    /// The coordinates of a position that is given in undivided cells.
    fn place_at(&self, [column, row]: [f64; 2]) -> Place {
        let (sine, cosine) = self.rotation.to_radians().sin_cos();
        let (x, y) = (column * self.spacing[0], row * self.spacing[1]);
        [self.origin[0] + x * cosine - y * sine, self.origin[1] + x * sine + y * cosine]
    }

    /// The cell whose centre is nearest. None if the place is outside the lattice.
    fn square_at(&self, place: Place) -> Option<Square> {
        let (sine, cosine) = self.rotation.to_radians().sin_cos();
        let (x, y) = (place[0] - self.origin[0], place[1] - self.origin[1]);
        let at =
            [(x * cosine + y * sine) / self.spacing[0], (y * cosine - x * sine) / self.spacing[1]];
        let is_inside =
            (0..2).all(|axis| (0.0..self.columns_and_rows[axis] as f64).contains(&at[axis]));
        let square = |level| {
            let side = 0.5f64.powi(level as i32);
            Square { column_and_row: at.map(|it| (it / side).floor()), side }
        };
        let gap = |square: &Square| {
            let centre = square.position([0.5, 0.5]);
            (centre[0] - at[0]).hypot(centre[1] - at[1])
        };
        (0..self.levels).map(square).min_by(|a, b| gap(a).total_cmp(&gap(b))).filter(|_| is_inside)
    }

    /// All cells of the lattice in rows, of which SFINCS has only the active ones.
    fn in_rows(&self, squares: &[Square]) -> Result<Piece> {
        let [columns, rows] = self.columns_and_rows;
        memory::ensure_room(Grid::bytes_for(columns * rows, 4 * columns * rows), "its grid")?;
        let places = |extra: usize, shift: f64| {
            let axis =
                |count: usize| Vec::from_iter((0..count + extra).map(|it| it as f64 + shift));
            axis_product(&axis(columns), &axis(rows))
                .into_iter()
                .map(|it| self.place_at(it))
                .collect()
        };
        let mesh = Cells {
            nodes: places(1, 0.0),
            polygons: Polygons::quadrilaterals([columns + 1, rows + 1]),
        };
        let cell = |&Square { column_and_row: [column, row], .. }: &Square| {
            Some(Cell { layer: 0, in_layer: (row * columns as f64 + column) as u32 })
        };
        let piece = Piece::new(Mesh::Faces(mesh, Some(places(0, 0.5))), squares.len());
        Ok(Piece {
            rows: Some(self.columns_and_rows),
            cells: squares.iter().map(cell).collect(),
            ..piece
        })
    }

    fn as_mesh(&self, squares: &[Square]) -> Piece {
        let corners = |square: &Square| {
            [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]
                .map(|it| self.place_at(square.position(it)))
        };
        let (nodes, count) = (squares.iter().flat_map(corners).collect(), squares.len());
        Piece::new(Mesh::Faces(Cells { nodes, polygons: Polygons::uniform(count, 4) }, None), count)
    }
}

impl Square {
    /// In undivided cells, a position that is given in fractions of this one.
    fn position(&self, within: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| (self.column_and_row[axis] + within[axis]) * self.side)
    }
}

/// The grid of every variable. Without a lattice that holds the centres, it is only those points.
pub fn piece(exports: &Exports) -> Result<Piece> {
    let centres = exports.doubles("z_xz")?.into_iter().zip(exports.doubles("z_yz")?);
    let centres: Vec<Place> = centres.map(Place::from).collect();
    let folder = exports.caller.folder();
    let input = SfincsInput::read(folder);
    let lattice = match input.text("qtrfile") {
        Some(name) => {
            let file = Dataset::open(&folder.join(native_separators(name))).ok();
            file.and_then(|file| Lattice::from_keys(|key| file.number(key)))
        }
        None => Lattice::from_keys(|key| input.number(key)).or_else(|| Lattice::through(&centres)),
    };
    let squares: Option<Vec<_>> = lattice
        .as_ref()
        .and_then(|it| centres.iter().map(|&centre| it.square_at(centre)).collect());
    let mut piece = match lattice.zip(squares) {
        Some((lattice, squares)) if lattice.levels == 1 => lattice.in_rows(&squares)?,
        Some((lattice, squares)) => lattice.as_mesh(&squares),
        None => Piece::new(Mesh::Points(centres.clone()), centres.len()),
    };
    let is_geographic = input.number("crsgeo").is_some_and(|flag| flag != 0.0);
    piece.surface = Some(if is_geographic { Surface::Sphere } else { Surface::Plane });
    piece.crs = input
        .number("epsg")
        .filter(|&code| code > 0.0)
        .map(|code| Crs::unchecked(&code.to_string()));
    Ok(piece)
}
