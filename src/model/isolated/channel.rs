//! The shared memory in which a host and its worker take turns to leave a message.
//!
//! A kernel can write anywhere in its process, so the host believes nothing that it reads here: lengths are checked,
//! and a message is copied before it is decoded.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicU8, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use memmap2::MmapRaw;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::call::FunctionName;
use crate::memory;
use crate::system::file_size_limit;
use crate::system::process::{Wakeup, shared_file};

const FIRST_BYTES: usize = 1 << 16;
/// A payload starts on a cache line, which also aligns it for any type.
const ALIGNMENT: usize = 64;
/// A reply within this time is awaited without sleeping, since waking takes longer than a short call. After the first
/// few looks, the core is offered to other processes meanwhile.
const LONGEST_POLL: Duration = Duration::from_micros(100);
const LOOKS_WITHOUT_YIELD: u32 = 200;

/// The start of the memory. The message follows it, on the same cache line as `turn`.
#[repr(C)]
pub struct Header {
    /// How the worker ended, if it could still tell. It ends at the first 0.
    cause: [AtomicU8; 4032],
    wakeups: [AtomicU64; 2],
    /// Counts the steps of an advance, each of which is a call with its own time limit.
    pub steps: AtomicU64,
    pub function: FunctionName,
    _unused: u64,
    /// Counts the messages of both sides.
    turn: AtomicU32,
    is_asleep: [AtomicU32; 2],
    /// The signal with which either process has been asked to stop, or 0.
    pub stop_signal: AtomicI32,
    /// How many log messages the worker has written to its pipe.
    pub logged: AtomicU64,
    message_bytes: AtomicU64,
    payload_bytes: AtomicU64,
}

impl Header {
    /// Allocates nothing, since the process may be damaged.
    pub fn leave_cause(&self, cause: &str) {
        self.cause.iter().zip(cause.bytes()).for_each(|(slot, byte)| slot.store(byte, Relaxed));
    }

    pub fn cause(&self) -> String {
        let bytes: Vec<_> =
            self.cause.iter().map(|it| it.load(Relaxed)).take_while(|&it| it != 0).collect();
        String::from_utf8_lossy(&bytes).replace(char::is_control, " ")
    }
}

#[derive(Clone, Copy)]
enum Party {
    Host,
    Worker,
}

pub struct Channel {
    file: File,
    /// Each is longer than the one before. None is unmapped before the end, so that no address goes stale.
    maps: Vec<MmapRaw>,
    party: Party,
    /// By party.
    wakeups: [Wakeup; 2],
    /// The count in `turn` after the last message that this side has sent or seen.
    turn: u32,
    message: Vec<u8>,
}

impl Channel {
    /// Also gives the file that the worker must inherit.
    pub fn create() -> io::Result<(Self, File)> {
        let (file, wakeups) = (shared_file()?, [Wakeup::new()?, Wakeup::new()?]);
        let mut channel = Self {
            file,
            maps: Vec::new(),
            party: Party::Host,
            wakeups,
            turn: 0,
            message: Vec::new(),
        };
        channel.grow(FIRST_BYTES)?;
        channel
            .header()
            .wakeups
            .iter()
            .zip(&channel.wakeups)
            .for_each(|(slot, it)| slot.store(it.token(), Relaxed));
        let inherited = channel.file.try_clone()?;
        Ok((channel, inherited))
    }

