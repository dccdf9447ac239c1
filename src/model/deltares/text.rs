//! Strings for kernels, which may read or write a full buffer whatever a string's length.

use std::ffi::c_char;

/// BMI's `MAXSTRINGLEN`.
const BUFFER_BYTES: usize = 1024;

/// A C string padded with zeros, and aligned for kernels that store a pointer in it.
pub struct Text(Vec<u64>);

impl Text {
    pub fn new(text: impl AsRef<[u8]>) -> Self {
        let text = text.as_ref();
        let mut words = vec![0; text.len().max(BUFFER_BYTES) / 8 + 1];
        for (word, chunk) in words.iter_mut().zip(text.chunks(8)) {
            let mut bytes = [0; 8];
            bytes[..chunk.len()].copy_from_slice(chunk);
            *word = u64::from_ne_bytes(bytes);
        }
        Self(words)
    }

    pub fn as_ptr(&self) -> *const c_char {
        self.0.as_ptr().cast()
    }

    pub fn as_mut_ptr(&mut self) -> *mut c_char {
        self.0.as_mut_ptr().cast()
    }

    /// What a kernel wrote, without Fortran's padding.
    pub fn trimmed(&self) -> String {
        let bytes = self.0.iter().flat_map(|word| word.to_ne_bytes());
        let bytes: Vec<_> = bytes.take_while(|&byte| byte != 0).collect();
        String::from_utf8_lossy(&bytes).trim().to_owned()
    }
}

/// Many C strings packed together, with a full buffer's worth of bytes after each one's start.
#[derive(Default)]
pub struct Names {
    /// A chunk never grows past its capacity, so strings stay where they are.
    chunks: Vec<Vec<u8>>,
}

impl Names {
    /// The string lasts as long as `self`.
    pub fn add(&mut self, name: &str) -> *const c_char {
        let needed = name.len() + 1;
        if self.chunks.last().is_none_or(|chunk| chunk.capacity() - chunk.len() < needed) {
            let mut chunk = Vec::with_capacity(8 * BUFFER_BYTES + needed);
            chunk.resize(BUFFER_BYTES, 0);
            self.chunks.push(chunk);
        }
        let last = self.chunks.len() - 1;
        let chunk = &mut self.chunks[last];
        let start = chunk.len() - BUFFER_BYTES;
        chunk.truncate(start);
        chunk.extend_from_slice(name.as_bytes());
        chunk.resize(start + needed + BUFFER_BYTES, 0);
        chunk.as_ptr().wrapping_add(start).cast()
    }
}
