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
    pub fn with_room(rows: usize, entries: usize) -> Self {
        let mut matrix = Self::default();
        matrix.starts.reserve(rows);
        matrix.columns.reserve(entries);
        matrix.weights.reserve(entries);
        matrix
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (u32, f64)>) {
        for (column, weight) in entries {
            self.columns.push(column);
            self.weights.push(weight);
        }
        self.starts.push(self.columns.len());
    }

    /// Adds a row of `entries`, which it empties. Those of one column are summed, and kept if that is above `noise` in size.
    pub fn push_summed(&mut self, entries: &mut Vec<(u32, f64)>, noise: f64) {
        entries.sort_by_key(|&(column, _)| column);
        let columns = entries.chunk_by(|a, b| a.0 == b.0);
        let sums =
            columns.map(|same| (same[0].0, same.iter().map(|(_, weight)| weight).sum::<f64>()));
        self.push_row(sums.filter(|(_, weight)| weight.abs() > noise));
        entries.clear();
    }

    /// Joins the rows of several matrices, in order.
    pub fn stacked(parts: Vec<Self>) -> Self {
        let mut whole = Self::with_room(
            parts.iter().map(Self::rows).sum(),
            parts.iter().map(Self::entries).sum(),
        );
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

    /// All entries in the same order, as `(column, weight)`.
    pub fn without_rows(&self) -> impl Iterator<Item = (u32, f64)> {
        self.columns.iter().copied().zip(self.weights.iter().copied())
    }

    /// Replaces each column by its entry in `names`.
    pub fn rename_columns(&mut self, names: &[u32]) {
        self.columns.iter_mut().for_each(|column| *column = names[*column as usize]);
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

    /// Each addition has to wait for the one before it, so long rows are summed two at a time. Sums start
    /// at -0, which changes no term.
    fn multiply_rows(&self, mut rows: Range<usize>, source: &[f64], mut result: &mut [f64]) {
        const LONG_ROW: usize = 16;
        let terms = |start: usize, end: usize| {
            let entries = self.columns[start..end].iter().zip(&self.weights[start..end]);
            entries.map(|(&column, weight)| weight * source[column as usize])
        };
        let zero = |start, end| if start < end { -0.0 } else { f64::NAN };
        let add = |sum: f64, term: f64| sum + term;
        while self.entries() >= LONG_ROW * self.rows() && rows.len() >= 2 {
            let [start, middle, end] = [0, 1, 2].map(|it| self.starts[rows.start + it]);
            let common = (middle - start).min(end - middle);
            let (mut first, mut second) = (zero(start, middle), zero(middle, end));
            for (a, b) in terms(start, start + common).zip(terms(middle, middle + common)) {
                (first, second) = (first + a, second + b);
            }
            result[0] = terms(start + common, middle).fold(first, add);
            result[1] = terms(middle + common, end).fold(second, add);
            (rows.start, result) = (rows.start + 2, &mut result[2..]);
        }
        for (span, result) in self.starts[rows.start..=rows.end].windows(2).zip(result) {
            *result = terms(span[0], span[1]).fold(zero(span[0], span[1]), add);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_rows_of_any_lengths_are_summed_in_order() {
        let source: Vec<_> = (1..=90).map(|it| 1.0 / f64::from(it)).collect();
        let (mut matrix, lengths, mut result) = (Matrix::default(), [90, 3, 0, 40, 17], [0.0; 5]);
        lengths.iter().for_each(|&length| matrix.push_row((0..length).map(|it| (it, 0.3))));
        matrix.multiply_rows(0..5, &source, &mut result);
        let sum = |length| source[..length as usize].iter().map(|it| 0.3 * it).reduce(|a, b| a + b);
        assert_eq!(result.map(|it| Some(it).filter(|it| !it.is_nan())), lengths.map(sum));
    }
}
