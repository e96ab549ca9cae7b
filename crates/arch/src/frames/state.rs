//! Registers and stack slots along one path through code, in terms of the registers at the path's start.

use super::{Code, Convention, Decoder, Effect, Operand, Operator, Origin};

/// The general and floating-point registers of MIPS and ARM have numbers below this.
pub const REGISTERS: usize = 96;
/// Far more than a prologue fills.
const MOST_SLOTS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Unknown,
    Number(u32),
    /// What a register held at the start, plus an offset.
    Initial(u8, i32),
    /// What memory held at the start, at such a sum.
    Loaded(u8, i32),
}

impl Value {
    fn plus(self, amount: u32) -> Self {
        match self {
            _ if amount == 0 => self,
            Self::Number(number) => Self::Number(number.wrapping_add(amount)),
            Self::Initial(register, offset) => Self::Initial(register, offset.wrapping_add(amount as i32)),
            Self::Unknown | Self::Loaded(..) => Self::Unknown,
        }
    }

    pub fn origin(self) -> Origin {
        match self {
            Self::Initial(register, offset) => Origin::Register(register.into(), offset.into()),
            Self::Loaded(register, offset) => Origin::Memory(register.into(), offset.into()),
            Self::Unknown | Self::Number(_) => Origin::Lost,
        }
    }
}

#[derive(Clone)]
pub struct State {
    registers: [Value; REGISTERS],
    /// Addresses and what was stored there, oldest first.
    slots: Vec<(Value, Value)>,
    /// The path starts at a function's entry.
    pub is_from_entry: bool,
    /// A register may have been saved in a slot whose address was worked out before the start.
    pub has_stray_save: bool,
}

impl State {
    pub fn new() -> Self {
        Self {
            registers: std::array::from_fn(|number| Value::Initial(number as u8, 0)),
            slots: Vec::new(),
            is_from_entry: false,
            has_stray_save: false,
        }
    }

    pub fn get(&self, number: impl Into<u32>) -> Value {
        self.registers.get(number.into() as usize).copied().unwrap_or(Value::Unknown)
    }

    fn set(&mut self, number: u32, value: Value) {
        if let Some(register) = self.registers.get_mut(number as usize) {
            *register = value;
        }
    }

    /// The address at which a value was first stored.
    pub fn slot_of(&self, value: Value) -> Option<Value> {
        self.slots.iter().find(|slot| slot.1 == value).map(|slot| slot.0)
    }

    /// Forgets what a callee is free to change.
    pub fn pass_call(&mut self, convention: &Convention) {
        for (number, register) in (0..).zip(&mut self.registers) {
            if *register != Value::Unknown
                && number != convention.stack_pointer
                && !convention.preserves(number)
            {
                *register = Value::Unknown;
            }
        }
    }

    pub fn apply(&mut self, effect: Effect, convention: &Convention, code: &dyn Code) {
        let stack_pointer = self.get(convention.stack_pointer);
        match effect {
            Effect::Compute { to, left, operator, right } => {
                self.set(to, self.compute(left, operator, right))
            }
            Effect::Load { to, base, offset } => self.set(to, self.load(self.get(base).plus(offset as u32))),
            Effect::Store { from, base, offset } => {
                // Clang reaches the far end of a large frame through MIPS's `at`.
                let is_far = base == 1 && convention.decoder == Some(Decoder::Mips);
                self.store(self.get(base).plus(offset as u32), from, is_far, convention);
            }
            Effect::Literal { to, address } => {
                self.set(to, code.read(address, 4).map_or(Value::Unknown, Value::Number));
            }
            Effect::Clobber(number) => self.set(number, Value::Unknown),
            // A preserved register is saved before these touch it, and no other one matters.
            Effect::Float | Effect::Opaque => {}
        }
        if let Value::Initial(base, top) = self.get(convention.stack_pointer)
            && stack_pointer != Value::Initial(base, top)
        {
            self.slots.retain(|slot| !matches!(slot.0, Value::Initial(its, at) if its == base && at < top));
        }
    }

    fn compute(&self, left: Operand, operator: Operator, right: Operand) -> Value {
        let value = |operand| match operand {
            Operand::Register(number) => self.get(number),
            Operand::Number(number) => Value::Number(number),
        };
        match (value(left), operator, value(right)) {
            (other, Operator::Add, Value::Number(amount)) | (Value::Number(amount), Operator::Add, other) => {
                other.plus(amount)
            }
            (other, Operator::Subtract, Value::Number(amount)) => other.plus(amount.wrapping_neg()),
            (other, Operator::Or | Operator::ShiftLeft, Value::Number(0))
            | (Value::Number(0), Operator::Or, other) => other,
            (Value::Number(left), Operator::Or, Value::Number(right)) => Value::Number(left | right),
            (Value::Number(left), Operator::ShiftLeft, Value::Number(right)) => {
                Value::Number(left.wrapping_shl(right))
            }
            _ => Value::Unknown,
        }
    }

    fn load(&self, address: Value) -> Value {
        let Value::Initial(base, offset) = address else { return Value::Unknown };
        self.slots.iter().find(|slot| slot.0 == address).map_or(Value::Loaded(base, offset), |slot| slot.1)
    }

    fn store(&mut self, address: Value, from: u32, is_far: bool, convention: &Convention) {
        self.slots.retain(|slot| slot.0 != address);
        let value = self.get(from);
        let is_kept = |number| convention.preserves(number) || convention.is_link(number);
        let matters = match value {
            Value::Initial(number, 0)
                if is_kept(number.into()) || u16::from(number) == convention.stack_pointer =>
            {
                true
            }
            _ => is_kept(from as u16),
        };
        let is_on_stack =
            matches!(address, Value::Initial(base, _) if convention.is_stack_anchor(base.into()));
        let is_untouched = value == Value::Initial(from as u8, 0);
        self.has_stray_save |= !is_on_stack && is_far && is_untouched && is_kept(from as u16);
        if matters && is_on_stack && self.slots.len() < MOST_SLOTS {
            self.slots.push((address, value));
            // Once it is saved, other paths to the same place may change it.
            if self.is_from_entry && is_untouched && is_kept(from as u16) {
                self.set(from, Value::Unknown);
            }
        }
    }
}
