//! A function or a line as a place for a breakpoint: every copy of its code, after the prologue.

use decimux_model::{Error, Result, SourceLine};

use super::symbols::{Symbols, file_and_line};
use crate::source::{Instance, block_at, instances_at, instances_named};

/// Far more than any target has breakpoints.
const MOST_SITES: usize = 256;

/// One copy of a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    /// A code address.
    pub pc: u64,
    /// The inlined calls that start there, and that lie after the place.
    pub unentered: usize,
}

/// The function that holds an instruction, as far as the DWARF or else the symbols tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Function {
    pub entry: u64,
    /// Where the code that starts at `entry` ends.
    pub end: u64,
    pub is_tracked: bool,
}

impl Symbols {
    /// Where a breakpoint on `name`, `name+offset` or `file.c:line` goes, in address order. It is never empty.
    pub fn sites(&self, place: &str) -> Result<Vec<Site>> {
        let place = place.trim();
        let mut sites = match file_and_line(place) {
            Some((file, line)) => self.sites_of_line(file, line)?,
            None => self.sites_of_function(place),
        };
        if sites.is_empty() {
            return Ok(vec![Site { pc: self.resolve_code(place)?, unentered: 0 }]);
        }
        for site in &mut sites {
            site.pc = self.code_of(self.stop_for(site.pc), place)?;
        }
        sites.sort_unstable();
        sites.dedup_by_key(|site| site.pc);
        if sites.len() > MOST_SITES {
            return Err(Error::too_large(format!(
                "{place:?} has {} copies; choose a caller's line",
                sites.len()
            )));
        }
        Ok(sites)
    }

    /// A compiler spreads one line over a function, so only its first address in each block counts.
    fn sites_of_line(&self, file: &str, line: u32) -> Result<Vec<Site>> {
        let (line, addresses) = self.lines.addresses_of(file, line)?;
        let mut seen = std::collections::HashSet::new();
        let mut sites = Vec::new();
        for address in addresses {
            let instances = instances_at(self, address);
            let unentered = self.starting_at(&instances, address).min(owner_of(&instances, &line));
            let function = self.function_at(&instances, address);
            let block = if unentered == 0 {
                block_at(self, address)
            } else {
                instances.get(unentered).map(|caller| caller.id)
            };
            if seen.insert((block, function.map(|function| function.entry))) {
                let body = function
                    .filter(|function| !function.is_tracked)
                    .map(|function| (function.entry, self.body_of(function)));
                sites.push(match body {
                    Some((entry, body)) if (entry..body).contains(&address) => self.site_in_body(body),
                    _ => Site { pc: address, unentered },
                });
            }
        }
        Ok(sites)
    }

    fn sites_of_function(&self, name: &str) -> Vec<Site> {
        let instances = instances_named(self, name);
        let symbols =
            self.named(name).into_iter().map(|index| &self.all()[index]).filter(|symbol| symbol.function);
        let (inlined, whole): (Vec<_>, Vec<_>) = instances.iter().partition(|instance| instance.is_inlined);
        let entries =
            whole.iter().map(|instance| instance.entry).chain(symbols.map(|symbol| symbol.address.value));
        let whole = entries.map(|entry| match self.function_at(&instances_at(self, entry), entry) {
            Some(function) if function.entry == entry && !function.is_tracked => {
                self.site_in_body(self.body_of(function))
            }
            _ => self.site_in_body(entry),
        });
        let inlined = inlined.into_iter().map(|instance| {
            let inner = instances_at(self, instance.entry).iter().position(|other| other.id == instance.id);
            Site { pc: instance.entry, unentered: inner.unwrap_or(0) }
        });
        whole.chain(inlined).collect()
    }

    fn site_in_body(&self, pc: u64) -> Site {
        Site { pc, unentered: self.starting_at(&instances_at(self, pc), pc) }
    }

    /// The address of a PC's instruction in the mirror that the program was linked for.
    pub(crate) fn as_linked(&self, pc: u64) -> u64 {
        self.linked(pc).map_or(pc, |linked| self.loaded(linked))
    }

    /// How many of the innermost `instances_at` a PC are inlined calls whose code starts, or starts again, there.
    pub(crate) fn starting_at(&self, instances: &[Instance], pc: u64) -> usize {
        let address = self.as_linked(pc);
        let starts = |instance: &&Instance| {
            let goes_on = instance.ranges.iter().any(|range| range.contains(&address.wrapping_sub(1)));
            instance.is_inlined && (instance.entry == address || !goes_on)
        };
        instances.iter().take_while(starts).count()
    }

    pub(crate) fn function_at(&self, instances: &[Instance], pc: u64) -> Option<Function> {
        if let Some(&Instance { entry, ref ranges, is_tracked, .. }) = instances.last() {
            let end = ranges.iter().find(|range| range.contains(&entry)).map_or(entry, |range| range.end);
            return Some(Function { entry, end, is_tracked });
        }
        let (symbol, _) = self.covering(self.stored_at(pc)?)?;
        let entry = symbol.address.value;
        Some(Function { entry, end: entry.saturating_add(symbol.size), is_tracked: false })
    }

    /// The first address after a function's prologue, where its arguments are in their places.
    pub(crate) fn body_of(&self, Function { entry, end, .. }: Function) -> u64 {
        let rows = || self.lines.rows_from(entry, end.saturating_sub(entry));
        if let Some(marked) = rows().find(|row| row.ends_prologue) {
            return marked.address;
        }
        let Some(mut head) = self.lines.stretch_at(entry) else { return entry };
        let is_assembly =
            head.source.file.rsplit_once('.').is_some_and(|(_, kind)| ["s", "S", "asm"].contains(&kind));
        // A second row at the entry is the body's first, so there is no prologue.
        if is_assembly || rows().take_while(|row| row.address == entry).count() > 1 {
            return entry;
        }
        let mut body = entry.saturating_add(head.after);
        // An optimiser moves the body's first instructions up among those of the prologue, which has earlier lines.
        while let Some(next) = self.lines.stretch_at(body).filter(|_| body < end)
            && next.source.file == head.source.file
            && next.source.line < head.source.line
            && instances_at(self, body).len() <= 1
            && body.saturating_add(next.after) < end
        {
            body += next.after;
            head = next;
        }
        if body < end { body } else { entry }
    }
}

/// Which of the instances at an address a line of that address is written in.
fn owner_of(instances: &[Instance], line: &SourceLine) -> usize {
    let caller =
        instances.iter().rposition(|instance| instance.call.as_ref() == Some(line)).map(|callee| callee + 1);
    let above = instances.iter().enumerate().filter_map(|(index, instance)| {
        let declared =
            instance.declared.as_ref().filter(|at| at.file == line.file && at.line <= line.line)?;
        Some((line.line - declared.line, index))
    });
    caller.or_else(|| above.min().map(|(_, index)| index)).unwrap_or(0)
}
