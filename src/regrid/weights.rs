//! A set of weights, and applying it to a field that may have missing values.

use serde::{Deserialize, Serialize};

use super::{Grid, Matrix, Notes, Options, Workers};

/// All that a set of weights is computed from.
#[derive(Clone, Copy)]
pub struct WeightInputs<'a> {
    pub source: &'a Grid,
    pub destination: &'a Grid,
    pub options: &'a Options,
}

/// What a destination gets if some of its source values are missing (NaN).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MissingRule {
    /// It is missing too.
    #[default]
    Interpolating,
    /// ESMF's `destarea`: the other values are spread over the whole cell, to keep the integral.
    Conserving,
    /// ESMF's `fracarea`: it gets the mean over the part of the cell that has values.
    Averaging,
}

impl MissingRule {
    /// Multiplies `source` by the weights, which gives NaN where no value covers a destination.
    /// Returns how many destinations got a value though some of their sources are missing.
    pub fn apply(
        self,
        matrix: &Matrix,
        source: &[f64],
        result: &mut [f64],
        workers: &Workers,
    ) -> usize {
        matrix.multiply(source, result, workers);
        let has_missing = || result.iter().fold(false, |any, value| any | value.is_nan());
        if self == Self::Interpolating || !has_missing() {
            return 0;
        }
        let mut partly_missing = 0;
        for (row, value) in result.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
            let (mut cover, mut sum) = (0.0, 0.0);
            for (column, weight) in matrix.row(row) {
                if !source[column as usize].is_nan() {
                    cover += weight;
                    sum += weight * source[column as usize];
                }
            }
            // A smaller cover is only the rounding error along a shared edge.
            if cover > 1e-9 {
                *value = if self == Self::Averaging { sum / cover } else { sum };
                partly_missing += 1;
            }
        }
        partly_missing
    }
}

/// The `area` and `frac` variables of a weight file, for the cells of one grid.
#[derive(Clone, Default)]
pub struct Coverage {
    /// The area of each cell, or 0 if the weights are not conservative.
    pub areas: Vec<f64>,
    /// The fraction of each cell that the other grid covers.
    pub fractions: Vec<f64>,
}

pub struct Weights {
    pub matrix: Matrix,
    pub source: Coverage,
    pub destination: Coverage,
    pub rule: MissingRule,
    /// Some weights are those of a gradient, which a missing value would spoil.
    pub has_gradients: bool,
    pub notes: Notes,
}

impl Weights {
    pub fn interpolating(matrix: Matrix, sources: usize) -> Self {
        let fractions = (0..matrix.rows()).map(|row| f64::from(matrix.is_mapped(row))).collect();
        Self {
            source: Coverage { areas: vec![0.0; sources], fractions: vec![0.0; sources] },
            destination: Coverage { areas: vec![0.0; matrix.rows()], fractions },
            matrix,
            rule: MissingRule::Interpolating,
            has_gradients: false,
            notes: Notes::default(),
        }
    }

    /// What a destination gets if some of its sources are missing.
    pub fn rule_for_missing(&self) -> MissingRule {
        if self.has_gradients { MissingRule::Interpolating } else { self.rule }
    }

    /// Notes a grid whose cells overlap each other by more than rounding, which conservative weights count twice.
    pub fn note_overlaps(&mut self, source: &Grid, destination: &Grid) {
        for (grid, other, cover) in
            [(source, destination, &self.destination), (destination, source, &self.source)]
        {
            if let Some(id) = cover.fractions.iter().position(|&it| it > 1.01) {
                let [x, y] = other.places[id];
                self.notes.warn(format!(
                    "cells of {} overlap each other near ({x}, {y}), so they count twice in an integral. Mask the copies",
                    grid.name
                ));
            }
        }
    }

    /// Whether a destination gets a value, though the source covers only a part of its cell.
    pub fn is_partly_covered(&self, row: usize) -> bool {
        self.matrix.is_mapped(row) && self.destination.fractions[row] < 1.0 - 1e-6
    }

    pub fn partly_covered(&self) -> impl Iterator<Item = usize> {
        (0..self.matrix.rows()).filter(|&row| self.is_partly_covered(row))
    }

    /// Describes the active destinations that get no value, if any, apart from ignored empty cells.
    pub fn unmapped(&self, destination: &Grid, source_name: &str) -> Option<String> {
        let has_areas = self.rule != MissingRule::Interpolating;
        let is_ignored = |row: usize| has_areas && self.destination.areas[row] == 0.0;
        let active = (0..destination.len()).filter(|&row| destination.is_active(row));
        let mut unmapped = active.filter(|&row| !self.matrix.is_mapped(row) && !is_ignored(row));
        let (first, more) = (unmapped.next()?, unmapped.count());
        let others = if more > 0 { format!(", and {more} more,") } else { String::new() };
        let (name, first) = (&destination.name, destination.label(first));
        Some(format!("in {name}, {first}{others} is not covered by {source_name}"))
    }
}
