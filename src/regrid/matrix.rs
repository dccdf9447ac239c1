//! A sparse matrix in compressed sparse row (CSR) form.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::workers::Workers;

/// Each row is one destination, and each column one source.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Matrix {
    starts: Vec<usize>,
    columns: Vec<u32>,
    weights: Vec<f64>,
}

impl Default for Matrix {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new(), weights: Vec::new() }
    }
}

impl Matrix {
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (u32, f64)>) {
        for (column, weight) in entries {
            self.columns.push(column);
            self.weights.push(weight);
        }
        self.starts.push(self.columns.len());
    }

    /// Joins the rows of several matrices, in order.
    pub fn stacked(parts: Vec<Self>) -> Self {
        let (mut whole, entries) = (Self::default(), parts.iter().map(Self::entries).sum());
        whole.columns.reserve(entries);
        whole.weights.reserve(entries);
        for part in parts {
            let before = whole.entries();
            whole.starts.extend(part.starts[1..].iter().map(|start| before + start));
            whole.columns.extend(part.columns);
            whole.weights.extend(part.weights);
        }
        whole
    }

    /// Makes a matrix from `(row, column, weight)` entries in any order.
    pub fn of_entries(rows: usize, mut entries: Vec<(u32, u32, f64)>) -> Self {
        entries.sort_by_key(|&(row, ..)| row);
        let (mut matrix, mut rest) = (Self::default(), &entries[..]);
        for row in 0..rows as u32 {
            let count = rest.iter().take_while(|&&(own_row, ..)| own_row == row).count();
            let own = rest.split_off(..count).unwrap_or_default();
            matrix.push_row(own.iter().map(|&(_, column, weight)| (column, weight)));
        }
        matrix
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    pub fn is_mapped(&self, row: usize) -> bool {
        self.starts[row] < self.starts[row + 1]
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, f64)> + Clone {
        let span = self.starts[row]..self.starts[row + 1];
        self.columns[span.clone()].iter().copied().zip(self.weights[span].iter().copied())
    }

    /// All entries, as `(row, column, weight)`.
    pub fn all(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.rows()).flat_map(|row| {
            self.row(row).map(move |(column, weight)| (row, column as usize, weight))
        })
    }

    /// Multiplies each weight by `factor(row, column)`.
    pub fn scale(&mut self, factor: impl Fn(usize, usize) -> f64) {
        for row in 0..self.rows() {
            for entry in self.starts[row]..self.starts[row + 1] {
                self.weights[entry] *= factor(row, self.columns[entry] as usize);
            }
        }
    }

    /// Multiplies by a vector. A row without entries gives NaN, as does one that uses a NaN.
    pub fn multiply(&self, source: &[f64], result: &mut [f64], workers: &Workers) {
        const ENTRIES_PER_THREAD: usize = 1 << 16;
        let rows_at_once =
            self.rows().div_ceil((self.entries() / ENTRIES_PER_THREAD).max(1)).max(1);
        if rows_at_once >= self.rows() {
            return self.multiply_rows(0..self.rows(), source, result);
        }
        workers.each(result.chunks_mut(rows_at_once).enumerate(), |(index, part)| {
            let first = index * rows_at_once;
            self.multiply_rows(first..first + part.len(), source, part);
        });
    }

    fn multiply_rows(&self, rows: Range<usize>, source: &[f64], result: &mut [f64]) {
        for (span, result) in self.starts[rows.start..=rows.end].windows(2).zip(result) {
            let (start, end) = (span[0], span[1]);
            let entries = self.columns[start..end].iter().zip(&self.weights[start..end]);
            let terms = entries.map(|(&column, weight)| weight * source[column as usize]);
            *result = terms.fold(if start < end { 0.0 } else { f64::NAN }, |sum, term| sum + term);
        }
    }
}
