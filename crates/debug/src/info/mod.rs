//! Types, variables and call frames from a program's DWARF. The target is reached through [`Memory`].

mod entries;
mod expression;
mod frames;
mod place;
mod show;
#[cfg(test)]
mod tests;
mod value;

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::Range;

use decimux_model::{Error, Result};
use gimli::{self, EndianSlice, RunTimeEndian};
use object::Endianness;
use object::elf::{FileHeader32, SHF_COMPRESSED};
use object::read::elf::{FileHeader, SectionHeader};

pub use self::expression::Names;
pub use self::frames::Frame;
pub use self::show::Children;
pub use self::value::Value;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;
/// An entry's offset in `.debug_info`.
type TypeId = usize;

/// The target's memory, as the caller can read it.
#[expect(async_fn_in_trait, reason = "its one user runs on one thread")]
pub trait Memory {
    /// Exactly `length` bytes.
    async fn read(&self, address: u32, length: u32) -> Result<Vec<u8>>;
}

/// What a program's DWARF says of its functions, variables and types.
#[derive(Default)]
pub struct DebugInfo {
    pub big_endian: bool,
    types: HashMap<TypeId, Type>,
    globals: Vec<Variable>,
    functions: Vec<Function>,
    debug_frame: Vec<u8>,
    /// With its address.
    eh_frame: (u32, Vec<u8>),
}

struct Type {
    name: Option<String>,
    size: Option<u32>,
    /// What it points to, holds or stands for. `None` is `void`.
    inner: Option<TypeId>,
    kind: Kind,
}

enum Kind {
    Base(gimli::DwAte),
    Pointer,
    /// With its keyword.
    Record(&'static str, Vec<Member>),
    Enum(Vec<(i64, String)>),
    Array(Option<u32>),
    /// A typedef, or a qualifier with its keyword.
    Alias(&'static str),
    Function,
}

struct Member {
    name: Option<String>,
    type_id: Option<TypeId>,
    offset: u32,
    bits: Option<Bits>,
}

/// A bit field, which starts within the byte at its offset, counted in the target's byte order.
#[derive(Clone, Copy)]
struct Bits {
    start: u32,
    count: u32,
}

#[derive(Clone)]
struct Expression {
    bytes: Vec<u8>,
    encoding: gimli::Encoding,
}

enum Location {
    Fixed(Expression),
    /// By the PC. Elsewhere it has no value.
    Moving(Vec<(Range<u64>, Expression)>),
    Constant(Vec<u8>),
}

/// A global, a local or an argument, and where its value is.
pub struct Variable {
    pub name: String,
    pub is_argument: bool,
    id: usize,
    type_id: Option<TypeId>,
    location: Location,
    /// Empty for the whole function.
    block: Vec<Range<u64>>,
}

struct Function {
    code: Vec<Range<u64>>,
    frame_base: Location,
    variables: Vec<Variable>,
}

fn covers(ranges: &[Range<u64>], pc: u32) -> bool {
    ranges.iter().any(|range| range.contains(&u64::from(pc)))
}

impl DebugInfo {
    /// What is broken in the DWARF is left out.
    pub fn read(file: &[u8]) -> Result<Self> {
        let damaged = |error| Error::bad_request(format!("it is no 32-bit ELF file: {error}"));
        let header = FileHeader32::<Endianness>::parse(file).map_err(damaged)?;
        let endian = header.endian().map_err(damaged)?;
        let sections = header.sections(endian, file).map_err(damaged)?;
        let section = |name: &str| {
            let (_, section) = sections.section_by_name(endian, name.as_bytes())?;
            let data = section
                .data(endian, file)
                .ok()
                .filter(|_| section.sh_flags(endian).0 & SHF_COMPRESSED.0 == 0);
            Some((section.sh_addr(endian), data?))
        };
        let data = |name| section(name).unwrap_or_default().1;
        let mut info = Self {
            big_endian: endian == Endianness::Big,
            debug_frame: data(".debug_frame").to_vec(),
            eh_frame: section(".eh_frame")
                .map(|(address, data)| (address, data.to_vec()))
                .unwrap_or_default(),
            ..Self::default()
        };
        let order = info.order();
        let Ok(dwarf) = gimli::Dwarf::load(|id| Ok::<_, Infallible>(Reader::new(data(id.name()), order)));
        entries::collect(&dwarf, &mut info);
        Ok(info)
    }

    fn order(&self) -> RunTimeEndian {
        if self.big_endian { RunTimeEndian::Big } else { RunTimeEndian::Little }
    }

    fn function_at(&self, pc: u32) -> Option<&Function> {
        // Functions that the linker discarded stay behind at address 0, so the latest start wins.
        let candidates = self.functions.iter().filter(|function| covers(&function.code, pc));
        candidates.max_by_key(|function| function.code.first().map(|range| range.start))
    }

    /// By name.
    pub fn globals(&self) -> &[Variable] {
        &self.globals
    }

    /// The arguments and locals in scope, without those that an inner one hides.
    pub fn locals(&self, frame: &Frame) -> Vec<&Variable> {
        let pc = frame.place();
        let mut visible = Vec::<&Variable>::new();
        for variable in self.function_at(pc).iter().flat_map(|function| &function.variables) {
            if variable.block.is_empty() || covers(&variable.block, pc) {
                visible.retain(|outer| outer.name != variable.name);
                visible.push(variable);
            }
        }
        visible
    }

    /// Whether this is the first instruction of a function whose arguments are only right once its
    /// prologue has stored them, as in code that is not optimised.
    pub fn starts_prologue(&self, pc: u32) -> bool {
        let is_stored = |variable: &Variable| match &variable.location {
            Location::Fixed(expression) => expression.bytes.first() == Some(&gimli::DW_OP_fbreg.0),
            _ => false,
        };
        self.function_at(pc).is_some_and(|function| {
            function.code.first().is_some_and(|range| range.start == u64::from(pc))
                && function.variables.iter().any(|variable| variable.is_argument && is_stored(variable))
        })
    }
}
