//! Messages between ranks, on communicators that nobody else uses.
//!
//! No call here waits inside MPI for a rank that may be busy. An error of MPI itself ends the job,
//! so no status is looked at.

use std::ffi::c_int;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;
use std::rc::Rc;

use mpi::environment;
use mpi::ffi;

use super::{Incoming, Outgoing, SubCommunicator, Tag};

pub(super) struct Request(ffi::MPI_Request);

impl Request {
    /// # Safety
    /// `start` must write a request, whose buffer stays until [`test`](Self::test) gives a status.
    pub unsafe fn of(start: impl FnOnce(*mut ffi::MPI_Request) -> c_int) -> Self {
        let mut request = MaybeUninit::uninit();
        start(request.as_mut_ptr());
        // SAFETY: as the caller vouches.
        Self(unsafe { request.assume_init() })
    }

    /// The tag of a receive that is complete, or any number for another request that is.
    #[inline]
    pub fn test(&mut self) -> Option<c_int> {
        let (mut is_done, mut status) = (0, MaybeUninit::<ffi::MPI_Status>::zeroed());
        // SAFETY: the request is active, or null once it is done. Zeros are a valid status.
        unsafe {
            ffi::MPI_Test(&mut self.0, &mut is_done, status.as_mut_ptr());
            (is_done != 0).then(|| status.assume_init().MPI_TAG)
        }
    }
}

/// A message on its way, with its bytes.
pub struct Posted {
    request: Request,
    bytes: ManuallyDrop<Rc<[u8]>>,
}

impl Posted {
    pub fn is_done(&mut self) -> bool {
        self.request.test().is_some()
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        if environment::is_finalized() || self.is_done() {
            // SAFETY: MPI is done with the bytes, and so are we.
            unsafe { ManuallyDrop::drop(&mut self.bytes) };
        }
    }
}

/// While [`is_open`](Self::is_open), both communicators are valid.
pub struct Wire {
    routes: ffi::MPI_Comm,
    /// Apart, because a route receives whatever comes next from a rank.
    pings: ffi::MPI_Comm,
}

/// A configuration's limits keep every message below this.
fn count<T>(items: &[T]) -> c_int {
    c_int::try_from(items.len()).expect("a message holds fewer than 2^31 values")
}

impl Wire {
    /// # Safety
    /// `parent` must be valid, and all its ranks must make this call.
    pub(super) unsafe fn beside(parent: ffi::MPI_Comm) -> Self {
        let [routes, pings] = [(); 2].map(|()| {
            let mut copy = parent;
            // SAFETY: as the caller vouches.
            unsafe {
                ffi::MPI_Comm_dup(parent, &mut copy);
                ffi::MPI_Comm_set_errhandler(copy, ffi::RSMPI_ERRORS_ARE_FATAL);
            }
            copy
        });
        Self { routes, pings }
    }

    /// False once the host or a kernel has finalized MPI. Any other call then ends the process.
    pub fn is_open(&self) -> bool {
        !environment::is_finalized()
    }

