//! One debugging information entry: its attributes and its relatives.

use std::ops::Range;
use std::sync::Arc;

use decimux_model::SourceLine;
use gimli::{AttributeValue, DwAt, DwTag};

use super::units::{Dwarf, Node, Reader, Unit};

/// A copy refers to its abstract instance, and that to its declaration. Link-time optimisation adds one more.
const MOST_ORIGINS: usize = 6;
/// No compiler splits one function or block into more parts.
const MOST_RANGES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Cpp,
    Rust,
}

impl Language {
    pub(super) fn of(code: gimli::DwLang) -> Self {
        match code {
            gimli::DW_LANG_Rust => Self::Rust,
            gimli::DW_LANG_C_plus_plus
            | gimli::DW_LANG_C_plus_plus_03
            | gimli::DW_LANG_C_plus_plus_11
            | gimli::DW_LANG_C_plus_plus_14
            | gimli::DW_LANG_C_plus_plus_17
            | gimli::DW_LANG_C_plus_plus_20 => Self::Cpp,
            _ => Self::C,
        }
    }
}

/// It is cheap to clone, and keeps its unit open.
#[derive(Clone)]
pub struct Die {
    pub(super) dwarf: Arc<Dwarf>,
    pub(super) unit: Arc<Unit>,
    offset: usize,
    pub tag: DwTag,
}

impl PartialEq for Die {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Die {
    pub(super) fn new(dwarf: Arc<Dwarf>, unit: Arc<Unit>, offset: usize) -> Option<Self> {
        let tag = unit.entries_from(&dwarf, offset).read_abbreviation().ok()??.tag();
        Some(Self { dwarf, unit, offset, tag })
    }

    /// It is unique within the program.
    pub fn id(&self) -> usize {
        self.unit.start + self.offset
    }

    pub fn language(&self) -> Language {
        self.unit.language
    }

    pub fn encoding(&self) -> gimli::Encoding {
        self.unit.encoding
    }

    pub fn get(&self, name: DwAt) -> Option<AttributeValue<Reader<'_>>> {
        let mut entries = self.unit.entries_from(&self.dwarf, self.offset);
        let specs = entries.read_abbreviation().ok()??.attributes();
        let at = specs.iter().position(|spec| spec.name() == name)?;
        entries.skip_attributes(&specs[..at]).ok()?;
        Some(entries.read_attribute(specs[at]).ok()?.value())
    }

    pub fn has(&self, name: DwAt) -> bool {
        self.get(name).is_some_and(|value| value != AttributeValue::Flag(false))
    }

    pub fn number(&self, name: DwAt) -> Option<u64> {
        self.get(name)?.udata_value()
    }

    /// Compilers use a signed form for a negative number, so the other forms have no sign.
    pub fn integer(&self, name: DwAt) -> Option<i128> {
        match self.get(name)? {
            AttributeValue::Sdata(value) => Some(value.into()),
            AttributeValue::Data16(value) => Some(value as i128),
            AttributeValue::Block(bytes) if bytes.len() <= 16 => {
                let fold = |number: i128, byte: &u8| number << 8 | i128::from(*byte);
                let bytes = bytes.slice().iter();
                Some(if self.dwarf.big_endian { bytes.fold(0, fold) } else { bytes.rev().fold(0, fold) })
            }
            value => value.udata_value().map(i128::from),
        }
    }

    pub fn text(&self, name: DwAt) -> Option<&[u8]> {
        match self.get(name)? {
            AttributeValue::String(text) => Some(text.slice()),
            AttributeValue::DebugStrRef(offset) => self.dwarf.string(offset),
            AttributeValue::DebugStrOffsetsIndex(index) => {
                self.dwarf.string(self.dwarf.borrow().string_offset(&self.unit.bases(), index).ok()?)
            }
            value => Some(self.dwarf.borrow().attr_line_string(value).ok()?.slice()),
        }
    }

    pub fn address(&self, name: DwAt) -> Option<u64> {
        match self.get(name)? {
            AttributeValue::Addr(address) => Some(address),
            AttributeValue::DebugAddrIndex(index) => self.indexed_address(index),
            _ => None,
        }
    }

    pub fn indexed_address(&self, index: gimli::DebugAddrIndex) -> Option<u64> {
        self.dwarf.borrow().address(&self.unit.bases(), index).ok()
    }

    pub fn follow(&self, name: DwAt) -> Option<Self> {
        match self.get(name)? {
            AttributeValue::UnitRef(offset) => self.in_same_unit(offset),
            AttributeValue::DebugInfoRef(offset) => self.dwarf.die(offset.0),
            AttributeValue::DebugTypesRef(signature) => self.dwarf.type_with_signature(signature.0),
            _ => None,
        }
    }

    pub fn in_same_unit(&self, offset: gimli::UnitOffset) -> Option<Self> {
        Self::new(self.dwarf.clone(), self.unit.clone(), offset.0)
    }

    /// The first entry of its unit.
    pub fn root(&self) -> Option<Self> {
        self.in_same_unit(gimli::UnitOffset(self.unit.root))
    }

    pub fn shares_unit_with(&self, other: &Self) -> bool {
        self.unit.start == other.unit.start
    }

    /// Itself, and then each entry that it is a copy or the definition of.
    pub fn origins(&self) -> impl Iterator<Item = Self> + use<> {
        let origin = |die: &Self| {
            die.follow(gimli::DW_AT_abstract_origin).or_else(|| die.follow(gimli::DW_AT_specification))
        };
        std::iter::successors(Some(self.clone()), origin).take(MOST_ORIGINS)
    }

