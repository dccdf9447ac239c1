//! What the loader reads of a 64-bit ELF library, and the changes that make a copy independent.

use std::collections::HashSet;
use std::ffi::CStr;
use std::path::{Path, PathBuf};

use object::elf::*;
use object::pod::{bytes_of, bytes_of_slice, from_bytes, slice_from_bytes};
use object::read::elf::{FileHeader, SectionHeader};
use object::{I64, NativeEndian as Native, U32, U64};

use crate::system::{path_for_c, path_from_c};

/// A multiple of every page size in use.
const PAGE: u64 = 1 << 16;

type Segment = ProgramHeader64<Native>;
type Entry = Dyn64<Native>;
type Symbol = Sym64<Native>;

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
    /// Gives None for any other kind of file, such as a DLL.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = FileHeader64::<Native>::parse(bytes).ok()?;
        let segments = header.program_headers(Native, bytes).ok()?;
        let dynamic = segments.iter().find(|segment| segment.p_type.get(Native) == PT_DYNAMIC)?;
        let entries: &[Entry] =
            records(bytes, dynamic.p_offset.get(Native), dynamic.p_filesz.get(Native))?;
        let sections = header.section_headers(Native, bytes).unwrap_or_default();
        let table = sections.iter().find(|section| section.sh_type(Native) == SHT_DYNSYM);
        let (start, size) = table.and_then(|table| table.file_range(Native)).unwrap_or_default();
        let mut elf = Self {
            bytes,
            segments_offset: header.e_phoff(Native) as usize,
            segments,
            entries: entries.split(|entry| entry.d_tag.get(Native) == DT_NULL).next()?,
            strings: &[],
            symbols_offset: start as usize,
            symbols: records(bytes, start, size)?,
        };
        let strings = elf.offset_of(elf.values(DT_STRTAB).next()?)?;
        let size = elf.values(DT_STRSZ).next()?;
        elf.strings = records(bytes, strings, size)?;
        Some(elf)
    }

    fn values(&self, tag: DynamicTag) -> impl Iterator<Item = u64> {
        let tagged = self.entries.iter().filter(move |entry| entry.d_tag.get(Native) == tag);
        tagged.map(|entry| entry.d_val.get(Native))
    }

    /// The position in the file of a virtual address.
    fn offset_of(&self, address: u64) -> Option<u64> {
        let mut loaded = self.segments.iter().filter(|it| it.p_type.get(Native) == PT_LOAD);
        loaded.find_map(|segment| {
            let inside = address.checked_sub(segment.p_vaddr.get(Native))?;
            let offset = segment.p_offset.get(Native).checked_add(inside);
            offset.filter(|_| inside < segment.p_filesz.get(Native))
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

    /// Whether it has `DT_RUNPATH`, which unlike `DT_RPATH` is searched after `LD_LIBRARY_PATH`.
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

    fn symbol_names(&self, wanted: impl Fn(&Symbol) -> bool) -> impl Iterator<Item = &'a CStr> {
        let symbols = self.symbols.iter().filter(move |symbol| wanted(symbol));
        symbols.map(|symbol| self.string(symbol.st_name.get(Native).into()))
    }

    fn defined(&self, binding: SymbolBind) -> impl Iterator<Item = &'a CStr> {
        self.symbol_names(move |it| it.st_shndx.get(Native) != SHN_UNDEF && it.st_bind() == binding)
    }

    pub fn exports(&self) -> impl Iterator<Item = &'a CStr> {
        self.defined(STB_GLOBAL)
    }

    pub fn imports(&self, name: &CStr) -> bool {
        self.symbol_names(|it| it.st_shndx.get(Native) == SHN_UNDEF).any(|other| other == name)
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
        self.weaken_unique_symbols(&mut copy)?;

        let mut strings = self.strings.to_vec();
        let mut renamed = |name: u64| {
            let needed = path_from_c(self.string(name).to_bytes());
            let text = match replacements.iter().find(|each| each.needed == needed) {
                Some(replacement) => path_for_c(&replacement.file)?,
                None => expand(needed.to_str()?, origin).into_bytes(),
            };
            let offset = strings.len() as u64;
            strings.extend(text.iter().chain(&[0]));
            Some(offset)
        };
        let mut entries = Vec::from_iter(is_symbolic.then(|| entry(DT_SYMBOLIC, 0)));
        for old in self.entries {
            let (tag, value) = (old.d_tag.get(Native), old.d_val.get(Native));
            match tag {
                DT_SONAME | DT_STRTAB | DT_STRSZ => {}
                DT_NEEDED | DT_RPATH | DT_RUNPATH => {
                    entries.push(entry(tag, renamed(value).unwrap_or(value)))
                }
                _ => entries.push(*old),
            }
        }
        // The symbol versions that it needs are listed by the name of the dependency.
        let mut next = self.values(DT_VERNEED).next().and_then(|address| self.offset_of(address));
        while let Some(offset) = next {
            let mut need =
                *from_bytes::<Verneed<Native>>(self.bytes.get(offset as usize..)?).ok()?.0;
            if let Some(name) = renamed(need.vn_file.get(Native).into()) {
                need.vn_file.set(Native, name as u32);
            }
            put(&mut copy, offset as usize, bytes_of(&need))?;
            let distance = u64::from(need.vn_next.get(Native));
            next = (distance != 0).then(|| offset + distance);
        }
        self.append_dynamic_segment(&mut copy, entries, &strings)?;
        Some(copy)
    }

    fn weaken_unique_symbols(&self, copy: &mut [u8]) -> Option<()> {
        for (index, symbol) in self.symbols.iter().enumerate() {
            if symbol.st_bind() == STB_GNU_UNIQUE {
                let weak =
                    Symbol { st_info: SymbolInfo::new(STB_WEAK, symbol.st_type()), ..*symbol };
                put(copy, self.symbols_offset + index * size_of::<Symbol>(), bytes_of(&weak))?;
            }
        }
        Some(())
    }

    /// Appends a loadable segment with a dynamic section and its strings, and points the headers at it.
    fn append_dynamic_segment(
        &self,
        copy: &mut Vec<u8>,
        mut entries: Vec<Entry>,
        strings: &[u8],
    ) -> Option<()> {
        let end = |it: &Segment| it.p_vaddr.get(Native).saturating_add(it.p_memsz.get(Native));
        let first_free = self.segments.iter().map(end).max()?.checked_next_multiple_of(PAGE)?;
        let offset = (copy.len() as u64).next_multiple_of(16);
        let address = first_free.checked_add(offset % PAGE)?;
        // The size includes the three entries that are added next.
        let dynamic_size = ((entries.len() + 3) * size_of::<Entry>()) as u64;
        entries.push(entry(DT_STRTAB, address + dynamic_size));
        entries.push(entry(DT_STRSZ, strings.len() as u64));
        entries.push(entry(DT_NULL, 0));
        copy.resize(offset as usize, 0);
        copy.extend(bytes_of_slice(&entries).iter().chain(strings));

        // The program header table cannot grow, so a header that the loader can do without makes room.
        let mut segments = self.segments.to_vec();
        let position = |kind| self.segments.iter().position(|it| it.p_type.get(Native) == kind);
        let added = |kind, size, alignment| Segment {
            p_type: U32::new(Native, kind),
            p_flags: U32::new(Native, PF_R | PF_W),
            p_offset: U64::new(Native, offset),
            p_vaddr: U64::new(Native, address),
            p_paddr: U64::new(Native, address),
            p_filesz: U64::new(Native, size),
            p_memsz: U64::new(Native, size),
            p_align: U64::new(Native, alignment),
        };
        segments[position(PT_DYNAMIC)?] = added(PT_DYNAMIC, dynamic_size, 8);
        segments.remove(position(PT_NOTE).or(position(PT_GNU_RELRO))?);
        segments.push(added(PT_LOAD, dynamic_size + strings.len() as u64, PAGE));
        put(copy, self.segments_offset, bytes_of_slice(&segments))
    }
}

fn entry(tag: DynamicTag, value: u64) -> Entry {
    Entry { d_tag: I64::new(Native, tag), d_val: U64::new(Native, value) }
}

fn expand(path: &str, origin: &Path) -> String {
    path.replace("${ORIGIN}", "$ORIGIN").replace("$ORIGIN", &origin.to_string_lossy())
}

fn put(bytes: &mut [u8], offset: usize, new: &[u8]) -> Option<()> {
    bytes.get_mut(offset..)?.get_mut(..new.len())?.copy_from_slice(new);
    Some(())
}
