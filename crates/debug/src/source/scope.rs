//! One question's view of the program: a frame, the blocks that it can see, and a budget of work.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use decimux_model::{Error, Register, Result};

use super::calls::tail_calls;
use super::dwarf::{Die, Index, Key};
use super::instances::{blocks_at, instances_at, is_instance};
use super::stack::{Level, TailCall};
use super::types::Type;
use super::values::{Absent, Known, Member};
use crate::Context;
use crate::unwind::{self, Frame};

/// Several times what the longest list of variables takes. Damaged DWARF could ask for any amount.
const MOST_STEPS: u32 = 400_000;
/// How deep types, base classes and locations may refer to one another.
const DEEPEST: u32 = 40;

/// What the frames that one question visits have in common.
#[derive(Default)]
struct Shared {
    steps: Cell<u32>,
    depth: Cell<u32>,
    /// Only types are wanted, as in the operand of `sizeof`.
    is_dry: Cell<bool>,
    /// What was read ahead, each with its address.
    windows: RefCell<Vec<(u64, Vec<u8>)>>,
    registers: OnceCell<Vec<Register>>,
}

pub struct Scope<'a> {
    pub context: Context<'a>,
    /// `None` while the core runs.
    level: Option<Level>,
    /// The frame's place as linked.
    pub pc: Option<u64>,
    /// Innermost first. The last is the function or the inlined call.
    pub blocks: Vec<Die>,
    /// The function that has the frame on the machine's stack.
    pub function: Option<Die>,
    /// By the id of their entries. An array's length may depend on the frame.
    pub types: RefCell<HashMap<usize, Type>>,
    /// By the id of their record.
    pub members: RefCell<HashMap<usize, Rc<[Member]>>>,
    /// The `using` lines of the current unit, each with the key of its namespace.
    pub imports: OnceCell<Vec<(Key, Die)>>,
    is_in_prologue: OnceCell<bool>,
    shared: Rc<Shared>,
}

impl<'a> Scope<'a> {
    /// While the core runs, frame 0 sees the globals.
    pub fn of_frame(context: &Context<'a>, number: usize) -> Result<Self> {
        if context.pc.is_none() && number == 0 {
            return Ok(Self::global(context));
        }
        Ok(Self::global(context).on(context.level(number)?))
    }

    /// It sees the names that the code at a PC does, and has no frame.
    pub fn of_code(context: &Context<'a>, pc: u64, instance: usize) -> Self {
        Self::global(context).at(pc, instance)
    }

    pub fn global(context: &Context<'a>) -> Self {
        Self {
            context: *context,
            level: None,
            pc: None,
            blocks: Vec::new(),
            function: None,
            types: RefCell::default(),
            members: RefCell::default(),
            imports: OnceCell::new(),
            is_in_prologue: OnceCell::new(),
            shared: Rc::default(),
        }
    }

    fn on(self, level: Level) -> Self {
        let scope = if level.frame.is_exception { self } else { self.at(level.place(), level.instance) };
        Self { level: Some(level), ..scope }
    }

    fn at(self, pc: u64, instance: usize) -> Self {
        let all = blocks_at(self.context.symbols, pc);
        let blocks = all.split_inclusive(is_instance).nth(instance).unwrap_or_default().to_vec();
        Self { pc: self.context.symbols.linked(pc), blocks, function: all.last().cloned(), ..self }
    }

    /// The function that called this frame's. `None` if there is none, or if an exception came between.
    pub fn caller(&self) -> Known<Option<Self>> {
        let own = self.stopped()?;
        let physical = own.physical + 1;
        self.spend(physical as u32)?;
        self.check_wet()?;
        let unwound = unwind::frames(&self.context, physical + 1);
        let Some(frame) = unwound.frames.into_iter().nth(physical) else {
            return unwound.cut.map_or(Ok(None), |why| Err(Absent::because(why)));
        };
        let index = own.tail_call.map_or(0, |call| call.index + 1);
        let level = match tail_calls(self.context.symbols, &own.frame, &frame).get(index) {
            Some(&pc) => Level { tail_call: Some(TailCall { index, pc }), instance: 0, ..own.clone() },
            None if frame.is_caller && !frame.is_exception => {
                Level { frame, physical, tail_call: None, instance: 0 }
            }
            None => return Ok(None),
        };
        Ok(Some(Self { shared: self.shared.clone(), ..Self::global(&self.context) }.on(level)))
    }

