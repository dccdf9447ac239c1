//! Messages between ranks, on communicators that nobody else uses.
//!
//! No call here waits inside MPI for a rank that may be busy. An error of MPI itself ends the job,
//! so no status is looked at.

use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::ptr;
use std::rc::Rc;

use super::message::{Incoming, Outgoing, Tag};
use super::sub_communicator::SubCommunicator;
use super::table::{Handle, Mpi, Status};
use crate::error::{Error, Result};

pub(super) struct Request(Handle);

impl Request {
    /// # Safety
    /// `start` must write a request, whose buffer stays until [`test`](Self::test) gives a status.
    pub unsafe fn of(start: impl FnOnce(*mut Handle) -> c_int) -> Self {
        let mut request = 0;
        start(&mut request);
        Self(request)
    }

    /// `MPI_Test`: None while the request is pending, and then the tag if it was a receive.
    #[inline]
    pub fn test(&mut self, mpi: &Mpi) -> Option<c_int> {
        let (mut is_done, mut status) = (0, Status::default());
        // SAFETY: the request is active, or null once it is done.
        unsafe { (mpi.functions.test)(&mut self.0, &mut is_done, &mut status) };
        (is_done != 0).then(|| status.0[mpi.constants.tag_in_status])
    }
}

/// A nonblocking send, which keeps its bytes alive. They are leaked if it is dropped while pending.
pub struct PendingSend {
    mpi: &'static Mpi,
    request: Request,
    bytes: ManuallyDrop<Rc<[u8]>>,
}

impl PendingSend {
    pub fn is_done(&mut self) -> bool {
        self.request.test(self.mpi).is_some()
    }
}

impl Drop for PendingSend {
    fn drop(&mut self) {
        if self.mpi.is_finalized() || self.is_done() {
            // SAFETY: MPI is done with the bytes, and so are we.
            unsafe { ManuallyDrop::drop(&mut self.bytes) };
        }
    }
}

/// Two private duplicates of the job's communicator, valid while [`is_open`](Self::is_open).
pub struct Connection {
    mpi: &'static Mpi,
    main: Handle,
    /// Pings have their own, because a route receives with `MPI_ANY_TAG`.
    pings: Handle,
}

/// A message that has arrived, and has not been received yet.
struct Probed {
    communicator: Handle,
    from: c_int,
    tag: c_int,
    status: Status,
}

/// A configuration's limits keep every message below this.
fn count<T>(items: &[T]) -> c_int {
    c_int::try_from(items.len()).expect("a message holds fewer than 2^31 values")
}

impl Connection {
    /// # Safety
    /// `parent` must be valid, and all its ranks must make this call.
    pub(super) unsafe fn duplicate(mpi: &'static Mpi, parent: Handle) -> Self {
        let [main, pings] = [(); 2].map(|()| {
            let mut copy = 0;
            // SAFETY: as the caller vouches.
            unsafe {
                (mpi.functions.comm_dup)(parent, &mut copy);
                (mpi.functions.comm_set_errhandler)(copy, mpi.constants.errors_are_fatal);
            }
            copy
        });
        Self { mpi, main, pings }
    }

    pub fn rank(&self) -> usize {
        let mut rank = 0;
        // SAFETY: the communicator is valid.
        unsafe { (self.mpi.functions.comm_rank)(self.main, &mut rank) };
        rank as usize
    }

    pub fn size(&self) -> usize {
        // SAFETY: the communicator is valid.
        unsafe { self.mpi.size_of(self.main) }
    }

