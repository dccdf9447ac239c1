//! `<combine>sum</combine>`: the latest values of several items with one target, in any couplers.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::delivery::Layout;
use crate::error::Result;
use crate::memory;
use crate::regrid::Matrix;

struct Sum {
    /// The values of all terms, one after the other. They are 0 until their item has been exchanged.
    latest: Vec<f64>,
    /// For each place of the target, which of those it gets.
    matrix: Matrix,
}

/// One item's share in a sum.
pub struct Term {
    sum: Rc<RefCell<Sum>>,
    columns: Range<usize>,
}

impl Term {
    /// A term for each item. They are added in this order, whichever was exchanged last.
    pub fn all(layouts: &[&Layout]) -> Result<Vec<Self>> {
        const TASK: &str = "adding up items";
        let places: usize = layouts.iter().map(|layout| layout.place_count()).sum();
        let rows = layouts
            .iter()
            .filter_map(|it| it.target.as_ref())
            .map(|it| it.count())
            .max()
            .unwrap_or(0);
        memory::ensure_room(64 * places + 16 * rows, TASK)?;
        let (mut entries, mut all_columns) =
            (Vec::with_capacity(places), Vec::<Range<usize>>::new());
        for layout in layouts {
            let start = all_columns.last().map_or(0, |columns| columns.end);
            let pairs = layout.each_place().zip((start..start + layout.count).cycle());
            entries.extend(pairs.map(|(place, column)| (place as u32, column as u32, 1.0)));
            all_columns.push(start..start + layout.count);
        }
        let latest = memory::zeros(all_columns.last().map_or(0, |columns| columns.end), TASK)?;
        let sum = Rc::new(RefCell::new(Sum { latest, matrix: Matrix::of_entries(rows, entries) }));
        Ok(all_columns.into_iter().map(|columns| Self { sum: sum.clone(), columns }).collect())
    }

    /// Replaces this item's values, apart from missing ones if it `keeps` those.
    pub fn update(&self, values: &[f64], keeps: bool) {
        let latest = &mut self.sum.borrow_mut().latest[self.columns.clone()];
        for (kept, &value) in latest.iter_mut().zip(values) {
            *kept = if keeps && value.is_nan() { *kept } else { value };
        }
    }

    pub fn total_at(&self, place: usize) -> f64 {
        let Sum { latest, matrix } = &*self.sum.borrow();
        matrix.row(place).map(|(column, _)| latest[column as usize]).sum()
    }
}
