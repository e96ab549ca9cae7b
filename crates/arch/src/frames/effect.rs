//! What one instruction does, as far as that matters to a frame.

/// A register, or a number that the instruction holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(u32),
    Number(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Or,
    ShiftLeft,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Compute {
        to: u32,
        left: Operand,
        operator: Operator,
        right: Operand,
    },
    Load {
        to: u32,
        base: u32,
        offset: i32,
    },
    Store {
        from: u32,
        base: u32,
        offset: i32,
    },
    /// Loads the word at a fixed address, among the code.
    Literal {
        to: u32,
        address: u32,
    },
    /// Writes a value that we do not follow.
    Clobber(u32),
    /// May write floating-point registers.
    Float,
    /// May write any register that a callee need not preserve.
    Opaque,
}

impl Effect {
    pub fn add(to: u32, from: u32, amount: i32) -> Self {
        let right = Operand::Number(amount as u32);
        Self::Compute { to, left: Operand::Register(from), operator: Operator::Add, right }
    }

    pub fn constant(to: u32, value: u32) -> Self {
        Self::Compute { to, left: Operand::Number(value), operator: Operator::Add, right: Operand::Number(0) }
    }

    pub fn combine(to: u32, left: u32, operator: Operator, right: Operand) -> Self {
        Self::Compute { to, left: Operand::Register(left), operator, right }
    }

    /// The one register that it writes.
    pub fn written(self) -> Option<u32> {
        match self {
            Self::Compute { to, .. }
            | Self::Load { to, .. }
            | Self::Literal { to, .. }
            | Self::Clobber(to) => Some(to),
            Self::Store { .. } | Self::Float | Self::Opaque => None,
        }
    }
}

/// Where execution goes after the effects. Code addresses are odd for Thumb code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    /// There, or to the next instruction.
    Branch(u32),
    Jump(u32),
    Call(u32),
    /// A call to a computed address, which may be the value of this register.
    IndirectCall(Option<u32>),
    /// To the address in this register.
    Return(u32),
    /// Through a table of cases, or to a function whose address was computed.
    IndirectJump,
    /// An exception, from which execution may or may not come back.
    Trap,
    /// Somewhere that we cannot follow, such as out of an exception handler.
    Stop,
}

/// One instruction, or a branch with its delay slot.
#[derive(Clone, Debug)]
pub struct Instruction {
    pub length: u32,
    /// It has a bit for each of the 16 values of ARM's flags under which the instruction runs.
    pub condition: u16,
    /// What was known of the flags before it is still true after it.
    pub keeps_flags: bool,
    /// For Thumb's `it`, the conditions of the instructions that follow, as the status register holds them.
    pub block: u8,
    pub effects: Vec<Effect>,
    pub flow: Flow,
}

impl Instruction {
    pub const ALWAYS: u16 = u16::MAX;

    pub fn new(length: u32, effects: Vec<Effect>, flow: Flow) -> Self {
        Self { length, condition: Self::ALWAYS, keeps_flags: false, block: 0, effects, flow }
    }

    pub fn is_call(&self) -> bool {
        matches!(self.flow, Flow::Call(_) | Flow::IndirectCall(_))
    }
}
