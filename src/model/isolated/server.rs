//! The worker process: it carries out its host's calls, on its main thread.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

use super::channel::{Channel, Header};
use super::launch;
use super::protocol::*;
use crate::call::float_mode::FloatModeGuard;
use crate::call::host_call::HostCall;
use crate::call::{self, Folder, guard};
use crate::config::{Component, Located};
use crate::error::{Error, Result, SentError};
use crate::logging::{self, KERNEL_TARGET, Level};
use crate::model::adapter::Adapter;
use crate::model::library;
use crate::model::traits::{Advance, Model, Start};
use crate::model::variables::{LentArray, Ports};
use crate::system::process;
use crate::values::{bytes_of, doubles_as_bytes, words_for};
use crate::{exit_hook, memory, stop};

type FindAdapter = fn(&str) -> Option<&'static Adapter>;

/// None unless the command line is that of a worker. Otherwise, whether it has ended in order.
pub fn serve_if_worker(find_adapter: FindAdapter, handle_signals: fn()) -> Option<bool> {
    launch::note_own_program();
    let mut arguments = std::env::args_os().skip(1);
    arguments.next().filter(|flag| flag == WORKER_FLAG)?;
    let mut number = || arguments.next()?.to_str()?.parse::<u64>().ok();
    let served = match (number(), number()) {
        (Some(FINGERPRINT), Some(host)) => serve(host as u32, find_adapter, handle_signals),
        _ => Err(io::Error::other(
            "it is not of the same build as its host. Install dimr-run and libdimr together",
        )),
    };
    Some(served.inspect_err(|reason| eprintln!("dimr-run cannot be a worker: {reason}")).is_ok())
}

fn serve(host: u32, find_adapter: FindAdapter, handle_signals: fn()) -> io::Result<()> {
    process::end_with_parent(host)?;
    process::flush_each_line();
    // Exit handlers still use the header, so the channel is never dropped.
    let channel = Box::leak(Box::new(Channel::inherited(process::take_standard_input()?)?));
    // SAFETY: the header is not within the channel, and stays mapped.
    let header: &'static Header = unsafe { &*std::ptr::from_ref(channel.header()) };
    header.function.follow_calls();
    exit_hook::set_as_only_report(|_, cause| header.leave_cause(cause));
    let logger = Logger { pipe: Mutex::new(process::copy_standard_error()?), header };
    log::set_logger(Box::leak(Box::new(logger)))
        .map_err(|_| io::Error::other("it has a logger already"))?;
    handle_signals();
    call::watch_exit();
    let (_host_call, _mode) =
        (HostCall::begin().map_err(io::Error::other)?, FloatModeGuard::keep());
    let mut server = Server {
        link: Link { channel, ports: Vec::new(), lent: LentArray::default(), failed_lending: None },
        models: Vec::new(),
    };
    loop {
        match server.link.next_request()? {
            (Request { call: Call::Exit, .. }, _) => return Ok(()),
            (Request { call: Call::Load(loading), .. }, _) => {
                server.load(*loading, find_adapter)?
            }
            (Request { model, call, .. }, payload) => server.serve(model, call, payload)?,
        }
    }
}

/// Writes each message to the host at once, from any thread, so that a crash loses none.
struct Logger {
    pipe: Mutex<File>,
    header: &'static Header,
}

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let (level, is_from_kernel) = (Level::of(record), record.target() == KERNEL_TARGET);
        let json = serde_json::to_string(&LogRecord {
            level,
            is_from_kernel,
            text: record.args().to_string(),
        });
        let line = format!("{LOG_MARK}{}\n", json.unwrap_or_default());
        if self.pipe.lock().is_ok_and(|mut pipe| pipe.write_all(line.as_bytes()).is_ok()) {
            self.header.logged.fetch_add(1, Relaxed);
        }
    }

    fn flush(&self) {}
}

/// Ports come first, so that they are dropped before their models.
struct Server {
    link: Link,
    /// None for one that has been unloaded.
    models: Vec<Option<Box<dyn Model>>>,
}

/// What can be used in the middle of an advance.
struct Link {
    channel: &'static mut Channel,
    /// Each with the position of its model.
    ports: Vec<Option<(usize, Box<dyn Ports>)>>,
    /// The array that was lent last, or else why it was not. Borrowing it then fails.
    lent: LentArray,
    failed_lending: Option<Error>,
}

fn unexpected() -> Error {
    Error::invalid("the host has asked for what this model does not have")
}

fn reply<T: Serialize>(channel: &mut Channel, result: Result<T>, payload: &[u8]) -> io::Result<()> {
    channel.header().stop_signal.store(stop::requested(), Relaxed);
    channel.send(&Reply::Done(result.map_err(SentError::from)), payload)
}