    /// Whether the innermost function has given up its frame, and is about to return.
    pub fn is_in_epilogue(&self) -> bool {
        let symbols = self.context.symbols;
        let Some(frame) = self.frame().ok().filter(|_| self.is_innermost()) else { return false };
        let function = symbols.function_at(&instances_at(symbols, frame.pc), frame.pc);
        let sp = || self.context.machine.register("sp").ok().map(|sp| self.context.arch.address_in(sp));
        function.is_some_and(|function| !function.is_tracked && symbols.body_of(function) != function.entry)
            && frame.base.is_some_and(|base| sp() == Some(base))
    }

    /// Whether the function has yet to build its frame and to store its arguments there.
    pub fn is_in_prologue(&self) -> bool {
        *self.is_in_prologue.get_or_init(|| {
            let symbols = self.context.symbols;
            let Some(frame) = self.frame().ok().filter(|frame| !frame.is_caller) else { return false };
            let instances = instances_at(symbols, frame.pc);
            let is_tracked = instances.last().is_some_and(|function| function.is_tracked);
            let function = symbols.function_at(&instances, frame.pc).filter(|_| !is_tracked);
            function.is_some_and(|function| {
                (function.entry..symbols.body_of(function)).contains(&symbols.as_linked(frame.pc))
            })
        })
    }

    pub fn is_innermost(&self) -> bool {
        self.level.as_ref().is_some_and(|level| level.physical == 0)
    }

    /// Whether the function has left the stack by a tail call.
    pub fn is_gone(&self) -> bool {
        self.level.as_ref().is_some_and(|level| level.tail_call.is_some())
    }

    pub fn index(&self) -> &'a Index {
        &self.context.symbols.debug.index
    }

    pub fn big_endian(&self) -> bool {
        self.context.arch.big_endian()
    }

    /// In bytes.
    pub fn pointer_size(&self) -> u64 {
        u64::from(self.context.arch.address_bits()).div_ceil(8)
    }

    /// The frame on the machine's stack, with its registers.
    pub fn frame(&self) -> Known<&Frame> {
        if self.is_gone() {
            return Err(Absent::because("its function has left the stack by a tail call"));
        }
        Ok(&self.stopped()?.frame)
    }

    pub(super) fn stopped(&self) -> Known<&Level> {
        self.level.as_ref().ok_or_else(|| Absent::Unreadable(Error::wrong_state("the core is running")))
    }

    pub fn register_named(&self, name: &str) -> Option<&Register> {
        let all = self.shared.registers.get_or_init(|| self.context.arch.registers());
        all.iter().find(|register| register.name == name)
    }

    pub fn spend(&self, steps: u32) -> Known<()> {
        let spent = self.shared.steps.get().saturating_add(steps);
        self.shared.steps.set(spent);
        if spent > MOST_STEPS { Err(Absent::because("it takes too much work")) } else { Ok(()) }
    }

    /// Runs work that may lead back to itself.
    pub fn nested<T>(&self, work: impl FnOnce() -> Known<T>) -> Known<T> {
        self.spend(1)?;
        let depth = self.shared.depth.get();
        if depth >= DEEPEST {
            return Err(Absent::because("its debug information is nested too deeply"));
        }
        self.shared.depth.set(depth + 1);
        let result = work();
        self.shared.depth.set(depth);
        result
    }

    /// Runs work that must not touch the target.
    pub fn dry<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.shared.is_dry.replace(true);
        let result = work();
        self.shared.is_dry.set(before);
        result
    }

    pub fn is_dry(&self) -> bool {
        self.shared.is_dry.get()
    }

    fn check_wet(&self) -> Known<()> {
        if self.is_dry() { Err(Absent::because("it depends on a value that is not read")) } else { Ok(()) }
    }

    pub fn register(&self, name: &str) -> Known<u128> {
        self.check_wet()?;
        Ok(self.context.machine.register(name)?)
    }

    pub fn read(&self, address: u64, length: usize) -> Known<Vec<u8>> {
        self.check_wet()?;
        self.context.arch.check_range(address, length as u64)?;
        let within = |(start, bytes): &(u64, Vec<u8>)| {
            let offset = usize::try_from(address.checked_sub(*start)?).ok()?;
            Some(bytes.get(offset..)?.get(..length)?.to_vec())
        };
        if let Some(bytes) = self.shared.windows.borrow().iter().rev().find_map(within) {
            return Ok(bytes);
        }
        let bytes =
            if length == 0 { Vec::new() } else { self.context.machine.read(address, length as u32)? };
        if bytes.len() == length { Ok(bytes) } else { Err(Absent::because("the target sent too little")) }
    }

    /// One read of many members costs the wire less than one for each.
    pub fn read_ahead(&self, address: u64, length: usize) {
        if let Ok(bytes) = self.read(address, length) {
            self.shared.windows.borrow_mut().push((address, bytes));
        }
    }
}
