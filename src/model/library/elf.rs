//! What the loader reads of a 64-bit ELF library, and the changes that make a copy independent.

use std::collections::HashSet;
use std::ffi::CStr;
use std::path::{Path, PathBuf};

use object::NativeEndian as Native;
use object::pod::{bytes_of, bytes_of_slice, from_bytes, slice_from_bytes};

use crate::system::{path_for_c, path_from_c};

const PT_LOAD: u32 = 1;
const PT_DYNAMIC: u32 = 2;
const PT_NOTE: u32 = 4;
const PT_GNU_RELRO: u32 = 0x6474_e552;
const READ_AND_WRITE: u32 = 6;
const SHT_DYNSYM: u32 = 11;
const DT_NULL: u64 = 0;
const DT_NEEDED: u64 = 1;
const DT_STRTAB: u64 = 5;
const DT_STRSZ: u64 = 10;
const DT_SONAME: u64 = 14;
const DT_RPATH: u64 = 15;
const DT_SYMBOLIC: u64 = 16;
const DT_RUNPATH: u64 = 29;
const DT_VERNEED: u64 = 0x6fff_fffe;
const STB_GLOBAL: u8 = 1;
const STB_WEAK: u8 = 2;
const STB_GNU_UNIQUE: u8 = 10;
/// A multiple of every page size in use.
const PAGE: u64 = 1 << 16;

/// Defines a record of the file format, which is read from and written to bytes as it is.
macro_rules! record {
    ($name:ident { $($field:ident: $type:ty),* }) => {
        #[derive(Clone, Copy)]
        #[repr(C, packed)]
        struct $name { $($field: $type),* }
        // SAFETY: it holds only integers, without padding.
        unsafe impl object::Pod for $name {}
    };
}
record!(Segment {
    kind: u32,
    flags: u32,
    offset: u64,
    address: u64,
    physical: u64,
    file_size: u64,
    size: u64,
    alignment: u64
});
record!(Entry { tag: u64, value: u64 });
record!(Symbol { name: u32, info: u8, other: u8, section: u16, value: u64, size: u64 });
record!(VersionNeed { version: u16, count: u16, file: u32, versions: u32, next: u32 });

pub struct Elf<'a> {
    bytes: &'a [u8],
    segments_offset: usize,
    segments: &'a [Segment],
    /// The dynamic section, without its end marker.
    entries: &'a [Entry],
    strings: &'a [u8],
    symbols_offset: usize,
    symbols: &'a [Symbol],
}

/// A library that another is linked with: the name in `DT_NEEDED`, and the file that is to serve.
pub struct Dependency {
    pub needed: PathBuf,
    pub file: PathBuf,
}

fn records<T: object::Pod>(bytes: &[u8], offset: u64, size: u64) -> Option<&[T]> {
    let count = size as usize / size_of::<T>();
    Some(slice_from_bytes(bytes.get(offset as usize..)?, count).ok()?.0)
}

