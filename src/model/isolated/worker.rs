//! A worker process as its host sees it: making calls, waiting, and saying how it has failed.

use std::io;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::channel::{Channel, Payload};
use super::launch;
use super::output::Output;
use super::protocol::{Call, Reply, Request, Settings};
use crate::call::{self, Callee, ModelTime, lack_of_files};
use crate::config::KeyValue;
use crate::error::{Error, ErrorCode, Quoted, Result};
use crate::logging::{self, Level};
use crate::stop;
use crate::system::process::{ProcessGroup, describe_end};

/// How often a waiting host looks whether the worker still lives, and what it has logged.
const LOOK_INTERVAL: Duration = Duration::from_millis(25);
/// The least time that a worker gets to start, and to end with all its libraries' exit handlers.
pub const LEAST_PATIENCE: Duration = Duration::from_secs(60);

/// The call that a worker is busy with.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub callee: &'a Callee,
    pub function: &'static str,
    pub timeout: Option<Duration>,
}

pub struct Worker {
    child: Child,
    /// None once the process has ended.
    group: Option<ProcessGroup>,
    channel: Channel,
    output: Output,
    settings: Option<Settings>,
    /// Of the last request.
    model_time: Option<f64>,
    /// The count of steps that was last seen, and since when the call after it has been waited for.
    progress: Option<(u64, Instant)>,
    /// Why the process has ended. Every later call gives it again.
    pub failure: Option<Error>,
}

impl Worker {
    pub fn start(folder: &Path, environment: &[KeyValue]) -> Result<Self> {
        let mut command = launch::command(folder, environment)?;
        let program = command.get_program().to_owned();
        let mut start = || {
            let (channel, inherited) = Channel::create()?;
            let (child, group) = ProcessGroup::spawn(
                command.stdin(inherited).stdout(Stdio::piped()).stderr(Stdio::piped()),
            )?;
            let (output, settings, model_time, progress, failure) = Default::default();
            let mut worker = Self {
                child,
                group: Some(group),
                channel,
                output,
                settings,
                model_time,
                progress,
                failure,
            };
            worker
                .child
                .stdout
                .take()
                .map_or(Ok(()), |pipe| worker.output.follow(pipe, io::stdout()))?;
            worker
                .child
                .stderr
                .take()
                .map_or(Ok(()), |pipe| worker.output.follow(pipe, io::stderr()))
                .map(|()| worker)
        };
        start().map_err(|reason: io::Error| {
            let remedy = lack_of_files().unwrap_or(
                "Check the program, and the limits on processes and files (ulimit -u and -n)",
            );
            Error::new(
                ErrorCode::Os,
                format!("cannot start {} as a worker: {reason}. {remedy}", program.display()),
            )
        })
    }

