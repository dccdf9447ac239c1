//! Messages between ranks, on communicators that nobody else uses.
//!
//! No call here waits inside MPI for a rank that may be busy. An error of MPI itself ends the job,
//! so no status is looked at.

use std::ffi::c_int;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;
use std::rc::Rc;

use mpi::environment;
use mpi::ffi::{self, MPI_Comm, MPI_Status};

use super::{Incoming, Outgoing, SubCommunicator, Tag};
use crate::error::{Error, Result};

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

    /// `MPI_Test`: None while the request is pending, and then the tag if it was a receive.
    #[inline]
    pub fn test(&mut self) -> Option<c_int> {
        let (mut is_done, mut status) = (0, MaybeUninit::<MPI_Status>::zeroed());
        // SAFETY: the request is active, or null once it is done. Zeros are a valid status.
        unsafe {
            ffi::MPI_Test(&mut self.0, &mut is_done, status.as_mut_ptr());
            (is_done != 0).then(|| status.assume_init().MPI_TAG)
        }
    }
}

/// A nonblocking send, which keeps its bytes alive. They are leaked if it is dropped while pending.
pub struct PendingSend {
    request: Request,
    bytes: ManuallyDrop<Rc<[u8]>>,
}

impl PendingSend {
    pub fn is_done(&mut self) -> bool {
        self.request.test().is_some()
    }
}

impl Drop for PendingSend {
    fn drop(&mut self) {
        if environment::is_finalized() || self.is_done() {
            // SAFETY: MPI is done with the bytes, and so are we.
            unsafe { ManuallyDrop::drop(&mut self.bytes) };
        }
    }
}

/// Two private duplicates of the job's communicator, valid while [`is_open`](Self::is_open).
pub struct Connection {
    main: MPI_Comm,
    /// Pings have their own, because a route receives with `MPI_ANY_TAG`.
    pings: MPI_Comm,
}

/// A configuration's limits keep every message below this.
fn count<T>(items: &[T]) -> c_int {
    c_int::try_from(items.len()).expect("a message holds fewer than 2^31 values")
}

impl Connection {
    /// # Safety
    /// `parent` must be valid, and all its ranks must make this call.
    pub(super) unsafe fn duplicate(parent: MPI_Comm) -> Self {
        let [main, pings] = [(); 2].map(|()| {
            let mut copy = parent;
            // SAFETY: as the caller vouches.
            unsafe {
                ffi::MPI_Comm_dup(parent, &mut copy);
                ffi::MPI_Comm_set_errhandler(copy, ffi::RSMPI_ERRORS_ARE_FATAL);
            }
            copy
        });
        Self { main, pings }
    }

    pub fn rank(&self) -> usize {
        let mut rank = 0;
        // SAFETY: the communicator is valid.
        unsafe { ffi::MPI_Comm_rank(self.main, &mut rank) };
        rank as usize
    }

    pub fn size(&self) -> usize {
        let mut size = 0;
        // SAFETY: the communicator is valid.
        unsafe { ffi::MPI_Comm_size(self.main, &mut size) };
        size as usize
    }

    /// False once the host or a kernel has finalized MPI. Any other call then ends the process.
    pub fn is_open(&self) -> bool {
        !environment::is_finalized()
    }

