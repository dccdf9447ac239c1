//! Changing two kinds of message in the metadata as the HDF5 library reads it. The file stays as it is.
//!
//! - The library refuses a whole file for one attribute whose type is a named (committed) datatype. That type
//!   is replaced by an opaque one, if it means nothing to us. A named number or string could be a
//!   `scale_factor` or `units`, and so the file stays refused.
//! - It misreads version 2 of the data layout message, which is laid out as version 1 is.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hdf5_reader::checksum::jenkins_lookup3;
use hdf5_reader::error::Result;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::object_header::ObjectHeader;
use hdf5_reader::superblock::Superblock;
use hdf5_reader::{Datatype, FileStorage, Storage, StorageBuffer, VarLenKind};

/// A datatype message: version 1 of the opaque class, without a tag, of one byte.
const OPAQUE: [u8; 8] = [0x15, 0, 0, 0, 1, 0, 0, 0];
/// The flag of an attribute message that says that its datatype is stored elsewhere.
const SHARED_TYPE: u8 = 1;
const LAYOUT_VERSION_OFFSET: usize = 8;

pub struct Patched {
    file: Arc<FileStorage>,
    superblock: Superblock,
    is_reading_metadata: AtomicBool,
}

impl Patched {
    pub fn new(file: Arc<FileStorage>) -> Result<Self> {
        let superblock = Superblock::parse_from_storage(&*file)?;
        Ok(Self { file, superblock, is_reading_metadata: AtomicBool::new(true) })
    }

    /// Must be called before values are read. From then on, all bytes are passed on as they are.
    pub fn end_metadata(&self) {
        self.is_reading_metadata.store(false, Relaxed);
    }

    /// If `bytes` begin with an attribute message to pass over, the offset in them of its datatype.
    fn type_to_replace(&self, bytes: &[u8]) -> Option<usize> {
        let [version @ (2 | 3), SHARED_TYPE, name_low, name_high, type_bytes, 0, ..] = *bytes
        else {
            return None;
        };
        let name_start = if version == 2 { 8 } else { 9 };
        let type_start = name_start + usize::from(u16::from_le_bytes([name_low, name_high]));
        let Superblock { offset_size, length_size, base_address, .. } = self.superblock;
        // The name ends with a NUL. Then come the version and the kind of the reference, and its address.
        let [0, 2 | 3, 0 | 2, address @ ..] = bytes.get(type_start - 1..)? else { return None };
        if type_bytes != 2 + offset_size || address.len().min(type_bytes.into()) < OPAQUE.len() {
            return None;
        }
        let address =
            Cursor::new(address).read_offset(offset_size).ok()?.checked_add(base_address)?;
        let named = ObjectHeader::parse_at_storage(&*self.file, address, offset_size, length_size);
        let is_unused = |message: &HdfMessage| {
            matches!(message, HdfMessage::Datatype(it) if matches!(
                it.datatype,
                Datatype::Compound { .. }
                    | Datatype::Enum { .. }
                    | Datatype::Opaque { .. }
                    | Datatype::VarLen { kind: VarLenKind::Sequence, .. }
            ))
        };
        named.ok()?.messages.iter().any(is_unused).then_some(type_start)
    }

    /// Whether `bytes` begin with version 2 of a data layout message, in version 1 of an object header.
    fn is_old_layout(&self, bytes: &[u8]) -> bool {
        // The type, size and flags of the message. Then its version, rank, class and reserved bytes.
        let [8, 0, size, 0, _, 0, 0, 0, 2, rank, 1 | 2, 0, 0, 0, 0, 0, ..] = *bytes else {
            return false;
        };
        let needed = 8 + usize::from(self.superblock.offset_size) + 4 * usize::from(rank);
        usize::from(size) == needed.next_multiple_of(8)
    }

    /// Gives `changed` a right checksum, if `original` is a block that has one.
    fn renew_checksum(&self, original: &[u8], changed: &mut [u8]) {
        if original.starts_with(b"OHDR") || original.starts_with(b"OCHK") {
            let end = original.len() - 4;
            if original[end..] == checksum(&original[..end]) {
                let renewed = checksum(&changed[..end]);
                changed[end..].copy_from_slice(&renewed);
            }
        } else if original.starts_with(b"FHDB") {
            // A direct block of a fractal heap has its checksum after an offset of one to eight bytes.
            let after_address = 5 + usize::from(self.superblock.offset_size);
            let sum_without = |block: &[u8], at: usize| {
                checksum(&[&block[..at], &[0; 4], &block[at + 4..]].concat())
            };
            let is_checksum = |&at: &usize| {
                original.get(at..at + 4).is_some_and(|it| it == sum_without(original, at))
            };
            if let Some(at) = (after_address + 1..=after_address + 8).find(is_checksum) {
                let renewed = sum_without(changed, at);
                changed[at..at + 4].copy_from_slice(&renewed);
            }
        }
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    jenkins_lookup3(bytes).to_le_bytes()
}

impl Storage for Patched {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, length: usize) -> Result<StorageBuffer> {
        let original = self.file.read_range(offset, length)?;
        if !self.is_reading_metadata.load(Relaxed) {
            return Ok(original);
        }
        // A heap does not mark where its messages begin, so each offset is tried.
        let mut changed = None;
        for start in 0..original.len() {
            if let Some(type_start) = self.type_to_replace(&original[start..]) {
                let message = &mut changed.get_or_insert_with(|| original.to_vec())[start..];
                message[1] &= !SHARED_TYPE;
                message[type_start..][..OPAQUE.len()].copy_from_slice(&OPAQUE);
            } else if start.is_multiple_of(8) && self.is_old_layout(&original[start..]) {
                changed.get_or_insert_with(|| original.to_vec())[start + LAYOUT_VERSION_OFFSET] = 1;
            }
        }
        let Some(mut changed) = changed else { return Ok(original) };
        self.renew_checksum(&original, &mut changed);
        Ok(StorageBuffer::from_vec(changed))
    }
}
