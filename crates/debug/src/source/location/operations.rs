//! Running DWARF's stack machine against a frame.

use gimli::{AttributeValue, EvaluationResult, Location, UnitOffset, ValueType};

use crate::source::dwarf::{Die, Reader};
use crate::source::scope::Scope;
use crate::source::values::{Absent, Known};

/// A damaged expression may loop.
const MOST_OPERATIONS: u32 = 1000;

/// The bits of a number on DWARF's stack.
pub fn bits_of(value: gimli::Value) -> u64 {
    match value {
        gimli::Value::F32(float) => float.to_bits().into(),
        gimli::Value::F64(float) => float.to_bits(),
        integer => integer.to_u64(u64::MAX).unwrap_or(0),
    }
}

pub fn typed(bits: u64, of: ValueType) -> Known<gimli::Value> {
    Ok(match of {
        ValueType::F32 => gimli::Value::F32(f32::from_bits(bits as u32)),
        ValueType::F64 => gimli::Value::F64(f64::from_bits(bits)),
        integer => gimli::Value::from_u64(integer, bits)?,
    })
}

/// Offset 0 stands for an integer as wide as an address.
pub fn stack_type(unit: &Die, offset: UnitOffset) -> Known<ValueType> {
    let read = || {
        let die = unit.in_same_unit(offset)?;
        let AttributeValue::Encoding(encoding) = die.get(gimli::DW_AT_encoding)? else { return None };
        let encoding = match encoding {
            gimli::DW_ATE_signed_char => gimli::DW_ATE_signed,
            gimli::DW_ATE_unsigned_char | gimli::DW_ATE_boolean | gimli::DW_ATE_UTF => gimli::DW_ATE_unsigned,
            other => other,
        };
        ValueType::from_encoding(encoding, die.number(gimli::DW_AT_byte_size)?)
    };
    let found = if offset.0 == 0 { Some(ValueType::Generic) } else { read() };
    found.ok_or_else(|| Absent::because("it is worked out in a type that is not supported"))
}

impl Scope<'_> {
    /// An expression that gives a number. `die` is the entry that has it, and `object` is pushed first.
    pub fn compute(&self, die: &Die, code: Reader, object: Option<u64>) -> Known<u64> {
        match self.run(die, code, object)? {
            Location::Address { address } => Ok(address),
            Location::Value { value } => Ok(bits_of(value) & self.context.arch.last_address()),
            Location::Register { register } => {
                Ok(bits_of(self.register_value(register.0, ValueType::Generic)?))
            }
            Location::Empty => Err(Absent::OptimisedOut),
            _ => Err(Absent::damaged()),
        }
    }

    /// An expression without pieces.
    pub(super) fn run<'c>(
        &self,
        die: &Die,
        code: Reader<'c>,
        object: Option<u64>,
    ) -> Known<Location<Reader<'c>>> {
        if code.is_empty() {
            return Ok(Location::Empty);
        }
        if !matches!(die.encoding().address_size, 1..=8) {
            return Err(Absent::damaged());
        }
        let mut machine = gimli::Evaluation::new(code, die.encoding());
        machine.set_max_iterations(MOST_OPERATIONS);
        if let Some(object) = object {
            machine.set_initial_value(object);
            machine.set_object_address(object);
        }
        let mut need = machine.evaluate()?;
        while need != EvaluationResult::Complete {
            need = self.nested(|| self.supply(die, &mut machine, need))?;
        }
        match machine.as_result() {
            [piece] if piece.size_in_bits.is_none() => Ok(piece.location),
            _ => Err(Absent::damaged()),
        }
    }

    fn supply<'c>(
        &self,
        die: &Die,
        machine: &mut gimli::Evaluation<Reader<'c>>,
        need: EvaluationResult<Reader<'c>>,
    ) -> Known<EvaluationResult<Reader<'c>>> {
        let symbols = self.context.symbols;
        Ok(match need {
            EvaluationResult::RequiresMemory { address, size: size @ ..=8, space: None, base_type } => {
                let bits = self.to_number(&self.read(address, size.into())?);
                machine.resume_with_memory(typed(bits as u64, stack_type(die, base_type)?)?)
            }
            EvaluationResult::RequiresRegister { register, base_type } => {
                machine.resume_with_register(self.register_value(register.0, stack_type(die, base_type)?)?)
            }
            EvaluationResult::RequiresFrameBase => machine.resume_with_frame_base(self.frame_base()?),
            EvaluationResult::RequiresCallFrameCfa => {
                let base = self.frame()?.base;
                machine.resume_with_call_frame_cfa(
                    base.ok_or_else(|| Absent::because("its frame was not found"))?,
                )
            }
            EvaluationResult::RequiresRelocatedAddress(address) => {
                machine.resume_with_relocated_address(symbols.loaded(address))
            }
            EvaluationResult::RequiresIndexedAddress { index, relocate } => {
                let address = die.indexed_address(index).ok_or_else(Absent::damaged)?;
                machine.resume_with_indexed_address(if relocate { symbols.loaded(address) } else { address })
            }
            EvaluationResult::RequiresBaseType(offset) => {
                machine.resume_with_base_type(stack_type(die, offset)?)
            }
            EvaluationResult::RequiresEntryValue(code) => {
                machine.resume_with_entry_value(self.entry_value(die, code)?)
            }
            EvaluationResult::RequiresParameterRef(offset) => {
                let parameter = die.in_same_unit(offset).ok_or_else(Absent::damaged)?;
                machine.resume_with_parameter_ref(bits_of(self.unpassed_parameter(&parameter)?))
            }
            EvaluationResult::RequiresTls(_) => return Err(Absent::because("it is local to a thread")),
            _ => return Err(Absent::because("its location is of a kind that is not supported")),
        }?)
    }

    fn frame_base(&self) -> Known<u64> {
        self.frame()?;
        let function = self.function.as_ref().ok_or_else(Absent::damaged)?;
        let code = function.expression(gimli::DW_AT_frame_base, self.pc)?;
        self.compute(function, code.ok_or_else(|| Absent::because("its frame was not found"))?, None)
    }
}
