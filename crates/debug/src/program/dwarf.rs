//! Reads the DWARF line table. What is broken in it is left out.

use std::collections::HashMap;
use std::convert::Infallible;

use decimux_arch::Arch;
use decimux_model::printable;
use gimli::{self, EndianSlice, ReaderOffset, RunTimeEndian};

use super::discarded::Claims;
use super::lines::{LineTable, Row, normal_path};
use super::symbols::Definition;

/// Several times the source files of the largest console game. Each unit costs a pass over its
/// abbreviations, so their number must have an end.
const MOST_UNITS: usize = 20_000;
/// Paths are put together from shared strings, so the file's size does not bound them.
const MOST_PATH_BYTES: usize = 64 << 20;
/// Far more rows than a compiler gives one address.
const MOST_VIEWS: usize = 256;
/// No file system has longer paths, and each instruction of a listing repeats its own.
const LONGEST_PATH: usize = 4096;

pub(super) type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// A section of instructions.
pub struct Code {
    pub address: u64,
    pub size: u64,
}

struct Collector<'a> {
    arch: &'a dyn Arch,
    /// In address order.
    code: Vec<Code>,
    files: HashMap<String, u16>,
    path_bytes: usize,
    rows: Vec<Row>,
    /// The sequences of the unit in hand that start at 0.
    at_zero: Vec<Vec<Row>>,
}

pub fn read<'a>(
    section: impl Fn(&str) -> &'a [u8],
    big_endian: bool,
    mut code: Vec<Code>,
    definitions: &[Definition],
    arch: &'a dyn Arch,
) -> LineTable {
    let endian = if big_endian { RunTimeEndian::Big } else { RunTimeEndian::Little };
    let Ok(dwarf) = gimli::Dwarf::load(|id| Ok::<_, Infallible>(Reader::new(section(id.name()), endian)));
    code.sort_by_key(|code| code.address);
    let mut collector =
        Collector { arch, code, files: HashMap::new(), path_bytes: 0, rows: Vec::new(), at_zero: Vec::new() };
    let mut claims = Claims::new(definitions);

    // Units that share a line program must not multiply its rows.
    let mut unread = section(".debug_line").len();
    let mut headers = dwarf.units();
    for header in std::iter::from_fn(|| headers.next().ok().flatten()).take(MOST_UNITS) {
        let is_types = matches!(header.type_(), gimli::UnitType::Type { .. });
        let Ok(mut unit) = dwarf.unit(header) else { continue };
        let Some(program) = unit.line_program.take().filter(|_| !is_types) else { continue };
        if let Some(left) = unread.checked_sub(program.header().unit_length()) {
            unread = left;
            collector.add_program(unit.unit_ref(&dwarf), program);
            claims.add(unit.unit_ref(&dwarf), std::mem::take(&mut collector.at_zero));
        }
    }
    let section_end = collector.code.first().map_or(0, |code| code.size);
    let limit = collector.rows.iter().map(|row| row.address).fold(section_end, u64::min);
    collector.rows.extend(claims.settle(limit));
    LineTable::new(collector.files, collector.rows, arch.mirrors())
}

impl<'a> Collector<'a> {
    fn add_program(
        &mut self,
        unit: gimli::UnitRef<Reader<'a>>,
        program: gimli::IncompleteLineProgram<Reader<'a>>,
    ) {
        let mut files = HashMap::new();
        let mut sequence = Sequence::default();
        let mut rows = program.rows();
        while let Ok(Some((header, row))) = rows.next_row() {
            let address = row.address();
            if address > self.arch.last_address() {
                return;
            }
            if row.end_sequence() {
                self.add_sequence(std::mem::take(&mut sequence).ended(address));
                continue;
            }
            let file = *files
                .entry(row.file_index())
                .or_insert_with(|| self.add_file(unit, header, row.file(header)?));
            let line = row.line().and_then(|line| u32::try_from(line.get()).ok());
            // Code without a line counts as part of the line before it, so that nothing stops there.
            if let Some((file, line)) = file.zip(line) {
                let new = Row {
                    address,
                    line,
                    file,
                    is_statement: row.is_stmt(),
                    ends_prologue: row.prologue_end(),
                };
                sequence.add(new, row.discriminator() != 0);
            }
        }
    }

    fn add_sequence(&mut self, mut sequence: Vec<Row>) {
        let Some(start) = sequence.first().map(|row| row.address) else { return };
        let below = &self.code[..self.code.partition_point(|code| code.address <= start)];
        // The rows of a function that the linker discarded stay behind, outside any section.
        if below.last().is_some_and(|code| start - code.address < code.size) {
            if start == 0 { self.at_zero.push(sequence) } else { self.rows.append(&mut sequence) }
        }
    }

    fn add_file(
        &mut self,
        unit: gimli::UnitRef<Reader<'a>>,
        header: &gimli::LineProgramHeader<Reader<'a>>,
        file: &gimli::FileEntry<Reader<'a>>,
    ) -> Option<u16> {
        if self.path_bytes > MOST_PATH_BYTES {
            return None;
        }
        let path = file_path(unit, header, file);
        self.path_bytes += path.as_ref().map_or(LONGEST_PATH, String::len);
        let next = self.files.len().try_into().ok()?;
        Some(*self.files.entry(path?).or_insert(next))
    }
}

/// The rows of one run of code, without those that would make a step stop twice on one statement.
#[derive(Default)]
struct Sequence {
    rows: Vec<Row>,
    /// The compiler has told blocks of the last row's line apart, as it does for the parts of a `for`.
    has_blocks: bool,
}

impl Sequence {
    fn add(&mut self, row: Row, has_discriminator: bool) {
        let last = self.rows.last().copied();
        let is_same_line = last.is_some_and(|last| (last.file, last.line) == (row.file, row.line));
        self.has_blocks = has_discriminator || (is_same_line && self.has_blocks);
        let is_elsewhere = last.is_some_and(|last| last.file != row.file);
        let mut alike =
            self.rows.iter().rev().take_while(|other| other.address == row.address).take(MOST_VIEWS);
        let is_needless = match last {
            Some(last) if row.address < last.address => true,
            _ if row.ends_prologue => false,
            _ if is_elsewhere => !row.is_statement && alike.any(|other| other.is_statement),
            _ => is_same_line && self.has_blocks,
        };
        if !is_needless {
            self.rows.push(row);
        }
    }

    fn ended(mut self, end: u64) -> Vec<Row> {
        self.rows.retain(|row| row.address < end);
        self.rows.extend((!self.rows.is_empty()).then(|| Row::end(end)));
        self.rows
    }
}

/// A file's path, as the line table spells it.
pub fn file_path<R: gimli::Reader>(
    unit: gimli::UnitRef<R>,
    header: &gimli::LineProgramHeader<R>,
    file: &gimli::FileEntry<R>,
) -> Option<String> {
    // Directory 0 is the one that the compiler ran in.
    let directory = file.directory(header).filter(|_| file.directory_index() != 0);
    let directory = directory.and_then(|directory| unit.attr_string(directory).ok());
    let name = unit.attr_string(file.path_name()).ok()?;
    let mut path = String::new();
    for piece in [unit.comp_dir.clone(), directory, Some(name)].into_iter().flatten() {
        if piece.len().into_u64() > LONGEST_PATH as u64 {
            return None;
        }
        let piece = printable(&piece.to_string_lossy().ok()?);
        let absolute = piece.starts_with(['/', '\\']) || piece.get(1..2) == Some(":");
        path = if absolute || path.is_empty() { piece } else { format!("{path}/{piece}") };
    }
    (path.len() <= LONGEST_PATH).then(|| normal_path(&path))
}
