//! Calls and their frames: which registers a callee keeps, and what its code says about where they are.
//!
//! Registers go by their DWARF numbers here.

mod calls;
mod effect;
mod infer;
pub(crate) mod numbers;
mod prologue;
mod state;
mod walk;

pub use self::calls::Call;
pub(crate) use self::effect::{Effect, Flow, Instruction, Operand, Operator};
pub use self::infer::{Inference, Position};
pub use self::numbers::RegisterPart;
pub use self::walk::{Code, Excerpt};

/// How calls work on one kind of CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Convention {
    pub stack_pointer: u16,
    /// The register in which a call leaves its return address, and that register's name.
    pub link: Option<(u16, &'static str)>,
    /// The registers that compilers use as frame pointers.
    pub frame_pointers: &'static [u16],
    /// The most bytes that a general register takes on the stack.
    pub(crate) word: u32,
    /// The first and last of each run of registers that a callee must give back as it found them.
    pub(crate) preserved: &'static [(u16, u16)],
    pub(crate) decoder: Option<Decoder>,
}

/// The instructions whose effects we know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decoder {
    Mips,
    /// Odd code addresses are Thumb code. Before Thumb-2, a call in it is two instructions.
    Arm {
        has_thumb2: bool,
    },
    Microcontroller,
}

/// Where one of the caller's values is, in terms of the registers that the callee has now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// It is a register's value plus an offset.
    Register(u16, i64),
    /// It is in memory at such a sum.
    Memory(u16, i64),
    Lost,
}

/// A frame at one instruction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The stack pointer before the call.
    pub base: Origin,
    pub return_address: Origin,
    /// A preserved register that is not listed still has the caller's value.
    pub registers: Vec<(u16, Origin)>,
}

/// What a Cortex-M has pushed on entering an exception handler.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExceptionFrame {
    /// The register that points to it, if it is not on the handler's stack.
    pub other_stack: Option<&'static str>,
    /// Each register with its offset.
    pub registers: Vec<(u16, u64)>,
    /// The same for those that the CPU writes only once the handler uses the FPU.
    pub lazy_registers: Vec<(u16, u64)>,
    /// The offset of the interrupted PC. The status register follows it.
    pub pc: u64,
    length: u64,
}

impl ExceptionFrame {
    /// FPCCR and FPCAR: whether the lazy registers are still to be written, and where. Reading them changes nothing.
    pub const LAZY_STATE: u64 = 0xe000_ef34;

    /// With the word that aligned the stack, if the saved status tells of one.
    pub fn length(&self, status: u32) -> u64 {
        self.length + u64::from(status >> 9 & 1) * 4
    }
}

impl Convention {
    pub(crate) const MIPS: Self = Self {
        stack_pointer: 29,
        link: Some((31, "ra")),
        frame_pointers: &[30],
        word: 4,
        preserved: &[(0, 0), (16, 23), (28, 28), (30, 30), (52, 63)],
        decoder: Some(Decoder::Mips),
    };
    pub(crate) const ARM: Self = Self {
        stack_pointer: 13,
        link: Some((14, "lr")),
        frame_pointers: &[7, 11],
        word: 4,
        preserved: &[(4, 11), (80, 95)],
        decoder: Some(Decoder::Arm { has_thumb2: false }),
    };
    pub(crate) const RISCV: Self = Self {
        stack_pointer: 2,
        link: Some((1, "ra")),
        frame_pointers: &[8],
        word: 8,
        preserved: &[(0, 0), (3, 4), (8, 9), (18, 27), (40, 41), (50, 59)],
        decoder: None,
    };
    pub(crate) const AARCH64: Self = Self {
        stack_pointer: 31,
        link: Some((30, "x30")),
        frame_pointers: &[29],
        word: 8,
        preserved: &[(19, 29), (72, 79)],
        decoder: None,
    };
    pub(crate) const X86: Self = Self {
        stack_pointer: 4,
        link: None,
        frame_pointers: &[5],
        word: 4,
        preserved: &[(3, 3), (5, 7)],
        decoder: None,
    };
    pub(crate) const X86_64: Self = Self {
        stack_pointer: 7,
        frame_pointers: &[6],
        word: 8,
        preserved: &[(3, 3), (6, 6), (12, 15)],
        ..Self::X86
    };

    /// Whether a callee must give this register back as it found it.
    pub fn preserves(&self, number: u16) -> bool {
        self.preserved.iter().any(|&(first, last)| (first..=last).contains(&number))
    }

    /// The bytes in which a register is saved. A frame `is_packed` if some slot of it is not aligned to 8.
    pub fn slot_size(&self, number: u16, is_packed: bool) -> u32 {
        match self.decoder {
            // The R5900 has only single precision, and 32-bit code saves doubles in halves.
            Some(_) if number >= 32 || is_packed => 4,
            None if number >= 32 => 8,
            _ => self.word,
        }
    }

    /// Whether a call leaves its return address in this register.
    pub fn is_link(&self, number: u16) -> bool {
        self.link.is_some_and(|link| link.0 == number)
    }

    fn is_stack_anchor(&self, number: u16) -> bool {
        number == self.stack_pointer || self.frame_pointers.contains(&number)
    }

    fn is_arm(&self) -> bool {
        matches!(self.decoder, Some(Decoder::Arm { .. } | Decoder::Microcontroller))
    }

    /// The numbers of the low and high half of a register that DWARF also numbers in halves, as ARM's `d8` is.
    pub fn halves(&self, number: u16) -> Option<[u16; 2]> {
        let double =
            number.checked_sub(numbers::ARM_DOUBLES).filter(|&double| double < 16 && self.is_arm())?;
        Some([0, 1].map(|half| numbers::ARM_SINGLES + 2 * double + half))
    }

    /// The address of the instruction that a return address names.
    pub fn without_mode(&self, pc: u64) -> u64 {
        pc & !u64::from(self.is_arm())
    }

    /// The names that the register with the condition flags may have.
    pub fn status_registers(&self) -> &'static [&'static str] {
        match self.decoder {
            Some(Decoder::Microcontroller) => &["xpsr", "cpsr"],
            Some(Decoder::Arm { .. }) => &["cpsr"],
            _ => &[],
        }
    }

    /// The frame that a return address stands for, if it is a Cortex-M's EXC_RETURN.
    pub fn exception_frame(&self, return_address: u64) -> Option<ExceptionFrame> {
        if self.decoder != Some(Decoder::Microcontroller) || return_address & 0xffff_ff82 != 0xffff_ff80 {
            return None;
        }
        let is_clear = |bit: u32| return_address >> bit & 1 == 0;
        // Secure code that non-secure code interrupts has a signature and r4 to r11 pushed too.
        let (start, secure) = if is_clear(5) { (40, 4..12) } else { (0, 0..0) };
        let floats = if is_clear(4) { 16 } else { 0 };
        let at = |first: u64| (first..).step_by(4);
        Some(ExceptionFrame {
            other_stack: (!is_clear(2)).then_some("psp"),
            registers: secure.zip(at(8)).chain([0, 1, 2, 3, 12, 14].into_iter().zip(at(start))).collect(),
            lazy_registers: (numbers::ARM_SINGLES..).zip(at(start + 32)).take(floats).collect(),
            pc: start + 24,
            length: start + if floats > 0 { 104 } else { 32 },
        })
    }
}