impl Link {
    /// The payload lasts until the reply.
    fn next_request<'a>(&mut self) -> io::Result<(Request, &'a [u8])> {
        if !self.channel.poll() {
            while !self.channel.sleep(Duration::from_secs(3600)) {}
        }
        let (request, payload) = self.channel.receive::<Request>()?;
        if let Some(settings) = request.settings {
            call::set_epoch(settings.epoch);
            settings.chosen_level.choose();
            log::set_max_level(
                log::LevelFilter::iter().nth(settings.most_detail).unwrap_or(log::LevelFilter::Off),
            );
            logging::set_rank(settings.rank);
            stop::allow_stop_between_steps(settings.takes_stop_requests);
        }
        call::set_model_time(request.model_time);
        self.channel.header().function.set("");
        // SAFETY: each call is done with its payload before it replies.
        Ok((request, unsafe { payload.get() }))
    }

    fn serve_ports(&mut self, set: usize, call: PortCall, payload: &[u8]) -> io::Result<()> {
        let Self { channel, ports, lent, failed_lending } = self;
        let Some(Some((_, ports))) = ports.get_mut(set) else {
            return reply::<()>(channel, Err(unexpected()), &[]);
        };
        match call {
            PortCall::Add { name, kind } => reply(channel, guard(|| ports.add(&name, kind)), &[]),
            PortCall::Read { ports: range, is_mean } => {
                let read = guard(move || match is_mean {
                    Some(is_mean) => ports.read_step(range, is_mean),
                    None => ports.read(range),
                });
                let values = read.as_ref().map_or(&[][..], |values| values);
                reply(channel, read.map(drop), values)
            }
            PortCall::Write { ports: range, are_new } => {
                let written = guard(|| match are_new {
                    Some(are_new) => ports.write_some(range, payload, &are_new),
                    None => ports.write(range, payload),
                });
                reply(channel, written, &[])
            }
            PortCall::HoldsDoubles(port) => {
                reply(channel, Ok(ports.lending().is_some_and(|it| it.holds_doubles(port))), &[])
            }
            PortCall::Lend { port, sends_values } => {
                let outcome = guard(|| Ok(ports.lending().ok_or_else(unexpected)?.lend(port)));
                let exists = outcome.map(|array| {
                    *lent = array;
                    !lent.is_absent()
                });
                *failed_lending = exists.as_ref().err().cloned();
                let values = match sends_values && exists.is_ok() {
                    // SAFETY: the host asks for the values only of a port that holds doubles, and no model runs meanwhile.
                    true => unsafe { lent.doubles() },
                    false => &[],
                };
                reply(channel, exists, doubles_as_bytes(values))
            }
            PortCall::Borrow(port) => {
                let borrow =
                    || ports.lending().ok_or_else(unexpected)?.borrow(port, std::mem::take(lent));
                reply(channel, failed_lending.take().map_or_else(|| guard(borrow), Err), &[])
            }
        }
    }

    /// Tells the host of a step, and serves its ports until it lets the advance continue.
    fn report_step(&mut self, length: f64) -> io::Result<Result<()>> {
        let step_time = call::model_time();
        self.channel.send(&Reply::<()>::Step(length), &[])?;
        loop {
            match self.next_request()? {
                (Request { call: Call::Ports(set, call), .. }, payload) => {
                    self.serve_ports(set, call, payload)?
                }
                (Request { call: Call::Continue(result), .. }, _) => {
                    call::set_model_time(step_time);
                    return Ok(result.map_err(SentError::received));
                }
                _ => {
                    return Err(io::Error::other(
                        "its host has called it in the middle of an advance",
                    ));
                }
            }
        }
    }

    fn advance(
        &mut self,
        model: &mut dyn Model,
        advance: &Advance,
        reports_steps: bool,
    ) -> Result<f64> {
        model.advance(advance, &mut |length| {
            let Header { steps, stop_signal, .. } = self.channel.header();
            steps.store(steps.load(Relaxed).wrapping_add(1), Relaxed);
            if stop_signal.load(Relaxed) != 0 && stop::requested() == 0 {
                stop::request(stop_signal.load(Relaxed));
            }
            if !reports_steps {
                return Ok(());
            }
            self.report_step(length)
                .unwrap_or_else(|reason| Err(Error::invalid(reason.to_string())))
        })
    }
}

impl Server {
    fn load(
        &mut self,
        Loading { component, interface, source, own_folder }: Loading,
        find_adapter: FindAdapter,
    ) -> io::Result<()> {
        library::adopt_own_folder(own_folder);
        let loaded = guard(|| {
            Folder::open(source.start_folder())?.enter()?;
            let adapter = find_adapter(&interface).ok_or_else(unexpected)?;
            let mut model =
                (adapter.load)(&Component { interface: adapter.interface, ..component }, &source)?;
            let checks_names = model.name_checks().is_some();
            let capabilities =
                Capabilities { checks_names, has_random_access: model.random_access().is_some() };
            self.models.push(Some(model));
            Ok((self.models.len() - 1, capabilities))
        });
        reply(self.link.channel, loaded, &[])
    }