    /// As `MPI_Sendrecv`, but polls, and calls `idle` between polls. Fails if what arrives is
    /// [`Tag::Interrupt`].
    #[inline]
    pub fn send_receive(
        &self,
        outgoing: Option<Outgoing>,
        incoming: Option<Incoming>,
        mut idle: impl FnMut(),
    ) -> Result<()> {
        struct AbortOnPanic<'a>(&'a Connection);
        impl Drop for AbortOnPanic<'_> {
            fn drop(&mut self) {
                self.0.abort();
            }
        }
        let on_panic = AbortOnPanic(self);
        // SAFETY: each buffer holds its count of doubles, and this function neither returns nor
        // unwinds before both requests are complete.
        let (mut send, mut receive) = unsafe {
            let (double, main) = (ffi::RSMPI_DOUBLE, self.main);
            let send = outgoing.map(|Outgoing { to, values, is_synchronous }| {
                let start = if is_synchronous { ffi::MPI_Issend } else { ffi::MPI_Isend };
                let (count, values, tag) = (count(values), values.as_ptr().cast(), Tag::Values);
                Request::of(|new| {
                    start(values, count, double, to as c_int, tag as c_int, main, new)
                })
            });
            let receive = incoming.map(|Incoming { from, values }| {
                let (count, values) = (count(values), values.as_mut_ptr().cast());
                let (from, tag) = (from as c_int, ffi::RSMPI_ANY_TAG);
                Request::of(|new| ffi::MPI_Irecv(values, count, double, from, tag, main, new))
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
        if tag == Some(Tag::Interrupt as c_int) { Err(Error::interrupted()) } else { Ok(()) }
    }

    pub fn start_send(&self, to: usize, tag: Tag, bytes: Rc<[u8]>) -> PendingSend {
        let is_ping = tag == Tag::Ping;
        let start = if is_ping { ffi::MPI_Issend } else { ffi::MPI_Isend };
        let communicator = if is_ping { self.pings } else { self.main };
        let (buffer, count, to) = (bytes.as_ptr().cast(), count(&bytes), to as c_int);
        // SAFETY: `PendingSend` keeps the bytes for as long as the request is active.
        let request = unsafe {
            Request::of(|new| {
                start(buffer, count, ffi::RSMPI_UINT8_T, to, tag as c_int, communicator, new)
            })
        };
        PendingSend { request, bytes: ManuallyDrop::new(bytes) }
    }

    /// Receives the next message from a rank, if it has arrived. Values are discarded.
    pub fn try_receive(&self, rank: usize) -> Option<(Tag, Vec<u8>)> {
        let status = probe(self.main, Some(rank), None)?;
        Some(match status.MPI_TAG {
            tag if tag == Tag::Values as c_int => {
                // SAFETY: that is the type of these messages.
                unsafe { receive::<f64>(self.main, &status, ffi::RSMPI_DOUBLE) };
                (Tag::Values, Vec::new())
            }
            tag => {
                // SAFETY: as above.
                let bytes = unsafe { receive(self.main, &status, ffi::RSMPI_UINT8_T) };
                (if tag == Tag::Report as c_int { Tag::Report } else { Tag::Interrupt }, bytes)
            }
        })
    }

    /// Receives a ping, if one has come, and gives its sender.
    pub fn try_receive_ping(&self) -> Option<usize> {
        let status = probe(self.pings, None, None)?;
        // SAFETY: that is the type of a ping.
        unsafe { receive::<u8>(self.pings, &status, ffi::RSMPI_UINT8_T) };
        Some(status.MPI_SOURCE as usize)
    }

    pub fn has_interrupt(&self) -> bool {
        probe(self.main, None, Some(Tag::Interrupt)).is_some()
    }

    /// Collective over exactly these ranks.
    pub fn sub_communicator(&self, ranks: &[usize]) -> SubCommunicator {
        // SAFETY: the communicator is valid. Nothing is under way on it that a tag could confuse.
        unsafe { SubCommunicator::of(self.main, ranks) }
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

impl Drop for Connection {
    fn drop(&mut self) {
        if self.is_open() {
            // SAFETY: they are ours, and not used again.
            unsafe {
                ffi::MPI_Comm_free(&mut self.main);
                ffi::MPI_Comm_free(&mut self.pings);
            }
        }
    }
}

fn probe(communicator: MPI_Comm, from: Option<usize>, tag: Option<Tag>) -> Option<MPI_Status> {
    let (mut has_come, mut status) = (0, MaybeUninit::zeroed());
    // SAFETY: the channel is one of a `Connection`. Zeros are a valid status.
    unsafe {
        let from = from.map_or(ffi::RSMPI_ANY_SOURCE, |rank| rank as c_int);
        let tag = tag.map_or(ffi::RSMPI_ANY_TAG, |tag| tag as c_int);
        ffi::MPI_Iprobe(from, tag, communicator, &mut has_come, status.as_mut_ptr());
        (has_come != 0).then(|| status.assume_init())
    }
}

/// Receives the message that a probe has found. Its sender polls until it is sent, so this is brief.
///
/// # Safety
/// `datatype` must be that of the message, and describe `T`.
unsafe fn receive<T: Default + Clone>(
    communicator: MPI_Comm,
    probed: &MPI_Status,
    datatype: ffi::MPI_Datatype,
) -> Vec<T> {
    let (mut count, from, tag) = (0, probed.MPI_SOURCE, probed.MPI_TAG);
    // SAFETY: the buffer has room for the message, as the caller vouches for its type.
    unsafe {
        ffi::MPI_Get_count(probed, datatype, &mut count);
        let mut items = vec![T::default(); count as usize];
        let buffer = items.as_mut_ptr().cast();
        ffi::MPI_Recv(buffer, count, datatype, from, tag, communicator, ffi::RSMPI_STATUS_IGNORE);
        items
    }
}
