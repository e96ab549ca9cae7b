//! From one frame to its caller.

use decimux_arch::frames::{ExceptionFrame, Layout, Origin};
use decimux_model::{Error, Result};

use super::layout::Found;
use super::registers::{Place, Restored, number_at};
use super::{Frame, Unwinder};

/// The functions that nothing has called, or whose callers only start the program.
const OUTERMOST: [&str; 4] = ["main", "_start", "__start", "Reset_Handler"];

/// The caller, `None` for the outermost frame, or why the caller is not known.
type Step = std::result::Result<Option<Frame>, String>;

fn because(what: &str) -> impl Fn(Error) -> String {
    move |error| format!("{what} cannot be read: {}", error.detail)
}

impl Unwinder<'_> {
    /// Fills in the frame's base, and finds its caller unless it `is_last`.
    pub(super) fn step(&self, frame: &mut Frame, is_last: bool) -> Step {
        if let Some(exception) = self.convention.exception_frame(frame.code_address) {
            // Its PC is no address of code, also where the core has stopped on the way out of a handler.
            frame.is_exception = true;
            frame.is_caller = false;
            return if is_last { Ok(None) } else { self.interrupted(frame, &exception).map(Some) };
        }
        let found = self.anchor(frame);
        if is_last || self.is_outermost(frame) {
            return Ok(None);
        }
        let (Found { layout, is_described }, base) = found?;
        let stack_pointer = self.stack_pointer(frame)?;
        let restored = self.restore(frame, &layout, base, if is_described { 0 } else { stack_pointer });
        let places = restored.map_err(because("the stack"))?;
        let return_address = match layout.return_address {
            // This is how tables mark the outermost frame.
            Origin::Lost if is_described => return Ok(None),
            Origin::Lost => return Err("the function has not saved its return address".into()),
            origin => self.value(frame, origin),
        };
        // The caller will need its frame pointer too. Asking for it now saves a round trip.
        for (number, place) in &places {
            if let (Origin::Register(anchor, _), &Place::Memory { address, length }) = (layout.base, place)
                && anchor == *number
            {
                number_at(self.context, address, length).ok();
            }
        }
        let return_address = return_address.map_err(because("the return address"))?;
        if return_address == 0 || return_address == self.context.arch.last_address() {
            return if is_described { Ok(None) } else { Err("the return address is null".into()) };
        }
        let is_stuck = base == stack_pointer && frame.is_caller && return_address == frame.code_address;
        if base < stack_pointer || is_stuck {
            return Err("the caller's frame would not lie above this one, so the stack is damaged".into());
        }
        self.check_return_address(return_address, is_described)?;
        let restored =
            Restored { inner: frame.restored.clone(), places, return_address: Some(return_address) };
        Ok(Some(Frame::new(return_address, Some(&self.convention), Some(restored))))
    }

    fn anchor(&self, frame: &mut Frame) -> std::result::Result<(Found, u64), String> {
        let pc = self.context.arch.address(frame.pc);
        let found = self.layout(frame).map_err(because(&format!("the code at {pc}")))?;
        let found =
            found.ok_or_else(|| format!("neither unwind tables nor the code tell the frame at {pc}"))?;
        let base = self.value(frame, found.layout.base).map_err(because("the frame"))?;
        frame.base = Some(base);
        Ok((found, base))
    }

    fn stack_pointer(&self, frame: &Frame) -> std::result::Result<u64, String> {
        frame.address_in(self.context, self.convention.stack_pointer).map_err(because("the stack pointer"))
    }

    fn is_outermost(&self, frame: &Frame) -> bool {
        let symbol = self.context.symbols.covering(frame.place());
        symbol.is_some_and(|(symbol, _)| OUTERMOST.contains(&symbol.name.as_str()))
            && self.is_in_its_symbol(frame)
    }

    fn sum(&self, frame: &Frame, number: u16, offset: i64) -> Result<u64> {
        Ok(frame.address_in(self.context, number)?.wrapping_add_signed(offset)
            & self.context.arch.last_address())
    }

    /// The address that an origin holds.
    pub(super) fn value(&self, frame: &Frame, origin: Origin) -> Result<u64> {
        match origin {
            Origin::Register(number, offset) => self.sum(frame, number, offset),
            Origin::Memory(number, offset) => number_at(
                self.context,
                self.sum(frame, number, offset)?,
                self.context.arch.address_bits() / 8,
            ),
            Origin::Lost => Err(Error::unsupported("it was not saved")),
        }
    }

    /// The places of the caller's registers. A slot below `floor` has not been written yet.
    fn restore(&self, frame: &Frame, layout: &Layout, base: u64, floor: u64) -> Result<Vec<(u16, Place)>> {
        // Tables do not tell the size of a slot, and 32-bit code runs on 64-bit CPUs.
        let origins = layout.registers.iter().map(|register| register.1).chain([layout.return_address]);
        let is_packed = origins.into_iter().any(|origin| match (origin, layout.base) {
            (Origin::Memory(_, offset), Origin::Register(_, top)) => offset.wrapping_sub(top) % 8 != 0,
            _ => false,
        });
        let mut places = vec![(self.convention.stack_pointer, Place::Value(base))];
        for &(number, origin) in &layout.registers {
            let place = match origin {
                Origin::Register(other, 0) => Place::Register(other),
                Origin::Register(..) => Place::Value(self.value(frame, origin)?),
                Origin::Memory(anchor, offset) => match self.sum(frame, anchor, offset)? {
                    address if address < floor => Place::Register(number),
                    address => {
                        Place::Memory { address, length: self.convention.slot_size(number, is_packed) }
                    }
                },
                Origin::Lost => Place::Lost,
            };
            let Some(mut halves) = self.convention.halves(number) else {
                places.push((number, place));
                continue;
            };
            if self.context.arch.big_endian() {
                halves.reverse();
            }
            places.extend(halves.into_iter().zip([0, 4]).map(|(half, skip)| match place {
                Place::Memory { address, .. } => {
                    (half, Place::Memory { address: address.wrapping_add(skip), length: 4 })
                }
                Place::Register(same) if same == number => (half, Place::Register(half)),
                _ => (half, Place::Lost),
            }));
        }
        Ok(places)
    }

    /// Refuses what no call can have left, so that damage to the stack is never shown as a frame.
    fn check_return_address(&self, address: u64, is_described: bool) -> std::result::Result<(), String> {
        let symbols = self.context.symbols;
        let pc = self.convention.without_mode(address);
        let is_in_program = symbols.linked(pc.wrapping_sub(1)).is_some();
        let is_plausible = match self.convention.inference(&self.code) {
            _ if self.convention.exception_frame(address).is_some() => true,
            // Assembly code may set the link register by hand.
            _ if is_described && is_in_program && !symbols.starts_symbol(pc) => true,
            Some(inference) => {
                let what = format!("the code at the return address {}", self.context.arch.address(address));
                self.code.checked(inference.call_before(address)).map_err(because(&what))?.is_some()
            }
            None => is_in_program,
        };
        if is_plausible {
            return Ok(());
        }
        Err(format!("the return address {} follows no call", self.context.arch.address(address)))
    }

    /// The frame that an exception has interrupted.
    fn interrupted(
        &self,
        frame: &mut Frame,
        exception: &ExceptionFrame,
    ) -> std::result::Result<Frame, String> {
        let start = match exception.other_stack {
            None => self.stack_pointer(frame)?,
            Some(name) => {
                let value = self.context.machine.register(name);
                let what = format!("the interrupted code has another stack, and its register {name}");
                self.context.arch.address_in(value.map_err(because(&what))?)
            }
        };
        let [pc, status] = [0, 4].map(|skip| number_at(self.context, start + exception.pc + skip, 4));
        let unreadable = because("the exception's frame");
        let (pc, status) = (pc.map_err(&unreadable)?, status.map_err(&unreadable)? as u32);
        let base = start + exception.length(status);
        frame.base = Some(base);
        let mut places = vec![(self.convention.stack_pointer, Place::Value(base))];
        let saved = exception.registers.iter();
        places.extend(
            saved.map(|&(number, offset)| (number, Place::Memory { address: start + offset, length: 4 })),
        );
        let lazy = &exception.lazy_registers;
        places.extend(lazy.iter().map(|&(number, offset)| {
            (number, Place::Lazy { address: start + offset, area: start + lazy[0].1 })
        }));
        let restored = Restored { inner: frame.restored.clone(), places, return_address: None };
        Ok(Frame { status: Some(status), ..Frame::new(pc, Some(&self.convention), Some(restored)) })
    }
}