impl<'a> Elf<'a> {
    /// None for any other kind of file, such as a DLL.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        use object::read::elf::{FileHeader, SectionHeader};
        let header = object::elf::FileHeader64::<Native>::parse(bytes).ok()?;
        let (offset, count) = (header.e_phoff(Native), header.phnum(Native, bytes).ok()? as usize);
        let segments: &[Segment] = records(bytes, offset, (count * size_of::<Segment>()) as u64)?;
        let dynamic = segments.iter().find(|segment| segment.kind == PT_DYNAMIC)?;
        let entries: &[Entry] = records(bytes, dynamic.offset, dynamic.file_size)?;
        let sections = header.section_headers(Native, bytes).unwrap_or_default();
        let table = sections.iter().find(|section| section.sh_type(Native).0 == SHT_DYNSYM);
        let (start, size) = table.and_then(|table| table.file_range(Native)).unwrap_or_default();
        let mut elf = Self {
            bytes,
            segments_offset: offset as usize,
            segments,
            entries: entries.split(|entry| entry.tag == DT_NULL).next()?,
            strings: &[],
            symbols_offset: start as usize,
            symbols: records(bytes, start, size)?,
        };
        let strings = elf.offset_of(elf.values(DT_STRTAB).next()?)?;
        let size = elf.values(DT_STRSZ).next()?;
        elf.strings = records(bytes, strings, size)?;
        Some(elf)
    }

    fn values(&self, tag: u64) -> impl Iterator<Item = u64> {
        self.entries.iter().filter(move |entry| entry.tag == tag).map(|entry| entry.value)
    }

    fn offset_of(&self, address: u64) -> Option<u64> {
        self.segments.iter().filter(|segment| segment.kind == PT_LOAD).find_map(|segment| {
            let inside = address.checked_sub(segment.address)?;
            (inside < segment.file_size).then(|| segment.offset.checked_add(inside))?
        })
    }

    fn string(&self, offset: u64) -> &'a CStr {
        let rest = self.strings.get(offset as usize..).unwrap_or_default();
        CStr::from_bytes_until_nul(rest).unwrap_or_default()
    }

    /// The names of the libraries that it is linked with.
    pub fn needed(&self) -> impl Iterator<Item = PathBuf> {
        self.values(DT_NEEDED).map(|name| path_from_c(self.string(name).to_bytes()))
    }

    /// Whether `LD_LIBRARY_PATH` comes before its own search path.
    pub fn has_runpath(&self) -> bool {
        self.values(DT_RUNPATH).next().is_some()
    }

    /// The folders of its search path that lie beside it, if it is in the folder `origin`.
    pub fn own_folders(&self, origin: &Path) -> Vec<PathBuf> {
        let path = self.values(DT_RUNPATH).chain(self.values(DT_RPATH)).next();
        let path = path.map(|path| self.string(path).to_string_lossy()).unwrap_or_default();
        let is_own = |folder: &&str| folder.contains("ORIGIN") || Path::new(folder) == origin;
        path.split(':').filter(is_own).map(|folder| expand(folder, origin).into()).collect()
    }

    fn defined(&self, binding: u8) -> impl Iterator<Item = &'a CStr> {
        let is_wanted = move |symbol: &&Symbol| symbol.section != 0 && symbol.info >> 4 == binding;
        self.symbols.iter().filter(is_wanted).map(|symbol| self.string(symbol.name.into()))
    }

    pub fn exports(&self) -> impl Iterator<Item = &'a CStr> {
        self.defined(STB_GLOBAL)
    }

    pub fn imports(&self, name: &CStr) -> bool {
        let mut imported = self.symbols.iter().filter(|symbol| symbol.section == 0);
        imported.any(|symbol| self.string(symbol.name.into()) == name)
    }

    /// GCC marks C++ singletons and inline variables "unique": the loader gives a process one of
    /// each, whichever library defines it. Those of the standard library are meant to be shared,
    /// and are left out.
    pub fn unique_symbols(&self) -> HashSet<String> {
        let is_standard = |name: &str| {
            let scope = name.trim_start_matches(['_', 'Z', 'G', 'V', 'N', 'K']);
            ["St", "Ss", "Sb", "9__gnu_cxx"].iter().any(|prefix| scope.starts_with(prefix))
        };
        let names = self.defined(STB_GNU_UNIQUE).map(|name| name.to_string_lossy().into_owned());
        names.filter(|name| !is_standard(name)).collect()
    }

    /// The bytes of a copy that can be loaded from any folder, and shares nothing with the original.
    ///
    /// It takes the dependencies in `replacements` from their files.
    /// Its unique symbols are weak, as other compilers leave them. It has no soname, so that nothing
    /// else is given it by name, and `$ORIGIN` is written out. If `is_symbolic`, it prefers its own
    /// symbols to those of the process. The new dynamic section and strings go in a segment at the end.
    pub fn copy(
        &self,
        origin: &Path,
        replacements: &[Dependency],
        is_symbolic: bool,
    ) -> Option<Vec<u8>> {
        let mut copy = self.bytes.to_vec();
        for (index, symbol) in self.symbols.iter().enumerate() {
            if symbol.info >> 4 == STB_GNU_UNIQUE {
                let weak = Symbol { info: STB_WEAK << 4 | symbol.info & 0xf, ..*symbol };
                put(&mut copy, self.symbols_offset + index * size_of::<Symbol>(), bytes_of(&weak))?;
            }
        }

        let mut strings = self.strings.to_vec();
        let mut add = |text: &[u8]| {
            let offset = strings.len() as u64;
            strings.extend(text.iter().chain(&[0]));
            offset
        };
        let mut renamed = |name: u64| {
            let needed = path_from_c(self.string(name).to_bytes());
            let text = match replacements.iter().find(|each| each.needed == needed) {
                Some(replacement) => path_for_c(&replacement.file)?,
                None => expand(needed.to_str()?, origin).into_bytes(),
            };
            Some(add(&text))
        };
        let mut entries =
            Vec::from_iter(is_symbolic.then_some(Entry { tag: DT_SYMBOLIC, value: 0 }));
        for &Entry { tag, value } in self.entries {
            match tag {
                DT_SONAME | DT_STRTAB | DT_STRSZ => {}
                DT_NEEDED | DT_RPATH | DT_RUNPATH => {
                    entries.push(Entry { tag, value: renamed(value).unwrap_or(value) })
                }
                _ => entries.push(Entry { tag, value }),
            }
        }
        // The versions that it needs are listed by the name of the dependency.
        let mut next = self.values(DT_VERNEED).next().and_then(|address| self.offset_of(address));
        while let Some(offset) = next {
            let &need = from_bytes::<VersionNeed>(self.bytes.get(offset as usize..)?).ok()?.0;
            let file = renamed(need.file.into()).map_or(need.file, |name| name as u32);
            put(&mut copy, offset as usize, bytes_of(&VersionNeed { file, ..need }))?;
            next = (need.next != 0).then(|| offset + u64::from(need.next));
        }

        let ends = self.segments.iter().map(|segment| segment.address.saturating_add(segment.size));
        let offset = (copy.len() as u64).next_multiple_of(16);
        let address = ends.max()?.checked_next_multiple_of(PAGE)?.checked_add(offset % PAGE)?;
        let last_tags = [DT_STRTAB, DT_STRSZ, DT_NULL];
        let dynamic_size = ((entries.len() + last_tags.len()) * size_of::<Entry>()) as u64;
        let last_values = [address + dynamic_size, strings.len() as u64, 0];
        entries.extend(
            last_tags.into_iter().zip(last_values).map(|(tag, value)| Entry { tag, value }),
        );
        copy.resize(offset as usize, 0);
        copy.extend(bytes_of_slice(&entries).iter().chain(&strings));

        // The table of segments cannot grow, so one that the library runs without makes room.
        let mut segments = self.segments.to_vec();
        let position = |kind| self.segments.iter().position(|segment| segment.kind == kind);
        let added = |kind, size, alignment| Segment {
            kind,
            flags: READ_AND_WRITE,
            offset,
            address,
            physical: address,
            file_size: size,
            size,
            alignment,
        };
        segments[position(PT_DYNAMIC)?] = added(PT_DYNAMIC, dynamic_size, 8);
        segments.remove(position(PT_NOTE).or(position(PT_GNU_RELRO))?);
        segments.push(added(PT_LOAD, dynamic_size + strings.len() as u64, PAGE));
        put(&mut copy, self.segments_offset, bytes_of_slice(&segments))?;
        Some(copy)
    }
}

fn expand(path: &str, origin: &Path) -> String {
    path.replace("${ORIGIN}", "$ORIGIN").replace("$ORIGIN", &origin.to_string_lossy())
}

fn put(bytes: &mut [u8], offset: usize, new: &[u8]) -> Option<()> {
    bytes.get_mut(offset..)?.get_mut(..new.len())?.copy_from_slice(new);
    Some(())
}