    /// Sends and receives, and calls `idle` while either is under way. False if what came is
    /// [`Tag::Left`].
    #[inline]
    pub fn trade(
        &self,
        outgoing: Option<Outgoing>,
        incoming: Option<Incoming>,
        mut idle: impl FnMut(),
    ) -> bool {
        struct AbortOnPanic<'a>(&'a Wire);
        impl Drop for AbortOnPanic<'_> {
            fn drop(&mut self) {
                self.0.abort();
            }
        }
        let on_panic = AbortOnPanic(self);
        // SAFETY: each buffer holds its count of doubles, and this function neither returns nor
        // unwinds before both requests are complete.
        let (mut send, mut receive) = unsafe {
            let (double, routes) = (ffi::RSMPI_DOUBLE, self.routes);
            let send = outgoing.map(|Outgoing { to, values, is_synchronous }| {
                let start = if is_synchronous { ffi::MPI_Issend } else { ffi::MPI_Isend };
                let (count, values, tag) = (count(values), values.as_ptr().cast(), Tag::Values);
                Request::of(|new| {
                    start(values, count, double, to as c_int, tag as c_int, routes, new)
                })
            });
            let receive = incoming.map(|Incoming { from, values }| {
                let (count, values) = (count(values), values.as_mut_ptr().cast());
                let (from, tag) = (from as c_int, ffi::RSMPI_ANY_TAG);
                Request::of(|new| ffi::MPI_Irecv(values, count, double, from, tag, routes, new))
            });
            (send, receive)
        };
        let mut finish = |request: &mut Request| loop {
            match request.test() {
                Some(tag) => break tag,
                None => idle(),
            }
        };
        let tag = receive.as_mut().map(&mut finish);
        send.as_mut().map(finish);
        std::mem::forget(on_panic);
        tag != Some(Tag::Left as c_int)
    }

    pub fn post(&self, to: usize, tag: Tag, bytes: Rc<[u8]>) -> Posted {
        let is_ping = tag == Tag::Ping;
        let start = if is_ping { ffi::MPI_Issend } else { ffi::MPI_Isend };
        let channel = if is_ping { self.pings } else { self.routes };
        let (buffer, count, to) = (bytes.as_ptr().cast(), count(&bytes), to as c_int);
        // SAFETY: `Posted` keeps the bytes for as long as the request is active.
        let request = unsafe {
            Request::of(|new| {
                start(buffer, count, ffi::RSMPI_UINT8_T, to, tag as c_int, channel, new)
            })
        };
        Posted { request, bytes: ManuallyDrop::new(bytes) }
    }

    /// The next message from a rank, if it has come. Only a note's bytes are kept.
    pub fn take_from(&self, rank: usize) -> Option<(Tag, Vec<u8>)> {
        let status = probe(self.routes, Some(rank), None)?;
        Some(match status.MPI_TAG {
            tag if tag == Tag::Values as c_int => {
                // SAFETY: that is the type of these messages.
                unsafe { receive::<f64>(self.routes, &status, ffi::RSMPI_DOUBLE) };
                (Tag::Values, Vec::new())
            }
            tag => {
                // SAFETY: as above.
                let bytes = unsafe { receive(self.routes, &status, ffi::RSMPI_UINT8_T) };
                (if tag == Tag::Note as c_int { Tag::Note } else { Tag::Left }, bytes)
            }
        })
    }

    /// Receives a ping, if one has come, and gives its sender.
    pub fn take_ping(&self) -> Option<usize> {
        let status = probe(self.pings, None, None)?;
        // SAFETY: that is the type of a ping.
        unsafe { receive::<u8>(self.pings, &status, ffi::RSMPI_UINT8_T) };
        Some(status.MPI_SOURCE as usize)
    }

    pub fn has_anyone_left(&self) -> bool {
        probe(self.routes, None, Some(Tag::Left)).is_some()
    }

    /// All these ranks, and no others, must call this together.
    pub fn subgroup(&self, ranks: &[usize]) -> SubCommunicator {
        // SAFETY: the communicator is valid. Nothing is under way on it that a tag could confuse.
        unsafe { SubCommunicator::of(self.routes, ranks) }
    }

    /// Ends every rank with status 1.
    pub fn abort(&self) -> ! {
        // On another communicator than the world, MPICH has the other ranks call `exit`, for which
        // we would blame their kernels.
        // SAFETY: NULL means all streams, and MPI is running.
        unsafe {
            libc::fflush(ptr::null_mut());
            ffi::MPI_Abort(ffi::RSMPI_COMM_WORLD, 1);
        }
        std::process::exit(1)
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        if self.is_open() {
            // SAFETY: they are ours, and not used again.
            unsafe {
                ffi::MPI_Comm_free(&mut self.routes);
                ffi::MPI_Comm_free(&mut self.pings);
            }
        }
    }
}

fn probe(channel: ffi::MPI_Comm, from: Option<usize>, tag: Option<Tag>) -> Option<ffi::MPI_Status> {
    let (mut has_come, mut status) = (0, MaybeUninit::zeroed());
    // SAFETY: the channel is one of a `Wire`. Zeros are a valid status.
    unsafe {
        let from = from.map_or(ffi::RSMPI_ANY_SOURCE, |rank| rank as c_int);
        let tag = tag.map_or(ffi::RSMPI_ANY_TAG, |tag| tag as c_int);
        ffi::MPI_Iprobe(from, tag, channel, &mut has_come, status.as_mut_ptr());
        (has_come != 0).then(|| status.assume_init())
    }
}

/// Receives the message that a probe has found. Its sender polls until it is sent, so this is brief.
///
/// # Safety
/// `datatype` must be that of the message, and describe `T`.
unsafe fn receive<T: Default + Clone>(
    channel: ffi::MPI_Comm,
    probed: &ffi::MPI_Status,
    datatype: ffi::MPI_Datatype,
) -> Vec<T> {
    let (mut count, from, tag) = (0, probed.MPI_SOURCE, probed.MPI_TAG);
    // SAFETY: the buffer has room for the message, as the caller vouches for its type.
    unsafe {
        ffi::MPI_Get_count(probed, datatype, &mut count);
        let mut items = vec![T::default(); count as usize];
        let buffer = items.as_mut_ptr().cast();
        ffi::MPI_Recv(buffer, count, datatype, from, tag, channel, ffi::RSMPI_STATUS_IGNORE);
        items
    }
}
