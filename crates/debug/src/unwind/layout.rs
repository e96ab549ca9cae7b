//! Choosing what tells a frame's layout: the tables, the code, or the call that went astray.

use std::ops::Range;

use decimux_arch::frames::{Call, Code, Inference, Layout, Origin, Position};
use decimux_model::Result;

use super::{Frame, Unwinder};

/// A symbol without a size is taken to be no longer than this.
const LONGEST_FUNCTION: u64 = 0x1_0000;
/// In bytes.
const LONGEST_PROLOGUE: u64 = 48;
/// A call through a null pointer ends below this, even with the offset of a member.
const NULL_REACH: u64 = 0x40;

/// A layout, and whether the tables gave it.
pub(super) struct Found {
    pub layout: Layout,
    pub is_described: bool,
}

/// The code that a symbol covers, at the addresses that the frame uses.
struct Function {
    code: Range<u64>,
    is_sized: bool,
}

impl Unwinder<'_> {
    /// `None` if nothing tells. An error says which code or register could not be read.
    pub(super) fn layout(&self, frame: &Frame) -> Result<Option<Found>> {
        let symbols = self.context.symbols;
        let linked = symbols.linked(frame.place());
        let at_zero = symbols.covering(frame.place()).filter(|&(_, offset)| Some(offset) == linked);
        let row =
            linked.and_then(|linked| symbols.unwind.row(linked, at_zero.map(|(symbol, _)| symbol.size)));
        let inference = self.convention.inference(&self.code);
        let inferred = |layout| Found { layout, is_described: false };
        let Some(row) = row else {
            let Some(inference) = inference else { return Ok(self.astray(frame, None)?.map(inferred)) };
            return Ok(self.without_tables(&inference, frame)?.map(inferred));
        };
        let described = |layout| Ok(Some(Found { layout, is_described: true }));
        let Some(inference) = inference.filter(|_| !frame.is_caller) else { return described(row.layout) };
        let at = self.position(frame);
        // Several compilers describe no epilogues.
        let code = frame.place().wrapping_sub(row.before)..frame.place().wrapping_add(row.after);
        if inference.is_leaving(&code, at)
            && let Ok(Some(layout)) =
                self.within(&inference, frame, &Function { code: code.clone(), is_sized: true })
            && self.value(frame, layout.base)? != self.value(frame, row.layout.base)?
        {
            return Ok(Some(inferred(layout)));
        }
        let mut layout = inference.without_pending_saves(row.layout, at);
        // Thumb code moves high registers to low ones before it saves them, and GCC does not describe that.
        if row.before < LONGEST_PROLOGUE
            && let Ok(Some(inferred)) = self.code.checked(inference.since_entry(&code, at))
        {
            let moved = inferred.registers.into_iter().filter(|save| matches!(save.1, Origin::Register(..)));
            layout.registers.extend(moved);
        }
        described(layout)
    }

    fn position(&self, frame: &Frame) -> Position {
        let live = || {
            let mut names = self.convention.status_registers().iter();
            names.find_map(|name| self.context.machine.register(name).ok()).map(|status| status as u32)
        };
        let status = if frame.restored.is_none() { live() } else { frame.status };
        Position { pc: frame.code_address, is_caller: frame.is_caller, status }
    }

    fn function(&self, frame: &Frame) -> Option<Function> {
        let (symbol, offset) = self.context.symbols.covering(frame.place())?;
        let start = frame.place().checked_sub(offset)?;
        let is_sized = symbol.size > 0;
        let length = if is_sized { symbol.size } else { LONGEST_FUNCTION };
        Some(Function { code: start..start.saturating_add(length), is_sized })
    }

    /// Whether the frame is in the function of its symbol, and not in one after that which has no name.
    pub(super) fn is_in_its_symbol(&self, frame: &Frame) -> bool {
        self.function(frame).is_some_and(|function| {
            let inference = self.convention.inference(&self.code);
            function.is_sized
                || inference.is_none_or(|inference| {
                    inference.since_entry(&function.code, self.position(frame)).is_some()
                })
        })
    }

    /// Tries each way in turn. It ends at missing code, so that the next way asks for none in vain.
    fn first_of(&self, ways: &[&dyn Fn() -> Option<Layout>]) -> Result<Option<Layout>> {
        ways.iter().find_map(|way| self.code.checked(way()).transpose()).transpose()
    }

    fn within(&self, inference: &Inference, frame: &Frame, function: &Function) -> Result<Option<Layout>> {
        let at = self.position(frame);
        let since_entry = || inference.since_entry(&function.code, at);
        let until_return = || inference.until_return(function.is_sized.then_some(function.code.end), at);
        if function.is_sized {
            self.first_of(&[&since_entry, &until_return])
        } else {
            self.first_of(&[&until_return, &since_entry])
        }
    }

    fn without_tables(&self, inference: &Inference, frame: &Frame) -> Result<Option<Layout>> {
        if let Some(layout) = self.astray(frame, Some(inference))? {
            return Ok(Some(layout));
        } else if self.is_wild(frame) {
            return self.code.checked(None);
        }
        let at = self.position(frame);
        let function = self.function(frame);
        let known = match &function {
            Some(function) => self.within(inference, frame, function)?,
            None => self.code.checked(inference.until_return(None, at))?,
        };
        if known.is_some() {
            return Ok(known);
        } else if let Some(function) = function.filter(|function| function.is_sized) {
            return self.code.checked(inference.in_case(&function.code, at));
        }
        // The function never returns, and no symbol tells its entry.
        let from = |entry: u64| entry..entry.saturating_add(LONGEST_FUNCTION);
        let by_last_call = || match self.last_call(inference, frame)? {
            Call::To(entry) => inference.since_entry(&from(self.convention.without_mode(entry)), at),
            Call::Through(_) => None,
        };
        let by_prologue = || {
            let layout = |entry| {
                inference.since_entry(&from(entry), at).or_else(|| inference.in_case(&from(entry), at))
            };
            inference
                .likely_entries(at)
                .filter_map(layout)
                .find(|layout| matches!(layout.return_address, Origin::Memory(..)))
        };
        self.first_of(&[&by_last_call, &by_prologue])
    }

    /// The call that the link register tells of, in a frame that has not made one since.
    fn last_call(&self, inference: &Inference, frame: &Frame) -> Option<Call> {
        let (link, _) = self.convention.link.filter(|_| !frame.is_caller)?;
        inference.call_before(frame.address_in(self.context, link).ok()?)
    }

    /// Whether there is no code at the frame's PC.
    fn is_wild(&self, frame: &Frame) -> bool {
        !frame.is_caller
            && self.context.symbols.linked(frame.pc).is_none()
            && (frame.pc < NULL_REACH
                || self.context.arch.locate(frame.code_address).is_err()
                || (self.convention.inference(&self.code).is_some()
                    && self.code.read(frame.pc as u32, 2).is_none()))
    }

    /// The layout right after a call, if one has just led outside the program.
    fn astray(&self, frame: &Frame, inference: Option<&Inference>) -> Result<Option<Layout>> {
        let Some((link, _)) = self.convention.link else { return Ok(None) };
        if frame.is_caller || self.context.symbols.linked(frame.pc).is_some() {
            return Ok(None);
        }
        let leads_here = |address| self.convention.without_mode(address) == frame.pc;
        let is_called = match inference.map(|inference| (inference, self.last_call(inference, frame))) {
            None => self.is_wild(frame),
            Some((_, None)) => false,
            Some((_, Some(Call::Through(Some(number)))))
                if leads_here(frame.address_in(self.context, number)?) =>
            {
                true
            }
            Some((_, Some(Call::To(entry)))) if leads_here(entry) => true,
            Some((_, Some(Call::Through(_)))) => self.is_wild(frame),
            // Otherwise the link register is left from an earlier call, and a return has gone wrong.
            Some((inference, Some(Call::To(entry)))) => {
                self.is_wild(frame) && inference.jumps_indirectly(entry)
            }
        };
        Ok(is_called.then(|| Layout {
            base: Origin::Register(self.convention.stack_pointer, 0),
            return_address: Origin::Register(link, 0),
            registers: Vec::new(),
        }))
    }
}