    #[inline]
    pub fn send(
        &mut self,
        context: Context,
        model: usize,
        call: Call,
        payload: &[u8],
    ) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let now = Settings {
            epoch: call::epoch(),
            chosen_level: Level::chosen(),
            most_detail: log::max_level() as usize,
            rank: logging::rank(),
            takes_stop_requests: stop::takes_requests(),
        };
        let settings = (self.settings.replace(now) != Some(now)).then_some(now);
        (self.model_time, self.progress) = (call::model_time(), None);
        let sent = self
            .channel
            .send(&Request { settings, model_time: self.model_time, model, call }, payload);
        sent.map_err(|reason| {
            self.fail(context, Some(format!("cannot be passed to its process: {reason}")))
        })
    }

    /// Waits for the reply to the last request.
    #[inline]
    pub fn receive<T: DeserializeOwned>(
        &mut self,
        context: Context,
    ) -> Result<(Reply<T>, Payload)> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if !self.channel.poll() {
            // The record is for the warning of a stall.
            call::during(context.callee, context.function, |_| {
                while !self.wait(context, LOOK_INTERVAL)? {}
                Ok::<_, Error>(())
            })?;
        }
        let header = self.channel.header();
        let signal = header.stop_signal.load(Relaxed);
        if signal != 0 && stop::takes_requests() && stop::requested() == 0 {
            stop::request(signal);
        }
        self.output.log_up_to(header.logged.load(Relaxed));
        self.channel.receive().map_err(|reason| self.refuse(context, reason))
    }

    /// Sleeps for at most this long. True if the reply has come.
    pub fn wait(&mut self, context: Context, most: Duration) -> Result<bool> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if stop::requested() != 0 {
            self.channel.header().stop_signal.store(stop::requested(), Relaxed);
        }
        let steps = self.channel.header().steps.load(Relaxed);
        let (_, since) = *self.progress.insert(
            self.progress.filter(|(seen, _)| *seen == steps).unwrap_or((steps, Instant::now())),
        );
        if self.channel.has_message() || !most.is_zero() && self.channel.sleep(most) {
            return Ok(true);
        }
        self.output.log_up_to(self.channel.header().logged.load(Relaxed));
        let is_busy =
            !self.channel.has_message() && self.channel.header().steps.load(Relaxed) == steps;
        // If the host has the system reap its children, asking fails once the worker has ended.
        if !matches!(self.child.try_wait(), Ok(None)) {
            Err(self.fail(context, None))
        } else if let Some(timeout) =
            context.timeout.filter(|&timeout| is_busy && since.elapsed() > timeout)
        {
            Err(self.fail(
                context,
                Some(format!(
                    "has taken longer than its <timeout> of {timeout:?}, so its process was ended"
                )),
            ))
        } else {
            Ok(false)
        }
    }

    /// Ends a worker whose answer makes no sense.
    #[cold]
    pub fn refuse(&mut self, context: Context, reason: impl std::fmt::Display) -> Error {
        self.fail(context, Some(format!("has damaged its process, which was ended: {reason}")))
    }

    /// Ends the process and its children, and gives how it ended.
    fn end(&mut self) -> Option<String> {
        self.group.take()?.kill();
        // A kernel may have left the group.
        let _ = self.child.kill();
        self.child.wait().ok().map(describe_end)
    }

    /// `what` is none if the process has ended by itself.
    #[cold]
    fn fail(&mut self, Context { callee, function, .. }: Context, what: Option<String>) -> Error {
        let (end, told, now) = (self.end(), self.channel.header().cause(), call::model_time());
        let lines = self.output.finish();
        call::set_model_time(self.model_time);
        let last = self.channel.header().function.get();
        let (name, function) =
            (Quoted(&callee.component), if last.is_empty() { function } else { &last });
        let call = |what| {
            Error::new(
                ErrorCode::Failed,
                format!("component {name}: {function} {ModelTime} {what}"),
            )
        };
        let mut failure = match what {
            Some(what) => call(what),
            // What the worker has told is more exact, since it knows the kernel's function and variable.
            None if told.contains("component \"") => Error::new(ErrorCode::Failed, told),
            None if !told.is_empty() => call(format!("found its process gone: {told}")),
            None => call(end.unwrap_or("ended the process".into())),
        };
        call::set_model_time(now);
        if !lines.is_empty() {
            failure = failure.followed_by(format_args!(
                ". The last lines that it printed:\n    {}",
                lines.join("\n    ")
            ));
        }
        self.failure.insert(failure).clone()
    }
}

/// A worker is asked to end, so that its libraries can write what they have buffered.
impl Drop for Worker {
    fn drop(&mut self) {
        let request = Request { settings: None, model_time: None, model: 0, call: Call::Exit };
        if self.failure.is_none() && self.channel.send(&request, &[]).is_ok() {
            let began = Instant::now();
            while matches!(self.child.try_wait(), Ok(None)) && began.elapsed() < LEAST_PATIENCE {
                self.output.log_up_to(self.channel.header().logged.load(Relaxed));
                std::thread::sleep(
                    (began.elapsed() / 8).clamp(Duration::from_micros(100), LOOK_INTERVAL),
                );
            }
        }
        self.end();
        self.output.finish();
    }
}
