//! Reads the DWARF line table. What is broken in it is left out.

use std::collections::HashMap;
use std::convert::Infallible;

use decimux_arch::Arch;
use decimux_model::printable;
use gimli::{self, EndianSlice, RunTimeEndian};

use super::discarded::Claims;
use super::lines::{LineTable, Row, normal_path};
use super::symbols::Definition;

/// Several times the source files of the largest console game. Each unit costs a pass over its
/// abbreviations, so their number must have an end.
const MOST_UNITS: usize = 20_000;
/// Paths are put together from shared strings, so the file's size does not bound them.
const MOST_PATH_BYTES: usize = 64 << 20;
/// No file system has longer paths, and each instruction of a listing repeats its own.
const LONGEST_PATH: usize = 4096;

pub(super) type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// A section of instructions.
pub struct Code<'a> {
    pub address: u64,
    pub size: u64,
    pub bytes: &'a [u8],
}

struct Collector<'a> {
    arch: &'a dyn Arch,
    /// In address order.
    code: Vec<Code<'a>>,
    files: HashMap<String, usize>,
    path_bytes: usize,
    rows: Vec<Row>,
    /// The sequences of the unit in hand that start at 0.
    at_zero: Vec<Vec<Row>>,
}

pub fn read<'a>(
    section: impl Fn(&str) -> &'a [u8],
    big_endian: bool,
    mut code: Vec<Code<'a>>,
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
    let limit = collector.rows.iter().map(|row| row.start).fold(section_end, u64::min);
    collector.rows.extend(claims.settle(limit));
    LineTable::new(collector.files, collector.rows, arch)
}

impl<'a> Collector<'a> {
    fn add_program(
        &mut self,
        unit: gimli::UnitRef<Reader<'a>>,
        program: gimli::IncompleteLineProgram<Reader<'a>>,
    ) {
        let mut files = HashMap::new();
        let mut sequence: Vec<Row> = Vec::new();
        let mut rows = program.rows();
        while let Ok(Some((header, row))) = rows.next_row() {
            let address = row.address();
            if address > self.arch.last_address() {
                return;
            }
            if let Some(last) = sequence.last_mut() {
                last.end = last.end.max(address);
            }
            if row.end_sequence() {
                self.add_sequence(std::mem::take(&mut sequence));
                continue;
            }
            let file = *files
                .entry(row.file_index())
                .or_insert_with(|| self.add_file(unit, header, row.file(header)?));
            let line = row.line().and_then(|line| u32::try_from(line.get()).ok());
            // A row without a line still ends the one before it.
            let (file, line) = file.zip(line).unwrap_or((0, 0));
            sequence.push(Row {
                start: address,
                end: address,
                file,
                line,
                stop: row.is_stmt().then_some(address),
            });
        }
    }

    fn add_sequence(&mut self, mut sequence: Vec<Row>) {
        let Some(start) = sequence.first().map(|row| row.start) else { return };
        let below = &self.code[..self.code.partition_point(|code| code.address <= start)];
        // The rows of a function that the linker discarded stay behind, outside any section.
        let Some(code) = below.last().filter(|code| start - code.address < code.size) else { return };
        sequence.retain(|row| row.line != 0);
        for stop in sequence.iter_mut().filter_map(|row| row.stop.as_mut()).filter(|stop| **stop > start) {
            // Execution cannot stop in a delay slot or after a prefix, so such a line is entered before that.
            for _ in 0..decimux_arch::LONGEST_BOND {
                let Some(before) = self.arch.predecessor(*stop).filter(|&before| before >= start) else {
                    break;
                };
                let instruction = code.bytes.get((before - code.address) as usize..).unwrap_or_default();
                if self.arch.bond(instruction).is_none() {
                    break;
                }
                *stop = before;
            }
        }
        if start == 0 { self.at_zero.push(sequence) } else { self.rows.append(&mut sequence) }
    }

    fn add_file(
        &mut self,
        unit: gimli::UnitRef<Reader<'a>>,
        header: &gimli::LineProgramHeader<Reader<'a>>,
        file: &gimli::FileEntry<Reader<'a>>,
    ) -> Option<usize> {
        if self.path_bytes > MOST_PATH_BYTES {
            return None;
        }
        // Directory 0 is the one that the compiler ran in.
        let directory = file.directory(header).filter(|_| file.directory_index() != 0);
        let directory = directory.and_then(|directory| unit.attr_string(directory).ok());
        let name = unit.attr_string(file.path_name()).ok()?;
        let mut path = String::new();
        for piece in [unit.comp_dir, directory, Some(name)].into_iter().flatten() {
            let piece = printable(&piece.to_string_lossy());
            self.path_bytes += piece.len();
            let absolute = piece.starts_with(['/', '\\']) || piece.get(1..2) == Some(":");
            path = if absolute || path.is_empty() { piece } else { format!("{path}/{piece}") };
        }
        if path.len() > LONGEST_PATH {
            return None;
        }
        let next = self.files.len();
        Some(*self.files.entry(normal_path(&path)).or_insert(next))
    }
}
