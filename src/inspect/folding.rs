//! Compresses a long sequence into nested repeats, one element at a time, so that a plan stays short.

/// The longest pattern that is recognized as a repeat.
const LONGEST_BODY: usize = 48;

#[derive(Clone, Debug, PartialEq)]
pub enum Fold<T> {
    One(T),
    Repeat(Vec<Fold<T>>, u64),
}

pub struct RepeatFinder<T> {
    folds: Vec<Fold<T>>,
    /// Equal neighbours are counted first, so that no longer pattern ends in the middle of them.
    run: Option<(T, u64)>,
}

impl<T: PartialEq + Clone> RepeatFinder<T> {
    pub fn new() -> Self {
        Self { folds: Vec::new(), run: None }
    }

    /// The number of folds at the top level.
    pub fn len(&self) -> usize {
        self.folds.len()
    }

    pub fn push(&mut self, next: &T) {
        match &mut self.run {
            Some((same, count)) if same == next => *count += 1,
            _ => {
                self.end_run();
                self.run = Some((next.clone(), 1));
            }
        }
    }

    pub fn finish(mut self) -> Vec<Fold<T>> {
        self.end_run();
        self.folds
    }

    fn end_run(&mut self) {
        match self.run.take() {
            None => return,
            Some((one, 1)) => self.folds.push(Fold::One(one)),
            Some((one, count)) => self.folds.push(Fold::Repeat(vec![Fold::One(one)], count)),
        }
        while (1..=LONGEST_BODY.min(self.folds.len())).any(|length| self.fold_last(length)) {}
    }

    fn fold_last(&mut self, length: usize) -> bool {
        let start = self.folds.len() - length;
        let (before, last) = self.folds.split_at_mut(start);
        if let Some(Fold::Repeat(body, count)) = before.last_mut()
            && body == last
        {
            *count += 1;
            self.folds.truncate(start);
        } else if before.ends_with(last) {
            let body = self.folds.split_off(start);
            self.folds.truncate(start - length);
            self.folds.push(Fold::Repeat(body, 2));
        } else {
            return false;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn fold(sequence: &[u8]) -> Vec<Fold<u8>> {
        let mut folder = RepeatFinder::new();
        sequence.iter().for_each(|next| folder.push(next));
        folder.finish()
    }

    fn unfold(folds: &[Fold<u8>]) -> Vec<u8> {
        let each = folds.iter().flat_map(|fold| match fold {
            Fold::One(one) => vec![*one],
            Fold::Repeat(body, count) => unfold(body).repeat(*count as usize),
        });
        each.collect()
    }

    #[test]
    fn repeats_nest() {
        let inner = Fold::Repeat(vec![Fold::One(b'a')], 3);
        let outer = Fold::Repeat(vec![Fold::One(b'b'), inner], 500);
        assert_eq!(fold(&[b"x", &b"baaa".repeat(500)[..]].concat()), [Fold::One(b'x'), outer]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(5),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn folding_loses_nothing(sequence in prop::collection::vec(0..3u8, 0..300)) {
            prop_assert_eq!(unfold(&fold(&sequence)), sequence);
        }
    }
}
