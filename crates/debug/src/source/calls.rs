//! The calls that optimised code describes. They tell which functions have left the stack by a tail call.

use std::collections::HashSet;

use gimli::{DwAt, DwTag};

use super::dwarf::Die;
use super::instances::{entry, function_at, is_in_program, is_original};
use crate::program::Symbols;
use crate::unwind::Frame;

// DWARF 5 renamed what had been GNU extensions.
const SITES: [DwTag; 2] = [gimli::DW_TAG_call_site, gimli::DW_TAG_GNU_call_site];
const RETURN_PC: [DwAt; 2] = [gimli::DW_AT_call_return_pc, gimli::DW_AT_low_pc];
const ORIGIN: [DwAt; 2] = [gimli::DW_AT_call_origin, gimli::DW_AT_abstract_origin];
const TAIL_CALL: [DwAt; 2] = [gimli::DW_AT_call_tail_call, gimli::DW_AT_GNU_tail_call];
const ALL_TAIL_CALLS: [DwAt; 4] = [
    gimli::DW_AT_call_all_calls,
    gimli::DW_AT_call_all_tail_calls,
    gimli::DW_AT_GNU_all_call_sites,
    gimli::DW_AT_GNU_all_tail_call_sites,
];

/// How many tail calls are followed from one function before the search is given up.
const MOST_TAIL_CALLS: usize = 128;

/// A tail call that some function may make.
struct Jump {
    from: Die,
    to: Die,
    /// The linked address after it.
    after: Option<u64>,
}

fn is_tail_call(site: &Die) -> bool {
    TAIL_CALL.iter().any(|&name| site.has(name))
}

fn return_address(site: &Die) -> Option<u64> {
    RETURN_PC.iter().find_map(|&name| site.address(name))
}

/// The call that ends with the byte at a linked address.
pub fn site_at(function: &Die, last_byte: u64, is_tail: bool) -> Option<Die> {
    let after = last_byte.checked_add(1)?;
    function
        .descendants(&SITES)
        .find(|site| return_address(site) == Some(after) && is_tail_call(site) == is_tail)
}

/// The function that a direct call leads to.
pub fn callee(symbols: &Symbols, site: &Die) -> Option<Die> {
    let origin = ORIGIN.iter().find_map(|&name| site.follow(name))?;
    if let Some(address) = entry(&origin) {
        return function_at(symbols, address);
    }
    let name = origin.name()?;
    let is_external = |die: &Die| die.with(gimli::DW_AT_external).is_some();
    let is_meant = |function: &Die| {
        function.declaration() == origin.declaration()
            || is_external(function)
                && is_external(&origin)
                && function.linkage_name() == origin.linkage_name()
    };
    let mut functions = symbols.debug.index.functions_named(origin.scope_key(), &name).filter(|function| {
        is_meant(function) && is_in_program(symbols, function) && is_original(symbols, function)
    });
    functions.next().filter(|_| functions.next().is_none())
}

/// Every tail call that can follow on a call of a function. `None` if not all are known.
fn jumps_from(symbols: &Symbols, first: &Die) -> Option<Vec<Jump>> {
    let mut jumps = Vec::new();
    let mut seen = HashSet::from([first.id()]);
    let mut pending = vec![first.clone()];
    while let Some(from) = pending.pop() {
        ALL_TAIL_CALLS.iter().find(|&&name| from.has(name))?;
        for site in from.descendants(&SITES).filter(is_tail_call) {
            let to = callee(symbols, &site).filter(|_| jumps.len() < MOST_TAIL_CALLS)?;
            pending.extend(seen.insert(to.id()).then(|| to.clone()));
            jumps.push(Jump { from: from.clone(), to, after: return_address(&site) });
        }
    }
    Some(jumps)
}

/// In doubt it may.
pub fn may_tail_call_itself(symbols: &Symbols, function: &Die) -> bool {
    jumps_from(symbols, function).is_none_or(|jumps| jumps.iter().any(|jump| jump.to == *function))
}

/// The address after each tail call between a frame and its caller, innermost first.
/// There are none unless only one chain leads from the function that was called to the frame's.
pub fn tail_calls(symbols: &Symbols, frame: &Frame, caller: &Frame) -> Vec<u64> {
    let chain = || {
        (caller.is_caller && !caller.is_exception && !frame.is_exception).then_some(())?;
        let call = symbols.linked(caller.place())?;
        let first = callee(symbols, &site_at(&function_at(symbols, call)?, call, false)?)?;
        let mut function =
            function_at(symbols, symbols.linked(frame.place())?).filter(|own| *own != first)?;
        let jumps = jumps_from(symbols, &first)?;
        let mut chain = Vec::new();
        // Every function here is reached from the first, so going back along single ways comes to an end.
        loop {
            let mut ways = jumps.iter().filter(|jump| jump.to == function);
            match (ways.next(), ways.next()) {
                (None, _) if function == first => return Some(chain),
                (Some(jump), None) if function != first => {
                    chain.push(symbols.loaded(jump.after?));
                    function = jump.from.clone();
                }
                _ => return None,
            }
        }
    };
    chain().unwrap_or_default()
}