    /// False once the host or a kernel has finalized MPI. Any other call then ends the process.
    pub fn is_open(&self) -> bool {
        !self.mpi.is_finalized()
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
        let (on_panic, Mpi { functions, constants }) = (AbortOnPanic(self), self.mpi);
        // SAFETY: each buffer holds its count of doubles, and this function neither returns nor
        // unwinds before both requests are complete.
        let (mut send, mut receive) = unsafe {
            let (double, main) = (constants.double, self.main);
            let send = outgoing.map(|Outgoing { to, values, is_synchronous }| {
                let start = if is_synchronous { functions.issend } else { functions.isend };
                let (count, values) = (count(values), values.as_ptr().cast_mut().cast());
                let (to, tag) = (to as c_int, Tag::Values as c_int);
                Request::of(|new| start(values, count, double, to, tag, main, new))
            });
            let receive = incoming.map(|Incoming { from, values }| {
                let (count, values) = (count(values), values.as_mut_ptr().cast());
                let (from, tag) = (from as c_int, constants.any_tag);
                Request::of(|new| (functions.irecv)(values, count, double, from, tag, main, new))
            });
            (send, receive)
        };
        let mut finish = |request: &mut Request| loop {
            match request.test(self.mpi) {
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
        let (mpi, is_ping) = (self.mpi, tag == Tag::Ping);
        let start = if is_ping { mpi.functions.issend } else { mpi.functions.isend };
        let communicator = if is_ping { self.pings } else { self.main };
        let (buffer, count) = (bytes.as_ptr().cast_mut().cast(), count(&bytes));
        let (byte, to, tag) = (mpi.constants.byte, to as c_int, tag as c_int);
        // SAFETY: `PendingSend` keeps the bytes for as long as the request is active.
        let request =
            unsafe { Request::of(|new| start(buffer, count, byte, to, tag, communicator, new)) };
        PendingSend { mpi, request, bytes: ManuallyDrop::new(bytes) }
    }

    /// Receives the next message from a rank, if it has arrived. Values are discarded.
    pub fn try_receive(&self, rank: usize) -> Option<(Tag, Vec<u8>)> {
        let probed = self.probe(self.main, Some(rank), None)?;
        if probed.tag == Tag::Values as c_int {
            // SAFETY: that is the type of these messages.
            unsafe { self.receive::<f64>(&probed, self.mpi.constants.double) };
            return Some((Tag::Values, Vec::new()));
        }
        let tag = if probed.tag == Tag::Report as c_int { Tag::Report } else { Tag::Interrupt };
        // SAFETY: that is the type of all other messages.
        Some((tag, unsafe { self.receive(&probed, self.mpi.constants.byte) }))
    }

    /// Receives a ping, if one has come, and gives its sender.
    pub fn try_receive_ping(&self) -> Option<usize> {
        let probed = self.probe(self.pings, None, None)?;
        // SAFETY: that is the type of a ping.
        unsafe { self.receive::<u8>(&probed, self.mpi.constants.byte) };
        Some(probed.from as usize)
    }

    pub fn has_interrupt(&self) -> bool {
        self.probe(self.main, None, Some(Tag::Interrupt)).is_some()
    }

    /// A communicator of the ranks that give a `place` in it. Collective.
    pub fn split(&self, colour: usize, place: usize) -> SubCommunicator {
        // SAFETY: the communicator is valid.
        unsafe { SubCommunicator::of(self.mpi, self.main, colour, place) }
    }

    /// Ends every rank with status 1.
    pub fn abort(&self) -> ! {
        // On another communicator than the world, MPICH has the other ranks call `exit`, for which
        // we would blame their kernels.
        // SAFETY: NULL means all streams, and MPI is running.
        unsafe {
            libc::fflush(ptr::null_mut());
            (self.mpi.functions.abort)(self.mpi.constants.comm_world, 1);
        }
        std::process::exit(1)
    }

    fn probe(&self, communicator: Handle, from: Option<usize>, tag: Option<Tag>) -> Option<Probed> {
        let (Mpi { functions, constants }, mut has_come) = (self.mpi, 0);
        let from = from.map_or(constants.any_source, |rank| rank as c_int);
        let (tag, mut status) =
            (tag.map_or(constants.any_tag, |it| it as c_int), Status::default());
        // SAFETY: the communicator is one of ours.
        unsafe { (functions.iprobe)(from, tag, communicator, &mut has_come, &mut status) };
        let (from, tag) = (status.0[constants.source_in_status], status.0[constants.tag_in_status]);
        (has_come != 0).then_some(Probed { communicator, from, tag, status })
    }

    /// Its sender polls until the message is sent, so this is brief.
    ///
    /// # Safety
    /// `datatype` must be that of the message, and describe `T`.
    unsafe fn receive<T: Default + Clone>(&self, probed: &Probed, datatype: Handle) -> Vec<T> {
        let (&Probed { communicator, from, tag, .. }, mut count) = (probed, 0);
        // SAFETY: the buffer has room for the message, as the caller vouches for its type.
        unsafe {
            (self.mpi.functions.get_count)(&probed.status, datatype, &mut count);
            let mut items = vec![T::default(); count as usize];
            let (buffer, status) = (items.as_mut_ptr().cast(), &mut Status::default());
            (self.mpi.functions.recv)(buffer, count, datatype, from, tag, communicator, status);
            items
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if self.is_open() {
            // SAFETY: they are ours, and not used again.
            unsafe {
                (self.mpi.functions.comm_free)(&mut self.main);
                (self.mpi.functions.comm_free)(&mut self.pings);
            }
        }
    }
}
