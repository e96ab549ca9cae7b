//! What an argument was when its function was entered, from the caller's account of the call.
//!
//! That account holds only if the call led straight to this function. A tail call leaves no trace on the stack.

use std::collections::HashSet;

use gimli::{DwAt, DwTag, Location, Operation, ValueType};

use super::operations::{bits_of, stack_type, typed};
use crate::source::dwarf::{Die, Reader};
use crate::source::instances::{entry, function_at, is_in_program, is_original};
use crate::source::scope::Scope;
use crate::source::values::{Absent, Known};

// DWARF 5 renamed what had been GNU extensions.
const SITES: [DwTag; 2] = [gimli::DW_TAG_call_site, gimli::DW_TAG_GNU_call_site];
const RETURN_PC: [DwAt; 2] = [gimli::DW_AT_call_return_pc, gimli::DW_AT_low_pc];
const ORIGIN: [DwAt; 2] = [gimli::DW_AT_call_origin, gimli::DW_AT_abstract_origin];
const TARGET: [DwAt; 2] = [gimli::DW_AT_call_target, gimli::DW_AT_GNU_call_site_target];
const TAIL_CALL: [DwAt; 2] = [gimli::DW_AT_call_tail_call, gimli::DW_AT_GNU_tail_call];
const PARAMETER: [DwAt; 2] = [gimli::DW_AT_call_parameter, gimli::DW_AT_abstract_origin];
const VALUE: [DwAt; 2] = [gimli::DW_AT_call_value, gimli::DW_AT_GNU_call_site_value];
const DATA_VALUE: [DwAt; 2] = [gimli::DW_AT_call_data_value, gimli::DW_AT_GNU_call_site_data_value];
const ALL_TAIL_CALLS: [DwAt; 4] = [
    gimli::DW_AT_call_all_calls,
    gimli::DW_AT_call_all_tail_calls,
    gimli::DW_AT_GNU_all_call_sites,
    gimli::DW_AT_GNU_all_tail_call_sites,
];

/// How many functions are searched for a chain of tail calls that leads back to the first.
const MOST_TAIL_CALLEES: usize = 64;

fn code_of(die: &Die, names: [DwAt; 2]) -> Option<Reader<'_>> {
    Some(names.iter().find_map(|&name| die.get(name))?.exprloc_value()?.0)
}

fn is_tail_call(site: &Die) -> bool {
    TAIL_CALL.iter().any(|&name| site.has(name))
}

impl Scope<'_> {
    /// `code` names a register, or what one points to.
    pub(super) fn entry_value(&self, die: &Die, code: gimli::Expression<Reader>) -> Known<gimli::Value> {
        let mut operations = code.operations(die.encoding());
        let (register, of, attribute) = match (operations.next()?, operations.next()?, operations.next()?) {
            (Some(Operation::Register { register }), None, _) => (register, ValueType::Generic, VALUE),
            (Some(Operation::RegisterOffset { register, offset: 0, base_type }), None, _) => {
                (register, stack_type(die, base_type)?, VALUE)
            }
            (
                Some(Operation::RegisterOffset { register, offset: 0, .. }),
                Some(Operation::Deref { base_type, .. }),
                None,
            ) => (register, stack_type(die, base_type)?, DATA_VALUE),
            _ => return Err(Absent::OptimisedOut),
        };
        let is_meant = |parameter: &Die| {
            code_of(parameter, [gimli::DW_AT_location; 2]).is_some_and(|mut code| {
                Operation::parse(&mut code, parameter.encoding()) == Ok(Operation::Register { register })
                    && code.is_empty()
            })
        };
        let value = self.passed(is_meant, attribute)?;
        let width = |of: ValueType| of.bit_size(self.context.arch.last_address());
        // The caller may describe only the first register of a pair.
        if width(value.value_type()) < width(of) {
            Err(Absent::OptimisedOut)
        } else {
            typed(bits_of(value), of)
        }
    }

    /// A parameter that the compiler removed from this copy of the function.
    pub(super) fn unpassed_parameter(&self, parameter: &Die) -> Known<gimli::Value> {
        let is_meant =
            |passed: &Die| PARAMETER.iter().any(|&name| passed.follow(name).as_ref() == Some(parameter));
        self.passed(is_meant, VALUE)
    }

    fn passed(&self, is_meant: impl Fn(&Die) -> bool, attribute: [DwAt; 2]) -> Known<gimli::Value> {
        self.stopped_frame()?;
        let function = self.function.as_ref().ok_or(Absent::OptimisedOut)?;
        if self.may_tail_call_itself(function)? {
            return Err(Absent::OptimisedOut);
        }
        let caller = self.caller()?.ok_or(Absent::OptimisedOut)?;
        let site = caller.call_site().ok_or(Absent::OptimisedOut)?;
        let parameter = site.children().find(is_meant).ok_or(Absent::OptimisedOut)?;
        let code = code_of(&parameter, attribute).ok_or(Absent::OptimisedOut)?;
        let callee = match code_of(&site, TARGET) {
            None => self.callee(&site),
            Some(target) => {
                // The lowest bit may choose an instruction set.
                let address = self.context.symbols.linked(caller.compute(&site, target, None)? & !1);
                let callee = address.and_then(|address| function_at(self.context.symbols, address));
                callee.filter(|callee| entry(callee) == address)
            }
        };
        if callee.as_ref() != Some(function) {
            return Err(Absent::OptimisedOut);
        }
        let mut code = code.to_vec();
        code.push(gimli::DW_OP_stack_value.0);
        match caller.run(&parameter, self.index().dwarf.reader(&code), None)? {
            Location::Value { value } => Ok(value),
            _ => Err(Absent::damaged()),
        }
    }

    /// The call that this frame is waiting for.
    fn call_site(&self) -> Option<Die> {
        let returns_to = self.pc?.checked_add(1);
        let is_meant = |site: &Die| RETURN_PC.iter().find_map(|&name| site.address(name)) == returns_to;
        self.function.as_ref()?.descendants(&SITES).find(|site| is_meant(site) && !is_tail_call(site))
    }

    /// The function that a direct call leads to.
    fn callee(&self, site: &Die) -> Option<Die> {
        let symbols = self.context.symbols;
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
        let mut functions = self.index().functions_named(origin.scope_key(), &name).filter(|function| {
            is_meant(function) && is_in_program(symbols, function) && is_original(symbols, function)
        });
        functions.next().filter(|_| functions.next().is_none())
    }

    /// In doubt it may.
    fn may_tail_call_itself(&self, function: &Die) -> Known<bool> {
        let mut seen = HashSet::new();
        let mut pending = vec![function.clone()];
        while let Some(next) = pending.pop() {
            if seen.len() > MOST_TAIL_CALLEES || !ALL_TAIL_CALLS.iter().any(|&name| next.has(name)) {
                return Ok(true);
            }
            for site in next.descendants(&SITES).filter(is_tail_call) {
                self.spend(10)?;
                match self.callee(&site) {
                    Some(callee) if callee != *function => {
                        pending.extend(seen.insert(callee.id()).then_some(callee))
                    }
                    _ => return Ok(true),
                }
            }
        }
        Ok(false)
    }
}