    fn serve(&mut self, index: usize, call: Call, payload: &[u8]) -> io::Result<()> {
        let link = &mut self.link;
        macro_rules! answer {
            ($result:expr) => {{
                let result = guard(|| $result);
                reply(link.channel, result, &[])
            }};
        }
        let Some(Some(model)) = self.models.get_mut(index) else {
            return answer!(Err::<(), _>(unexpected()));
        };
        match call {
            Call::Ports(set, call) => link.serve_ports(set, call, payload),
            Call::Advance { advance, reports_steps } => {
                answer!(link.advance(&mut **model, &advance, reports_steps))
            }
            Call::Initialize { folder, role, is_root } => answer!({
                library::note_start();
                model.initialize(Start {
                    folder: Folder::open(&folder)?,
                    role,
                    communicator: None,
                    is_root,
                })
            }),
            Call::Configure => {
                let sent = |it: Located<Error>| Located {
                    value: SentError::from(it.value),
                    position: it.position,
                };
                let refused = guard(|| model.configure())
                    .map(|all| Vec::from_iter(all.into_iter().map(sent)));
                reply(
                    link.channel,
                    refused.map(|refused| (refused, model.name_lists(), model.grids().is_some())),
                    &[],
                )
            }
            Call::Finalize => answer!(model.finalize()),
            Call::Unload => {
                link.ports
                    .iter_mut()
                    .for_each(|ports| _ = ports.take_if(|(owner, _)| *owner == index));
                self.models[index] = None;
                answer!(Ok(()))
            }
            Call::Time(which) => answer!(model.time(which)),
            Call::Epoch => answer!(Ok(model.epoch())),
            Call::Names => answer!(model.variables().names()),
            Call::Describe(name) => answer!(model.variables().describe(&name)),
            Call::HoldsNumbers(name) => answer!(Ok(model.variables().holds_numbers(&name))),
            Call::Get { name, bytes } => {
                match memory::zeros(words_for(bytes), "a copy of the variable") {
                    Ok(mut words) => {
                        let values = bytes_of(&mut words, bytes);
                        let is_found = guard(|| model.variables().get(&name, values));
                        reply(link.channel, is_found, values)
                    }
                    Err(error) => answer!(Err::<(), _>(error)),
                }
            }
            Call::Set { name, variable, parts } => {
                answer!(model.variables().set(&name, &variable, &parts, payload))
            }
            Call::Overview => answer!(Ok(model.variables().overview())),
            Call::Ids(name) => answer!(Ok(model
                .ids(&name)?
                .map(|it| Vec::from_iter(it.ids.iter().map(str::to_owned))))),
            Call::NewPorts(side) => answer!({
                let variables = model.variables();
                link.ports.push(Some((
                    index,
                    side.map_or_else(
                        || variables.ports_for_results(),
                        |side| variables.ports(side),
                    ),
                )));
                Ok(link.ports.len() - 1)
            }),
            Call::CheckItem { name, side, kind } => {
                answer!(model.name_checks().ok_or_else(unexpected)?.check_item(&name, side, kind))
            }
            Call::Malformed(name) => {
                answer!(Ok(model.name_checks().and_then(|it| it.malformed(&name))))
            }
            Call::WhyAbsent { name, is_required } => {
                answer!(Ok(model.name_checks().and_then(|it| it.why_absent(&name, is_required))))
            }
            Call::Unconfirmed { name, side, kind } => {
                answer!(Ok(model.name_checks().and_then(|it| it.unconfirmed(&name, side, kind))))
            }
            Call::PrepareGrid { name, purpose } => {
                answer!(model.grids().ok_or_else(unexpected)?.prepare(&name, purpose))
            }
            Call::Piece { name, count, part } => {
                answer!(model.grids().ok_or_else(unexpected)?.piece(&name, count, part))
            }
            Call::AnswerBmi { name, function } => {
                answer!(model.grids().and_then(|it| it.answer_bmi(&name, &function)).transpose())
            }
            Call::OwnSteps => {
                answer!(Ok(model.own_steps().map(|it| (it.choice(), it.hides_steps()))))
            }
            Call::NextStepEnd(until) => {
                answer!(model.own_steps().ok_or_else(unexpected)?.next_step_end(until))
            }
            Call::IsOnMasterClock => {
                answer!(Ok(model.random_access().is_some_and(|it| it.is_on_master_clock())))
            }
            Call::Align { offset, now } => {
                answer!(model.random_access().ok_or_else(unexpected)?.align(offset, now))
            }
            Call::Load(_) | Call::Exit | Call::Continue(_) => answer!(Err::<(), _>(unexpected())),
        }
    }
}
