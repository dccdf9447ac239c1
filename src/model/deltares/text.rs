//! Strings for kernels, which may read or write a full buffer whatever a string's length.

use std::ffi::c_char;

/// BMI's `MAXSTRINGLEN`.
const BUFFER_BYTES: usize = 1024;

/// A C string padded with zeros, and aligned for kernels that store a pointer in it.
pub struct Text(Vec<u64>);

impl Text {
    pub fn new(text: &str) -> Self {
        let mut words = vec![0; text.len().max(BUFFER_BYTES) / 8 + 1];
        for (word, chunk) in words.iter_mut().zip(text.as_bytes().chunks(8)) {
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
pub struct Names(Vec<u8>);

/// The place of a string in [`Names`].
#[derive(Clone, Copy)]
pub struct Name(usize);

impl Names {
    pub fn new() -> Self {
        Self(vec![0; BUFFER_BYTES])
    }

    pub fn add(&mut self, name: &str) -> Name {
        let start = self.0.len() - BUFFER_BYTES;
        self.0.truncate(start);
        self.0.extend_from_slice(name.as_bytes());
        self.0.resize(start + name.len() + 1 + BUFFER_BYTES, 0);
        Name(start)
    }

    pub fn view(&self) -> View<'_> {
        View(&self.0)
    }

    pub fn as_str(&self, name: Name) -> &str {
        let text = std::ffi::CStr::from_bytes_until_nul(&self.0[name.0..]);
        text.map_or("", |text| text.to_str().unwrap_or(""))
    }
}

/// [`Names`] by value, so that a loop keeps its address in a register across kernel calls.
#[derive(Clone, Copy)]
pub struct View<'a>(&'a [u8]);

impl View<'_> {
    #[inline(always)]
    pub fn as_ptr(self, name: Name) -> *const c_char {
        self.0.as_ptr().wrapping_add(name.0).cast()
    }
}
