//! What an argument was when its function was entered, from the caller's account of the call.
//!
//! That account holds only if the call led straight to this function, with no unknown tail call between.

use gimli::{DwAt, Location, Operation, ValueType};

use super::operations::{bits_of, stack_type, typed};
use crate::source::calls::{callee, may_tail_call_itself, site_at};
use crate::source::dwarf::{Die, Reader};
use crate::source::instances::{entry, function_at};
use crate::source::scope::Scope;
use crate::source::values::{Absent, Known};

// DWARF 5 renamed what had been GNU extensions.
const TARGET: [DwAt; 2] = [gimli::DW_AT_call_target, gimli::DW_AT_GNU_call_site_target];
const PARAMETER: [DwAt; 2] = [gimli::DW_AT_call_parameter, gimli::DW_AT_abstract_origin];
const VALUE: [DwAt; 2] = [gimli::DW_AT_call_value, gimli::DW_AT_GNU_call_site_value];
const DATA_VALUE: [DwAt; 2] = [gimli::DW_AT_call_data_value, gimli::DW_AT_GNU_call_site_data_value];

fn code_of(die: &Die, names: [DwAt; 2]) -> Option<Reader<'_>> {
    Some(names.iter().find_map(|&name| die.get(name))?.exprloc_value()?.0)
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
        self.stopped()?;
        let function = self.function.as_ref().ok_or(Absent::OptimisedOut)?;
        self.spend(100)?;
        if may_tail_call_itself(self.context.symbols, function) {
            return Err(Absent::OptimisedOut);
        }
        let caller = self.caller()?.ok_or(Absent::OptimisedOut)?;
        let site = caller
            .function
            .as_ref()
            .zip(caller.pc)
            .and_then(|(function, pc)| site_at(function, pc, caller.is_gone()));
        let site = site.ok_or(Absent::OptimisedOut)?;
        let parameter = site.children().find(is_meant).ok_or(Absent::OptimisedOut)?;
        let code = code_of(&parameter, attribute).ok_or(Absent::OptimisedOut)?;
        let callee = match code_of(&site, TARGET) {
            None => callee(self.context.symbols, &site),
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
}
