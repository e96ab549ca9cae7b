//! The units of a program's DWARF. Only those that were used lately are kept open.

use std::collections::{HashMap, VecDeque};
use std::convert::Infallible;
use std::ffi::CStr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use bytes::Bytes;
use gimli::{DwTag, EndianSlice, RunTimeEndian, UnitHeader, UnitOffset, UnitType};

use super::die::{Die, Language};
use super::index::Name;
use crate::sections::Sections;

pub type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// Opening a unit costs a pass over its abbreviations, so their number must have an end.
const MOST_UNITS: usize = 100_000;
/// How much of the DWARF stays open. An open unit takes about as much memory as it has bytes.
const OPEN_BYTES: usize = 8 << 20;
/// What the abbreviations of an open unit are reckoned to take.
const UNIT_OVERHEAD: usize = 32 << 10;

/// Any number of entries may share one string or one directory, so the file's size does not bound their sum.
const LONGEST_STRING: usize = 16 << 10;
const MOST_PATH_BYTES: usize = 4 << 20;

/// The sections, and where their units start.
///
/// An entry's id is its offset in `.debug_info`, and the ids of `.debug_types` follow on from that section's end.
#[derive(Debug)]
pub struct Dwarf {
    sections: gimli::DwarfSections<Bytes>,
    pub big_endian: bool,
    info: Bytes,
    types: Bytes,
    strings: Bytes,
    starts: Vec<usize>,
    /// The id of the type that each type unit defines.
    signatures: HashMap<u64, usize>,
    open: Mutex<Open>,
}

#[derive(Debug, Default)]
struct Open {
    by_start: HashMap<usize, Weak<Unit>>,
    /// Oldest first.
    kept: VecDeque<Arc<Unit>>,
    bytes: usize,
}

/// An entry's place in its unit's tree.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub offset: u32,
    pub tag: DwTag,
    /// An index into the outline. The root is its own parent.
    pub parent: u32,
    /// The index after that of its last descendant.
    pub end: u32,
}

/// An open unit. It borrows nothing, so it can be kept.
#[derive(Debug)]
pub struct Unit {
    /// The id of its first byte.
    pub start: usize,
    pub encoding: gimli::Encoding,
    pub language: Language,
    pub abbreviations: Arc<gimli::Abbreviations>,
    pub bytes: Bytes,
    pub root: usize,
    low_pc: u64,
    str_offsets_base: gimli::DebugStrOffsetsBase,
    addr_base: gimli::DebugAddrBase,
    loclists_base: gimli::DebugLocListsBase,
    rnglists_base: gimli::DebugRngListsBase,
    header: UnitHeader<Reader<'static>>,
    outline: OnceLock<Vec<Node>>,
    files: OnceLock<Vec<Option<String>>>,
    pub names: OnceLock<Vec<Name>>,
    pub is_tracked: OnceLock<bool>,
}

impl Dwarf {
    pub fn new(sections: &Sections) -> Arc<Self> {
        let Ok(loaded) = gimli::DwarfSections::load(|id| Ok::<_, Infallible>(sections.data(id.name())));
        let mut dwarf = Self {
            sections: loaded,
            big_endian: sections.big_endian,
            info: sections.data(".debug_info"),
            types: sections.data(".debug_types"),
            strings: sections.data(".debug_str"),
            starts: Vec::new(),
            signatures: HashMap::new(),
            open: Mutex::default(),
        };
        let mut starts = Vec::new();
        let mut signatures = HashMap::new();
        let borrowed = dwarf.borrow();
        let mut units = borrowed.units();
        let mut type_units = borrowed.type_units();
        let headers = std::iter::from_fn(|| Some((0, units.next().ok()??)))
            .chain(std::iter::from_fn(|| Some((dwarf.info.len(), type_units.next().ok()??))));
        for (first, header) in headers.take(MOST_UNITS) {
            let start = first + header.offset().0;
            // The index keeps ids in 32 bits.
            if u32::try_from(start + header.length_including_self()).is_err() {
                break;
            }
            starts.push(start);
            if let UnitType::Type { type_signature, type_offset } = header.type_() {
                signatures.insert(type_signature.0, start.saturating_add(type_offset.0));
            }
        }
        dwarf.starts = starts;
        dwarf.signatures = signatures;
        Arc::new(dwarf)
    }

