//! Keeping breakpoints on their places when a core gets another program.

use decimux_debug::program::Symbols;
use decimux_model::{Error, Result};

use super::State;
use crate::control::breakpoints::Entry;
use crate::driver::{CoreId, Point};
use crate::target::CoreInfo;

impl State {
    /// Resolves the breakpoints again. One that has no place in the new program is marked as lost.
    pub(super) fn relocate_breakpoints(&mut self, user: Option<&str>, core: CoreId) {
        let Some(program) = self.cores[core].program.clone() else { return };
        let info = self.cores[core].info.clone();
        let module = program.module_name();
        let mut entries: Vec<_> = self.breakpoints.listed(core).cloned().collect();
        entries.dedup_by_key(|entry| entry.id);
        entries.retain(|Entry { rules, .. }| {
            rules.lost.is_some() || rules.module.is_none() || module.is_none() || rules.module == module
        });
        for entry in &entries {
            let copies = copies_in(&program.symbols, &info, entry);
            if let (Ok(copies), Some(_)) = (&copies, &entry.rules.place) {
                self.breakpoints.relocate(entry.id, copies, info.arch.mirrors());
            }
            self.breakpoints.change(entry.id, |rules| {
                rules.lost = copies.as_ref().err().map(|error| error.detail.clone());
                rules.module = module.clone().filter(|_| rules.place.is_some());
            });
        }
        if !entries.is_empty() {
            self.publish_breakpoints(user, core);
            self.ask_for_tidying();
        }
    }
}

/// Each with its `unentered`.
fn copies_in(symbols: &Symbols, core: &CoreInfo, entry: &Entry) -> Result<Vec<(Point, usize)>> {
    let copies = match &entry.rules.place {
        None => vec![(entry.point(), 0)],
        Some(_) if symbols.all().is_empty() && !symbols.has_lines() => {
            return Err(Error::not_found("the new program has no symbols; attach its ELF file"));
        }
        Some(place) if entry.is_execute() => {
            let point = |pc| core.arch.locate(pc).map(|_| core.unchecked_point(pc));
            symbols
                .sites(place)?
                .into_iter()
                .map(|site| Ok((point(site.pc)?, site.unentered)))
                .collect::<Result<_>>()?
        }
        Some(place) => vec![(Point { address: symbols.resolve(place)?, ..entry.point() }, 0)],
    };
    for (point, _) in &copies {
        core.arch.check_range(point.address, point.length.into())?;
        if entry.is_execute() && symbols.is_data(point.address) {
            return Err(Error::bad_request(format!(
                "the new program has data at {}",
                core.arch.address(point.address)
            )));
        }
    }
    Ok(copies)
}
