//! The .SYM files of the PsyQ linker: labels, functions and source lines.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use decimux_arch::Arch;
use decimux_model::{Error, Result, printable};

use super::Cursor;
use super::lines::{LineTable, Row, normal_path};
use super::symbols::{Definition, Symbols};

pub const MAGIC: &[u8] = b"MND\x01";
const HEADER: u64 = 8;
/// The storage classes of a definition that has an address.
const EXTERNAL: u32 = 2;
const STATIC: u32 = 3;

struct Reader<'a> {
    cursor: Cursor<'a>,
    arch: &'a dyn Arch,
    /// By address and name, since a label and a definition tell of the same thing.
    definitions: BTreeMap<(u32, String), Definition>,
    /// The function whose end has not come yet.
    function: Option<(u32, String)>,
    files: HashMap<String, u16>,
    rows: Vec<Row>,
}

pub fn parse(file: &Bytes, arch: &dyn Arch) -> Result<Symbols> {
    let mut reader = Reader {
        cursor: Cursor { file, offset: HEADER, what: "a record" },
        arch,
        definitions: BTreeMap::new(),
        function: None,
        files: HashMap::new(),
        rows: Vec::new(),
    };
    while reader.cursor.offset < file.len() as u64 {
        reader.record()?;
    }
    let last = reader.rows.last().map_or(0, |row| row.address);
    reader.end_rows(last as u32);
    let lines = LineTable::new(reader.files, reader.rows, arch.mirrors());
    Ok(Symbols::new(reader.definitions.into_values().collect(), lines, arch))
}

impl Reader<'_> {
    fn text(&mut self) -> Result<String> {
        let length = self.cursor.number(1)?;
        Ok(String::from_utf8_lossy(&self.cursor.bytes(length)?).into_owned())
    }

    fn skip(&mut self, length: u32) -> Result<()> {
        self.cursor.bytes(length).map(drop)
    }

    fn define(&mut self, address: u32, name: String) -> &mut Definition {
        let new = Definition::listed(&name, self.arch.address(address.into()));
        self.definitions.entry((address, name)).or_insert(new)
    }

    fn record(&mut self) -> Result<()> {
        let value = self.cursor.number(4)?;
        match self.cursor.number(1)? {
            0x08 => self.skip(1)?,
            tag @ ..0x80 => {
                let name = self.text()?;
                let definition = self.define(value, name);
                definition.global = tag < 5;
                // The linker gives the sizes of sections as symbols too.
                definition.section_end.take_if(|_| tag == 1 && value >> 31 == 0);
            }
            tag @ (0x80 | 0x82 | 0x84 | 0x86) => {
                let number =
                    if tag == 0x80 { 1 } else { self.cursor.number([1, 2, 4][(tag as usize - 0x82) / 2])? };
                if let Some(&last) = self.rows.last().filter(|row| row.line != 0) {
                    let line = if tag == 0x86 { number } else { last.line.saturating_add(number) };
                    self.add_row(value, last.file, line);
                }
            }
            0x88 => {
                let line = self.cursor.number(4)?;
                let path = normal_path(&printable(&self.text()?));
                let next = self
                    .files
                    .len()
                    .try_into()
                    .map_err(|_| Error::too_large("the .SYM file names too many source files"))?;
                let file = *self.files.entry(path).or_insert(next);
                self.add_row(value, file, line);
            }
            0x8a => self.end_rows(value),
            tag @ (0x8c | 0x9c) => {
                // Its frame, its first line and its file.
                self.skip(if tag == 0x8c { 20 } else { 28 })?;
                self.text()?;
                self.function = Some((value, self.text()?));
            }
            0x8e => {
                self.skip(4)?;
                if let Some((start, name)) = self.function.take() {
                    let symbol = &mut self.define(start, name).symbol;
                    symbol.function = true;
                    symbol.size = value.saturating_sub(start).into();
                }
            }
            0x90 | 0x92 => self.skip(4)?,
            tag @ (0x94 | 0x96) => self.definition(value, tag == 0x96)?,
            0x98 => self.skip(8)?,
            0x9a => {}
            0x9e => drop((self.text()?, self.text()?)),
            tag => {
                return Err(Error::bad_request(format!(
                    "the .SYM file is damaged: byte {} starts a record of the unknown type {tag:#04x}",
                    self.cursor.offset - 1
                )));
            }
        }
        Ok(())
    }

    fn definition(&mut self, address: u32, has_dimensions: bool) -> Result<()> {
        let class = self.cursor.number(2)?;
        let is_function = self.cursor.number(2)? >> 4 & 3 == 2;
        let size = self.cursor.number(4)?;
        if has_dimensions {
            let count = self.cursor.number(2)?;
            self.skip(4 * count)?;
            self.text()?;
        }
        let name = self.text()?;
        // A static inside a function has only an offset into its section.
        if matches!(class, EXTERNAL | STATIC) && address != 0 && self.function.is_none() {
            let definition = self.define(address, name);
            definition.global = class == EXTERNAL;
            definition.symbol.function = is_function;
            if !is_function {
                definition.symbol.size = size.into();
            }
        }
        Ok(())
    }

    fn end_rows(&mut self, address: u32) {
        // A row without code would hide the start of the next file's rows.
        while self.rows.pop_if(|row| row.line != 0 && row.address >= address.into()).is_some() {}
        if self.rows.last().is_some_and(|row| row.line != 0) {
            self.rows.push(Row::end(address.into()));
        }
    }

    fn add_row(&mut self, address: u32, file: u16, line: u32) {
        self.rows.push(Row::statement(address.into(), file, line.max(1)));
    }
}