    pub fn inherited(file: File) -> io::Result<Self> {
        let map = MmapRaw::map_raw(&file)?;
        if map.len() < FIRST_BYTES {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        // SAFETY: as in `header`.
        let wakeups = unsafe { &*map.as_ptr().cast::<Header>() }
            .wakeups
            .each_ref()
            .map(|it| Wakeup::inherited(it.load(Relaxed)));
        Ok(Self {
            file,
            maps: vec![map],
            party: Party::Worker,
            wakeups,
            turn: 0,
            message: Vec::new(),
        })
    }

    #[inline]
    pub fn header(&self) -> &Header {
        // SAFETY: the map is large enough and aligned, and any bytes make a header, whose fields are atomic or unused.
        unsafe { &*self.maps[0].as_ptr().cast() }
    }

    #[inline]
    fn map(&self) -> &MmapRaw {
        &self.maps[self.maps.len() - 1]
    }

    #[cold]
    fn grow(&mut self, bytes: usize) -> io::Result<()> {
        let bytes = bytes.max(self.maps.last().map_or(0, |map| 2 * map.len())) as u64;
        // Growing past that limit would end the process with SIGXFSZ.
        if bytes > file_size_limit() {
            return Err(io::Error::other(
                "shared memory would be larger than a file may be (ulimit -f)",
            ));
        } else if self.file.metadata()?.len() < bytes {
            self.file.set_len(bytes)?;
        }
        self.maps.push(MmapRaw::map_raw(&self.file)?);
        Ok(())
    }

    /// Gives the turn to the other side. `payload` must not lie in this channel.
    #[inline]
    pub fn send(&mut self, message: &impl Serialize, payload: &[u8]) -> io::Result<()> {
        self.message.clear();
        postcard::to_io(message, &mut self.message).map_err(io::Error::other)?;
        let start = (size_of::<Header>() + self.message.len()).next_multiple_of(ALIGNMENT);
        if start + payload.len() > self.map().len() {
            self.grow(start + payload.len())?;
        }
        // SAFETY: the map has room for both, and nothing refers to that memory any more.
        unsafe {
            let base = self.map().as_mut_ptr();
            memory::copy(payload, std::slice::from_raw_parts_mut(base.add(start), payload.len()));
            base.add(size_of::<Header>())
                .copy_from_nonoverlapping(self.message.as_ptr(), self.message.len());
        }
        self.turn = self.turn.wrapping_add(1);
        let (header, other) = (self.header(), 1 - self.party as usize);
        header.message_bytes.store(self.message.len() as u64, Relaxed);
        header.payload_bytes.store(payload.len() as u64, Relaxed);
        header.turn.store(self.turn, SeqCst);
        if header.is_asleep[other].load(SeqCst) != 0 {
            self.wakeups[other].wake(&header.turn);
        }
        Ok(())
    }

    #[inline]
    pub fn has_message(&self) -> bool {
        self.header().turn.load(Acquire) != self.turn
    }

    /// Waits a moment without sleeping. True if there is a message.
    #[inline]
    pub fn poll(&self) -> bool {
        for _ in 0..LOOKS_WITHOUT_YIELD {
            if self.has_message() {
                return true;
            }
            std::hint::spin_loop();
        }
        let began = Instant::now();
        while !self.has_message() && began.elapsed() < LONGEST_POLL {
            std::thread::yield_now();
        }
        self.has_message()
    }

    /// Sleeps until there is a message, for at most this long. True if there is one.
    pub fn sleep(&self, most: Duration) -> bool {
        let (header, own) = (self.header(), self.party as usize);
        header.is_asleep[own].store(1, SeqCst);
        if header.turn.load(SeqCst) == self.turn {
            self.wakeups[own].wait(&header.turn, self.turn, most);
        }
        header.is_asleep[own].store(0, Relaxed);
        self.has_message()
    }

    /// Takes the message that has arrived, and gives its payload too. That stays as it is until this side sends.
    #[inline]
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<(T, Payload)> {
        let garbled = || io::Error::other("it has sent a garbled message");
        let header = self.header();
        let [message_bytes, bytes] =
            [&header.message_bytes, &header.payload_bytes].map(|it| it.load(Relaxed) as usize);
        self.turn = header.turn.load(Acquire);
        let start = message_bytes
            .checked_add(size_of::<Header>())
            .and_then(|end| end.checked_next_multiple_of(ALIGNMENT));
        let end = start.and_then(|start| start.checked_add(bytes)).ok_or_else(garbled)?;
        if end > self.map().len() {
            self.maps.push(
                Some(MmapRaw::map_raw(&self.file)?)
                    .filter(|map| end <= map.len())
                    .ok_or_else(garbled)?,
            );
        }
        self.message.clear();
        memory::reserve(&mut self.message, message_bytes, "its message")
            .map_err(io::Error::other)?;
        let base = self.map().as_ptr();
        // SAFETY: both parts lie within the map, and the copy has room.
        let start = unsafe {
            self.message
                .as_mut_ptr()
                .copy_from_nonoverlapping(base.add(size_of::<Header>()), message_bytes);
            self.message.set_len(message_bytes);
            base.add(end - bytes)
        };
        Ok((postcard::from_bytes(&self.message).map_err(|_| garbled())?, Payload { start, bytes }))
    }
}

/// The values that have come with a message.
#[derive(Clone, Copy)]
pub struct Payload {
    start: *const u8,
    pub bytes: usize,
}

impl Payload {
    /// # Safety
    /// The result must not be used after its channel has sent again, or has been dropped.
    #[inline]
    pub unsafe fn get<'a>(self) -> &'a [u8] {
        // SAFETY: `receive` has checked the range. The other side may not write until it has the turn. One that does
        // so all the same changes only numbers, which are never used as lengths or addresses.
        unsafe { std::slice::from_raw_parts(self.start, self.bytes) }
    }
}