    pub fn reader<'a>(&self, bytes: &'a [u8]) -> Reader<'a> {
        Reader::new(bytes, if self.big_endian { RunTimeEndian::Big } else { RunTimeEndian::Little })
    }

    pub fn borrow(&self) -> gimli::Dwarf<Reader<'_>> {
        self.sections.borrow(|bytes| self.reader(bytes))
    }

    pub fn string(&self, offset: gimli::DebugStrOffset) -> Option<&[u8]> {
        let rest = self.strings.get(offset.0..)?;
        let rest = &rest[..rest.len().min(LONGEST_STRING)];
        Some(CStr::from_bytes_until_nul(rest).map_or(rest, CStr::to_bytes))
    }

    pub fn die(self: &Arc<Self>, id: usize) -> Option<Die> {
        let start = *self.starts[..self.starts.partition_point(|&start| start <= id)].last()?;
        Die::new(self.clone(), self.unit(start)?, id - start)
    }

    pub fn type_with_signature(self: &Arc<Self>, signature: u64) -> Option<Die> {
        self.die(*self.signatures.get(&signature)?)
    }

    /// The first entry of each unit.
    pub fn roots(self: &Arc<Self>) -> impl Iterator<Item = Die> {
        self.starts.iter().filter_map(|&start| {
            let unit = self.unit(start)?;
            Die::new(self.clone(), unit.clone(), unit.root)
        })
    }

    pub fn close_units(&self) {
        *self.open() = Open::default();
    }

    fn open(&self) -> MutexGuard<'_, Open> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn unit(&self, start: usize) -> Option<Arc<Unit>> {
        if let Some(unit) = self.open().by_start.get(&start).and_then(Weak::upgrade) {
            return Some(unit);
        }
        let unit = Arc::new(self.read_unit(start)?);
        let mut open = self.open();
        while open.bytes > OPEN_BYTES
            && let Some(oldest) = open.kept.pop_front()
        {
            open.bytes -= oldest.bytes.len() + UNIT_OVERHEAD;
        }
        open.by_start.insert(start, Arc::downgrade(&unit));
        open.kept.push_back(unit.clone());
        open.bytes += unit.bytes.len() + UNIT_OVERHEAD;
        Some(unit)
    }

    fn read_unit(&self, start: usize) -> Option<Unit> {
        let dwarf = self.borrow();
        let (section, header) = match start.checked_sub(self.info.len()) {
            None => (self.info.slice(start..), dwarf.unit_header(gimli::DebugInfoOffset(start)).ok()?),
            Some(offset) => {
                let rest = gimli::DebugTypes::from(self.reader(&self.types[offset..]));
                (self.types.slice(offset..), rest.units().next().ok()??)
            }
        };
        let unit = dwarf.unit(header).ok()?;
        let language = match unit.entry(header.root_offset()).ok()?.attr_value(gimli::DW_AT_language) {
            Some(gimli::AttributeValue::Language(code)) => Language::of(code),
            _ => Language::C,
        };
        Some(Unit {
            start,
            encoding: header.encoding(),
            language,
            abbreviations: unit.abbreviations,
            bytes: section.slice(..header.length_including_self()),
            root: header.root_offset().0,
            low_pc: unit.low_pc,
            str_offsets_base: unit.str_offsets_base,
            addr_base: unit.addr_base,
            loclists_base: unit.loclists_base,
            rnglists_base: unit.rnglists_base,
            header: UnitHeader::new(
                header.encoding(),
                header.unit_length(),
                header.type_(),
                header.debug_abbrev_offset(),
                header.section(),
                header.offset(),
                self.reader(&[]),
            ),
            outline: OnceLock::new(),
            files: OnceLock::new(),
            names: OnceLock::new(),
            is_tracked: OnceLock::new(),
        })
    }
}

impl Unit {
    /// What gimli needs to resolve the unit's strings, addresses and lists. It has no entries.
    pub fn bases<'a>(&self) -> gimli::Unit<Reader<'a>> {
        gimli::Unit {
            header: self.header,
            abbreviations: self.abbreviations.clone(),
            name: None,
            comp_dir: None,
            low_pc: self.low_pc,
            str_offsets_base: self.str_offsets_base,
            addr_base: self.addr_base,
            loclists_base: self.loclists_base,
            rnglists_base: self.rnglists_base,
            line_program: None,
            dwo_id: None,
        }
    }

    pub fn entries_from(&self, dwarf: &Dwarf, offset: usize) -> gimli::EntriesRaw<'_, Reader<'_>> {
        let rest = dwarf.reader(self.bytes.get(offset..).unwrap_or_default());
        gimli::EntriesRaw::new(rest, self.encoding, &self.abbreviations, UnitOffset(offset))
    }

    /// Every entry, in order, as far as they can be read.
    pub fn outline(&self, dwarf: &Dwarf) -> &[Node] {
        self.outline.get_or_init(|| {
            let mut nodes: Vec<Node> = Vec::new();
            let mut parents: Vec<u32> = Vec::new();
            let mut entries = self.entries_from(dwarf, self.root);
            while nodes.is_empty() || !parents.is_empty() {
                let offset = entries.next_offset().0 as u32;
                let index = nodes.len() as u32;
                match entries.read_abbreviation() {
                    Ok(Some(form)) if entries.skip_attributes(form.attributes()).is_ok() => {
                        let parent = parents.last().copied().unwrap_or(0);
                        nodes.push(Node { offset, tag: form.tag(), parent, end: index + 1 });
                        parents.extend(form.has_children().then_some(index));
                    }
                    Ok(None) if let Some(parent) = parents.pop() => nodes[parent as usize].end = index,
                    _ => break,
                }
            }
            for parent in parents {
                nodes[parent as usize].end = nodes.len() as u32;
            }
            nodes.shrink_to_fit();
            nodes
        })
    }

    /// A file of the unit's line table, spelt as in `Symbols::files`.
    pub fn file(&self, dwarf: &Dwarf, index: u64) -> Option<&str> {
        let read = || {
            let borrowed = dwarf.borrow();
            let header = borrowed.unit_header(gimli::DebugInfoOffset(self.start)).ok()?;
            let unit = gimli::Unit::new_with_abbreviations(&borrowed, header, self.abbreviations.clone());
            let unit = unit.ok()?;
            let table = unit.line_program.as_ref()?.header();
            let path = |index| crate::program::file_path(unit.unit_ref(&borrowed), table, table.file(index)?);
            let mut bytes = 0;
            let has_room = |path: &Option<String>| {
                bytes += path.as_ref().map_or(0, String::len);
                bytes <= MOST_PATH_BYTES
            };
            Some((0..=table.file_names().len() as u64).map(path).take_while(has_room).collect())
        };
        self.files.get_or_init(|| read().unwrap_or_default()).get(usize::try_from(index).ok()?)?.as_deref()
    }
}
