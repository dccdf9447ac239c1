//! How all ranks come to agree that one of them has failed.
//!
//! A rank that fails sends every other rank [`Tag::Interrupt`], and then a [`Report`] with its error.
//! The interrupt matches the next receive from that rank, so each other rank completes the calls that
//! the failed one took part in, and then stops and reports too. A barrier therefore succeeds on all its
//! ranks or on none. Once a rank has every report, no message is pending and routes work again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::Job;
use super::backend::{Connection, PendingSend, Tag};
use super::component_ranks::RankList;
use super::stall::PING_TIMEOUT;
use crate::error::{Error, ErrorCode, FailureKind, Result};
use crate::exit_hook::{self, Outcome};
use crate::logging::{self, Level};
use crate::stopwatch::Account;

/// How long a failed rank waits for ranks that may be stuck in a kernel, before it aborts the job.
const ABORT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long it holds back its error, to log it once for all ranks that have the same. This is
/// short, because if a rank crashes meanwhile the launcher ends the job with the error unlogged.
const LOG_DELAY: Duration = Duration::from_millis(200);

/// What a rank tells all others when it stops its collective work.
#[derive(Clone, Default)]
struct Report {
    /// None if the rank has no error of its own.
    cause: Option<Error>,
    /// When the rank stopped, it knew of no other rank with this cause.
    is_first: bool,
    /// Other ranks may be stuck inside a kernel, so the wait for their reports has a time limit.
    has_timeout: bool,
}

impl Report {
    fn encode(&self) -> Rc<[u8]> {
        let code = self.cause.as_ref().map_or(0, |cause| -(cause.code() as i32) as u8);
        let text = self.cause.as_ref().map(Error::to_string).unwrap_or_default();
        let head = [code, self.is_first.into(), self.has_timeout.into()];
        head.into_iter().chain(text.into_bytes()).collect()
    }

    fn decode(bytes: &[u8]) -> Self {
        let [code, is_first, has_timeout, text @ ..] = bytes else { return Self::default() };
        let code = ErrorCode::from_number(-i32::from(*code));
        let cause = code.map(|code| Error::new(code, String::from_utf8_lossy(text)));
        Self { cause, is_first: *is_first != 0, has_timeout: *has_timeout != 0 }
    }

    fn has_cause(&self, cause: &Error) -> bool {
        self.cause.as_ref().is_some_and(|own| own.message() == cause.message())
    }
}

/// The report of each rank, or None where it has not arrived yet.
struct Reports(Vec<Option<Report>>);

impl Reports {
    fn ranks_that(&self, wanted: impl Fn(&Report) -> bool) -> Vec<usize> {
        (0..self.0.len()).filter(|&rank| self.0[rank].as_ref().is_some_and(&wanted)).collect()
    }

    fn missing_ranks(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&rank| self.0[rank].is_none())
    }

    /// Receives the reports that have arrived, and discards the messages sent before them.
    fn collect(&mut self, connection: &Connection, own_rank: usize) {
        for (rank, report) in self.0.iter_mut().enumerate().filter(|(rank, _)| *rank != own_rank) {
            while report.is_none()
                && let Some((tag, bytes)) = connection.try_receive(rank)
            {
                *report = (tag == Tag::Report).then(|| Report::decode(&bytes));
            }
        }
    }

    /// The error with the ranks that had it in front of its message, unless all ranks had it.
    fn attributed(&self, cause: &Error) -> Error {
        match self.ranks_that(|report| report.has_cause(cause)) {
            ranks if ranks.len() == self.0.len() => cause.clone(),
            ranks => cause.clone().at(RankList(&ranks)),
        }
    }
}

impl Job {
    /// Runs `work` on every rank, and succeeds on all of them or on none.
    ///
    /// Under MPI, one of the ranks that had an error logs it at `level`, and all return it as
    /// [`FailureKind::Reported`].
    pub fn collectively<T>(&self, level: Level, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.run_and_agree(level, false, work)
    }

    /// As [`Self::collectively`], but aborts the job if other ranks do not return from `work` in time.
    pub fn collectively_with_timeout(
        &self,
        level: Level,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.run_and_agree(level, true, work)
    }

    /// Whether a failure has ended the run, other than an orderly stop. The same on all ranks.
    pub fn has_failed(&self) -> bool {
        self.has_failed.get()
    }

