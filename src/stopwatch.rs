//! Measures how a rank's time divides over components, exchanges and waiting, at almost no cost.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use crate::system::nanoseconds as read_clock;

/// What time is charged to.
#[derive(Clone, Copy)]
pub struct Account(usize);

impl Account {
    /// Reading the configuration, loading libraries, and the host's time between calls.
    pub const OTHER: Self = Self(0);
    pub const EXCHANGES: Self = Self(1);
    pub const WAITING: Self = Self(2);
    const COMMON: usize = 3;

    #[inline]
    pub fn of(component: usize) -> Self {
        Self(Self::COMMON + component)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Seconds {
    pub components: Vec<f64>,
    pub exchanges: f64,
    pub waiting: f64,
    pub other: f64,
}

impl Seconds {
    /// The components, then exchanges, waiting and the rest.
    pub fn in_order(&self) -> Vec<f64> {
        self.components.iter().copied().chain([self.exchanges, self.waiting, self.other]).collect()
    }
}

/// Charges time to one account at a time. The fields are atomic for exit and signal handlers.
#[derive(Debug)]
pub struct Stopwatch {
    is_precise: bool,
    running: AtomicUsize,
    since: AtomicI64,
    /// The accounts that every run has, and those of its components once they are known.
    common: [AtomicI64; Account::COMMON],
    components: OnceLock<Box<[AtomicI64]>>,
}

/// Nanoseconds on a clock that ticks every few milliseconds and is several times cheaper to read
/// than the precise one. A call shorter than a tick is counted as often as a tick falls in it, so
/// sums over many calls come out right.
#[inline]
pub fn coarse_nanoseconds() -> i64 {
    read_clock(false)
}

impl Stopwatch {
    pub fn start(is_precise: bool) -> Self {
        Self {
            is_precise,
            running: Account::OTHER.0.into(),
            since: read_clock(is_precise).into(),
            common: Default::default(),
            components: OnceLock::new(),
        }
    }

    /// Only the first call has an effect.
    pub fn open_accounts(&self, components: usize) {
        self.components.get_or_init(|| (0..components).map(|_| AtomicI64::new(0)).collect());
    }

    /// The nanoseconds in an account.
    fn total(&self, account: usize) -> Option<&AtomicI64> {
        self.common.get(account).or_else(|| self.components.get()?.get(account - Account::COMMON))
    }

    /// Charges time to `account` from now on, and gives the one that it went to before.
    #[inline(always)]
    pub fn switch_to(&self, account: Account) -> Account {
        let (now, ended) = (read_clock(self.is_precise), self.running.load(Relaxed));
        if now != self.since.load(Relaxed)
            && let Some(total) = self.total(ended)
        {
            total.store(total.load(Relaxed) + now - self.since.load(Relaxed), Relaxed);
            self.since.store(now, Relaxed);
        }
        self.running.store(account.0, Relaxed);
        Account(ended)
    }

    /// Charges the time of `work` to `account`, and then returns to the previous account.
    #[inline]
    pub fn charge<T>(&self, account: Account, work: impl FnOnce() -> T) -> T {
        struct Restore<'a>(&'a Stopwatch, Account);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.switch_to(self.1);
            }
        }
        let _restore = Restore(self, self.switch_to(account));
        work()
    }

    pub fn seconds(&self, components: usize) -> Seconds {
        self.switch_to(Account(self.running.load(Relaxed)));
        let of = |account: Account| {
            self.total(account.0).map_or(0.0, |it| it.load(Relaxed) as f64 / 1e9)
        };
        Seconds {
            components: (0..components).map(|id| of(Account::of(id))).collect(),
            exchanges: of(Account::EXCHANGES),
            waiting: of(Account::WAITING),
            other: of(Account::OTHER),
        }
    }
}
