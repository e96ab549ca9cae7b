//! Following the code from the PC to the places where a step must look again, so that the core can run to those.

use std::cell::Cell;
use std::collections::BTreeSet;

use decimux_arch::{Flow, Home, LOOK_BACK};
use decimux_model::Space;

use super::line::Spot;
use crate::Context;

/// A longer stretch takes several runs.
const MOST_INSTRUCTIONS: usize = 256;
/// Code is read in aligned pieces of this size, since most lines fit in one or two.
const PIECE: u64 = 64;

/// The code that the core has now. That of the file could be out of date.
fn code(context: &Context, start: u64, end: u64) -> Option<Vec<u8>> {
    let first = start / PIECE * PIECE;
    let pieces: Vec<_> =
        (first..end).step_by(PIECE as usize).map(|at| context.machine.read(at, PIECE as u32)).collect();
    let bytes = pieces.into_iter().collect::<Result<Vec<_>, _>>().ok()?.concat();
    Some(bytes.get((start - first) as usize..(end - first) as usize)?.to_vec())
}

pub fn is_in_main_memory(context: &Context, pc: u64) -> bool {
    context
        .arch
        .locate(context.symbols.code_address(pc))
        .is_ok_and(|place| place.home == Home::At(Space::Main, pc))
}

/// Where the instruction at a PC leads. Its addresses are without a bit for the instruction set.
pub fn flow_at(context: &Context, pc: u64) -> Flow {
    let Context { symbols, arch, .. } = *context;
    let plain = |address| arch.locate(address).map_or(address & !1, |place| place.pc);
    let address = symbols.code_address(pc);
    let Some(place) = arch.locate(address).ok().filter(|_| is_in_main_memory(context, pc)) else {
        return Flow::Unknown;
    };
    let (shortest, longest) = place.set.lengths();
    let back = if shortest < longest { pc.min(LOOK_BACK.into()) } else { 0 };
    let Some(bytes) = code(context, pc - back, pc.saturating_add(longest.into())) else {
        return Flow::Unknown;
    };
    let (before, bytes) = bytes.split_at(back as usize);
    match arch.flow(address, before, bytes) {
        Flow::To(ways) => Flow::To(ways.into_iter().map(plain).collect()),
        Flow::Call { target, returns_to } => {
            // Thumb code uses a call for a long jump, and a table's helper returns to one of its cases.
            let function = Spot::at(symbols, pc).function;
            let is_jump = target.zip(function).is_some_and(|(target, function)| {
                (function.entry + 1..function.end).contains(&symbols.as_linked(target))
            });
            let is_switch = target
                .and_then(|target| symbols.covering(target))
                .is_some_and(|(symbol, _)| symbol.name.contains("_case_"));
            if is_jump || is_switch {
                Flow::Unknown
            } else {
                Flow::Call { target, returns_to: plain(returns_to) }
            }
        }
        Flow::Unknown => Flow::Unknown,
    }
}

/// Where a run ends, and whether it may make calls on its way.
pub struct Exits {
    pub places: Vec<u64>,
    pub has_calls: bool,
}

/// Every place at which execution from `start` can first leave the instructions that `passes` accepts.
/// `None` if the instruction at `start` must be stepped, or if there are more than `most`.
pub fn exits(
    context: &Context,
    start: u64,
    through_calls: bool,
    most: usize,
    passes: &dyn Fn(&Spot) -> bool,
) -> Option<Exits> {
    let symbols = context.symbols;
    let has_calls = Cell::new(false);
    let ways_from = |pc| match flow_at(context, pc) {
        Flow::To(ways) => Some(ways),
        Flow::Call { returns_to, .. } if through_calls => {
            has_calls.set(true);
            Some(vec![returns_to])
        }
        _ => None,
    };
    // Data follows a call that does not return.
    let ways_from = |pc| ways_from(pc).filter(|ways| !ways.iter().any(|&way| symbols.is_data(way)));
    let mut waiting = ways_from(start)?;
    let mut seen = BTreeSet::new();
    let mut exits = Vec::new();
    while let Some(pc) = waiting.pop() {
        if seen.insert(pc) {
            let is_passed = seen.len() <= MOST_INSTRUCTIONS && passes(&Spot::at(symbols, pc));
            match is_passed.then(|| ways_from(pc)).flatten() {
                Some(ways) => waiting.extend(ways),
                None => exits.push(pc),
            }
        }
    }
    (exits.len() <= most).then_some(Exits { places: exits, has_calls: has_calls.get() })
}
