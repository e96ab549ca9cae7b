//! What a program's file says of its code: where it lies, in which instruction set, and where execution can stop.

use decimux_arch::{Arch, LONGEST_BOND};
use decimux_model::{Error, Result, Symbol};

use super::Symbols;
use crate::sections::Sections;
use crate::source::DebugInfo;
use crate::unwind::Tables;

/// From this address on, code is Thumb code or is not, or there is no code.
pub type Mode = (u64, Option<bool>);

/// What an ARM file's mapping symbols say of its code.
#[derive(Debug, Default)]
pub struct Marks {
    pub modes: Vec<Mode>,
    /// From this address on, there is data among the instructions or there is not.
    pub pools: Vec<(u64, bool)>,
}

impl Symbols {
    pub(super) fn with_marks(mut self, mut marks: Marks) -> Self {
        // Where one section ends and the next begins, the beginning counts.
        marks.modes.sort_unstable();
        marks.modes.dedup();
        marks.pools.sort_unstable();
        marks.pools.dedup();
        self.marks = marks;
        self
    }

    pub(super) fn with_sections(mut self, sections: Sections, base: u64, arch: &dyn Arch) -> Self {
        let mut bound = Vec::new();
        for (range, code) in &sections.code {
            let start = range.start.wrapping_add(base);
            let binds = |address: &u64| {
                let code = address.checked_sub(start).and_then(|offset| code.get(offset as usize..));
                code.is_some_and(|code| arch.bond(code).is_some())
            };
            for row in self.lines.rows_from(start, range.end - range.start).filter(|row| row.is_statement) {
                let before =
                    std::iter::successors(Some(row.address), |&pc| arch.predecessor(pc).filter(binds));
                bound.extend(before.take(LONGEST_BOND + 1).skip(1).last().map(|stop| (row.address, stop)));
            }
        }
        bound.sort_unstable();
        self.debug = DebugInfo::new(&sections);
        self.unwind = Tables::new(&sections);
        self.bound = bound;
        self.sections = sections;
        self.base = base;
        self
    }

    /// The address that the debug information has for the instruction at a PC, if that is in the program.
    pub fn linked(&self, pc: u64) -> Option<u64> {
        let key = self.mirrors.key(self.stored_at(pc)?).0;
        let mut found = self.sections.code.iter().filter_map(|(range, _)| {
            let offset = key.checked_sub(self.mirrors.key(self.loaded(range.start)).0)?;
            (offset < range.end - range.start).then_some(range.start + offset)
        });
        // Nothing tells which of several overlays is in memory, and the wrong one's variables would be made up.
        found.next().filter(|_| found.next().is_none())
    }

    /// Where in the target's memory an address of the debug information is.
    pub fn loaded(&self, linked: u64) -> u64 {
        linked.wrapping_add(self.base)
    }

    /// The file's bytes from the instruction at a PC to the end of its section. Reading them costs the wire nothing.
    pub fn code_from(&self, pc: u64) -> Option<&[u8]> {
        let linked = self.linked(pc)?;
        let (range, bytes) = self.sections.code.iter().find(|(range, _)| range.contains(&linked))?;
        bytes.get((linked - range.start) as usize..).filter(|code| !code.is_empty())
    }

    /// Whether they are those of a module that its loader has placed.
    pub fn is_relocated(&self) -> bool {
        self.base != 0
    }

    /// The addresses at which these bytes are not the file's code.
    pub fn differences(&self, address: u64, bytes: &[u8]) -> impl Iterator<Item = u64> {
        let key = self.mirrors.key(address).0;
        // The loader of a relocatable module changes its code.
        self.sections.code.iter().filter(|_| !self.is_relocated()).flat_map(move |(range, code)| {
            let start = self.mirrors.key(range.start).0;
            let ours = code.iter().skip(key.saturating_sub(start) as usize);
            let theirs = bytes.iter().zip(address..=u64::MAX).skip(start.saturating_sub(key) as usize);
            ours.zip(theirs).filter(|(ours, (theirs, _))| ours != theirs).map(|(_, (_, address))| address)
        })
    }

    /// Whether the code at an address is Thumb code, if the file says.
    pub fn is_thumb(&self, address: u64) -> Option<bool> {
        let modes = &self.marks.modes;
        modes[..modes.partition_point(|&(start, _)| start <= address)].last()?.1
    }

    /// Whether the file says that a PC is at data, which a planted break would damage.
    pub fn is_data(&self, pc: u64) -> bool {
        let pools = &self.marks.pools;
        let pool = pools[..pools.partition_point(|&(start, _)| start <= pc)].last();
        let is_outside_code = || !self.sections.code.is_empty() && self.linked(pc).is_none();
        let is_variable =
            |(symbol, _): (&Symbol, u64)| !symbol.function && (symbol.size > 0 || is_outside_code());
        pc >= self.word_addressed_below
            && (pool.is_some_and(|&(_, is_data)| is_data) || self.covering(pc).is_some_and(is_variable))
    }

    /// The code address of the instruction that a user means by a number.
    pub fn code_address(&self, number: u64) -> u64 {
        if number < self.word_addressed_below { number } else { self.code_at(number) }
    }

    fn code_at(&self, address: u64) -> u64 {
        let pc = self.copied.and_then(|copied| copied.pc_of(address));
        pc.unwrap_or(address | u64::from(self.is_thumb(address) == Some(true)))
    }

    /// Where the file has the instruction at a PC. Nothing tells that for code that a core has copied by itself.
    pub fn stored_at(&self, pc: u64) -> Option<u64> {
        match self.copied {
            Some(copied) if pc < self.word_addressed_below => copied.address_of(pc),
            _ => Some(pc),
        }
    }

    /// The code address of `name`, `name+offset` or `file.c:line`.
    pub fn resolve_code(&self, text: &str) -> Result<u64> {
        self.code_of(self.resolve(text)?, text)
    }

    /// The same for the address that `text` has turned out to mean.
    pub(super) fn code_of(&self, address: u64, text: &str) -> Result<u64> {
        let is_copied = self.copied.is_some_and(|copied| copied.pc_of(address).is_some());
        if (1..self.word_addressed_below).contains(&address) && !is_copied {
            return Err(Error::bad_request(format!(
                "{text:?} is code that a core copies into its own memory; give its PC there as a number"
            )));
        }
        Ok(self.code_at(address))
    }

    /// Execution cannot stop in a delay slot or after a prefix, so a line that starts there is entered before that.
    pub(super) fn stop_for(&self, address: u64) -> u64 {
        self.bound.binary_search_by_key(&address, |&(row, _)| row).map_or(address, |at| self.bound[at].1)
    }
}
