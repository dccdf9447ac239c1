use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn plan(first: f64, step: f64, last: f64) -> GroupPlan {
    let times = Times::Regular { first, step, last };
    GroupPlan { times, counts_from_start: false, is_after_master: false }
}

/// Takes the steps of one host `update`, and gives each one's length and the turns before it.
fn update(scheduler: &mut Scheduler, interval: f64) -> Vec<(f64, Vec<Option<Turn>>)> {
    let (target, mut steps) = (scheduler.target(interval), Vec::new());
    while let Some(step) = scheduler.next_step(&target).unwrap() {
        let turns = (0..scheduler.groups.len()).map(|group| scheduler.take_turn(group)).collect();
        steps.push((step.length, turns));
        scheduler.complete(step);
    }
    steps
}

#[test]
fn a_million_tenths_end_exactly_also_when_the_group_lags() {
    for start in [0.0, 86400.0] {
        let end = start + 1e5;
        let mut scheduler = Scheduler::new(start, start, end, vec![plan(0.0, 0.1, 1e99)]);
        let steps = update(&mut scheduler, f64::INFINITY);
        assert_eq!(steps.len(), 1_000_000);
        assert!(steps.iter().all(|(length, _)| *length == 0.1));
        assert_eq!(scheduler.now(), end);
    }
}

#[test]
fn small_host_steps_reach_a_group_time_without_a_sliver() {
    let mut scheduler = Scheduler::new(0.0, 0.0, 600.0, vec![plan(0.0, 60.0, 1e9)]);
    let steps: Vec<_> = (0..7000).flat_map(|_| update(&mut scheduler, 0.1)).collect();
    assert_eq!(steps.len(), 6000);
    assert_eq!(steps.iter().filter(|(_, turns)| turns[0].is_some()).count(), 10);
}

#[test]
fn a_step_lost_in_rounding_is_an_obstacle_and_no_endless_loop() {
    let scheduler = Scheduler::new(1e12, 1e12, 2e12, vec![plan(0.0, 1e-9, 1e99)]);
    let obstacle = scheduler.next_step(&scheduler.target(1.0)).unwrap_err();
    assert_eq!(obstacle, Obstacle::StepTooSmall { group: 0, step: 1e-9 });
}

/// The rule in whole milliseconds, where nothing is rounded.
fn exact_lengths(start: i64, end: i64, groups: &[(i64, i64, i64)]) -> Vec<i64> {
    let (mut now, mut lengths) = (start, Vec::new());
    let mut next: Vec<_> = groups.iter().map(|&(first, ..)| Some(first)).collect();
    while now < end {
        let mut length = end - now;
        for (next, &(_, step, last)) in next.iter_mut().zip(groups) {
            match *next {
                Some(time) if time > now => length = length.min(time - now),
                Some(time) => {
                    length = length.min(step);
                    *next = Some(time + step).filter(|&following| following <= last);
                }
                None => {}
            }
        }
        lengths.push(length);
        now += length;
    }
    lengths
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(2), failure_persistence: None, cases: 2000, ..Config::default() })]

    #[test]
    fn steps_match_exact_arithmetic_however_the_host_splits_them(
        start in prop_oneof![Just(0i64), 0..5000i64, Just(86_400_000i64)],
        duration in 1..20_000i64,
        groups in prop::collection::vec((-10..50i64, 1..40i64, 0..300i64), 1..4),
        cuts in prop::collection::vec(1..6usize, 0..40),
    ) {
        let seconds = |milliseconds: i64| milliseconds as f64 / 1000.0;
        let groups: Vec<_> = groups.iter().map(|&(f, s, l)| (100 * f, 100 * s, 100 * l)).collect();
        let fresh = || {
            let plans = groups.iter().map(|&(f, s, l)| plan(seconds(f), seconds(s), seconds(l)));
            Scheduler::new(seconds(start), seconds(start), seconds(start + duration), plans.collect())
        };
        let whole = update(&mut fresh(), f64::INFINITY);
        let exact = exact_lengths(start, start + duration, &groups);
        prop_assert_eq!(whole.len(), exact.len());
        for ((length, _), &exact) in whole.iter().zip(&exact) {
            prop_assert!((length - seconds(exact)).abs() < 1e-9);
        }

        let (mut scheduler, mut split) = (fresh(), Vec::new());
        for count in cuts.into_iter().chain([usize::MAX]) {
            let interval = whole[split.len()..].iter().take(count).map(|(length, _)| length).sum();
            split.extend(update(&mut scheduler, interval));
        }
        prop_assert_eq!(split, whole);
    }
}