    /// The last of its origins, which has its name and stands in its scope.
    pub fn declaration(&self) -> Self {
        self.origins().last().unwrap_or_else(|| self.clone())
    }

    /// The first of its origins that has this attribute.
    pub fn with(&self, name: DwAt) -> Option<Self> {
        self.origins().find(|die| die.has(name))
    }

    /// Whether it says where a variable is, or what its value is.
    pub fn has_value(&self) -> bool {
        self.has(gimli::DW_AT_location) || self.has(gimli::DW_AT_const_value)
    }

    pub fn is_record(&self) -> bool {
        matches!(self.tag, gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type | gimli::DW_TAG_union_type)
    }

    pub(super) fn outline(&self) -> &[Node] {
        self.unit.outline(&self.dwarf)
    }

    fn position(&self) -> Option<usize> {
        self.outline().binary_search_by_key(&self.offset, |node| node.offset as usize).ok()
    }

    pub(super) fn at(&self, node: &Node) -> Self {
        Self { offset: node.offset as usize, tag: node.tag, ..self.clone() }
    }

    pub fn parent(&self) -> Option<Self> {
        let outline = self.outline();
        let position = self.position().filter(|&position| position > 0)?;
        Some(self.at(&outline[outline[position].parent as usize]))
    }

    pub fn children(&self) -> impl Iterator<Item = Self> {
        let outline = self.outline();
        let Range { start: mut next, end } = self.inner_positions();
        std::iter::from_fn(move || {
            let node = outline[..end].get(next)?;
            next = node.end as usize;
            Some(self.at(node))
        })
    }

    pub fn children_tagged(&self, tag: DwTag) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.tag == tag)
    }

    /// The entries at any depth below it that have one of these tags.
    pub fn descendants(&self, tags: &[DwTag]) -> impl Iterator<Item = Self> {
        let nodes = self.outline()[self.inner_positions()].iter();
        nodes.filter(|node| tags.contains(&node.tag)).map(|node| self.at(node))
    }

    fn inner_positions(&self) -> Range<usize> {
        self.position().map_or(0..0, |position| position + 1..self.outline()[position].end as usize)
    }

    /// Its code as linked, in the order listed.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        let Some(list) = self.get(gimli::DW_AT_ranges) else {
            let single = || {
                let start = self.address(gimli::DW_AT_low_pc)?;
                let sized = || start.checked_add(self.number(gimli::DW_AT_high_pc)?);
                Some(start..self.address(gimli::DW_AT_high_pc).or_else(sized)?)
            };
            return single().filter(|range| !range.is_empty()).into_iter().collect();
        };
        let Ok(Some(mut list)) = self.dwarf.borrow().attr_ranges(&self.unit.bases(), list) else {
            return Vec::new();
        };
        let ranges = std::iter::from_fn(|| list.next().ok()?).take(MOST_RANGES);
        ranges.map(|range| range.begin..range.end).filter(|range| !range.is_empty()).collect()
    }

    /// The expression that an attribute gives for a linked address, if it gives one.
    pub fn expression(&self, name: DwAt, pc: Option<u64>) -> gimli::Result<Option<Reader<'_>>> {
        let Some(value) = self.get(name) else { return Ok(None) };
        if let Some(expression) = value.exprloc_value() {
            return Ok(Some(expression.0));
        }
        let list = self.dwarf.borrow().attr_locations(&self.unit.bases(), value)?;
        let mut list = list.ok_or(gimli::Error::UnsupportedEvaluation)?;
        while let Some(entry) = list.next()? {
            if pc.is_some_and(|pc| (entry.range.begin..entry.range.end).contains(&pc)) {
                return Ok(Some(entry.data.0));
            }
        }
        Ok(None)
    }

    /// The linked address of a variable whose location is just that.
    pub fn fixed_address(&self) -> Option<u64> {
        let mut operations = self.get(gimli::DW_AT_location)?.exprloc_value()?.operations(self.encoding());
        let address = match operations.next().ok()?? {
            gimli::Operation::Address { address } => address,
            gimli::Operation::AddressIndex { index } => self.indexed_address(index)?,
            _ => return None,
        };
        operations.next().ok()?.is_none().then_some(address)
    }

    /// Whether a linker may have left this address in place of something that it discarded.
    pub fn may_be_discarded(&self, address: u64) -> bool {
        let highest = u64::MAX >> (64 - 8 * u32::from(self.encoding().address_size.clamp(1, 8)));
        address == 0 || address >= highest - 1
    }

    pub fn source_line(&self, file: DwAt, line: DwAt) -> Option<SourceLine> {
        let line = self.with(line)?.number(line)?.try_into().ok().filter(|&line| line > 0)?;
        let die = self.with(file)?;
        let AttributeValue::FileIndex(index) = die.get(file)? else { return None };
        Some(SourceLine { file: die.unit.file(&die.dwarf, index)?.to_owned(), line })
    }

    /// Whether GCC has tracked the variables of its unit through every instruction, prologues included.
    pub fn is_tracked(&self) -> bool {
        *self.unit.is_tracked.get_or_init(|| {
            let Some(root) = self.root() else { return false };
            let has_list =
                |die: Self| die.get(gimli::DW_AT_location).is_some_and(|at| at.exprloc_value().is_none());
            root.text(gimli::DW_AT_producer).is_some_and(|producer| producer.starts_with(b"GNU "))
                && root.descendants(&[gimli::DW_TAG_variable, gimli::DW_TAG_formal_parameter]).any(has_list)
        })
    }
}