    fn run_and_agree<T>(
        &self,
        level: Level,
        has_timeout: bool,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let Some(connection) = &self.connection else { return work() };
        let result = catch_unwind(AssertUnwindSafe(work));
        let result = result.unwrap_or_else(|panic| Err(Error::of_panic(&*panic)));
        if !connection.is_open() || (result.is_ok() && !has_timeout && self.barrier().is_ok()) {
            return result;
        }
        let cause = result.as_ref().err().filter(|error| error.kind() != FailureKind::Interrupted);
        let has_timeout =
            has_timeout || cause.is_some_and(|cause| cause.kind() != FailureKind::Stop);
        let report = Report { cause: cause.cloned(), is_first: false, has_timeout };
        let exchange = || self.exchange_reports(connection, report, level);
        let reports = self.stopwatch().charge(Account::WAITING, exchange);
        self.components.note_barrier();
        if level == Level::Fatal && !reports.ranks_that(|report| report.has_timeout).is_empty() {
            self.has_failed.set(true);
        }
        match reports.0.iter().flatten().find_map(|report| report.cause.as_ref()) {
            Some(first) => {
                Err(reports.attributed(cause.unwrap_or(first)).with_kind(FailureKind::Reported))
            }
            None => result,
        }
    }

    /// Sends this rank's report and waits for those of all others, or aborts the job.
    fn exchange_reports(&self, connection: &Connection, mut own: Report, level: Level) -> Reports {
        let mut reports = Reports(vec![None; self.size]);
        reports.collect(connection, self.rank);
        let is_new = |cause| reports.ranks_that(|report| report.has_cause(cause)).is_empty();
        own.is_first = own.cause.as_ref().is_some_and(is_new);
        let mut sends = self.send_report(connection, &own);
        reports.0[self.rank] = Some(own.clone());

        let mut unlogged = own.cause.filter(|_| own.is_first);
        let (began, mut watch, mut has_pinged) = (Instant::now(), self.watch(connection), false);
        loop {
            reports.collect(connection, self.rank);
            sends.retain_mut(|send| !send.is_done());
            let is_complete = sends.is_empty() && reports.missing_ranks().next().is_none();
            let waited = began.elapsed();
            // A stop is logged only at the end: launchers also signal the survivors of a crash.
            let is_time_to_log = is_complete || (own.has_timeout && waited > LOG_DELAY);
            if let Some(cause) = unlogged.take_if(|_| is_time_to_log)
                && reports.ranks_that(|it| it.is_first && it.has_cause(&cause))[0] == self.rank
            {
                logging::write(level, reports.attributed(&cause));
            }
            if is_complete {
                return reports;
            }
            if own.has_timeout && waited > ABORT_TIMEOUT - PING_TIMEOUT {
                // The lowest rank with a time limit aborts first, so that there is one message.
                let is_lowest = reports.ranks_that(|report| report.has_timeout)[0] == self.rank;
                let limit = if is_lowest { ABORT_TIMEOUT } else { 2 * ABORT_TIMEOUT };
                if waited > limit - PING_TIMEOUT && !std::mem::replace(&mut has_pinged, true) {
                    self.stalls.ping(connection, reports.missing_ranks());
                } else if waited > limit {
                    self.abort_job(connection, &reports, waited);
                }
            }
            watch.idle();
        }
    }

    fn send_report(&self, connection: &Connection, report: &Report) -> Vec<PendingSend> {
        let bytes = report.encode();
        let messages = || [(Tag::Interrupt, Rc::default()), (Tag::Report, bytes.clone())];
        let send_to = |rank| messages().map(|(tag, bytes)| connection.start_send(rank, tag, bytes));
        (0..self.size).filter(|&rank| rank != self.rank).flat_map(send_to).collect()
    }

    fn abort_job(&self, connection: &Connection, reports: &Reports, waited: Duration) -> ! {
        let mut missing = self.stalls.unanswered();
        missing.retain(|&rank| reports.0[rank].is_none());
        if missing.is_empty() {
            missing = reports.missing_ranks().collect();
        }
        let (seconds, place) = (waited.as_secs(), self.components.describe_calls(&missing));
        let message = format!(
            "aborting the job with kernels unfinalized: after the failure, rank {} has waited \
             {seconds} s for {place}",
            self.rank
        );
        logging::write(Level::Fatal, &message);
        let cause = reports.0.iter().flatten().find_map(|report| report.cause.as_ref());
        let cause = cause.map_or(message, |cause| reports.attributed(cause).to_string());
        exit_hook::run(Outcome::Aborted, &cause);
        // Launchers drop the output that they have not passed on by the abort.
        std::thread::sleep(Duration::from_millis(100));
        connection.abort()
    }
}
