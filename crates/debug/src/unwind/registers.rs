//! Where each frame's registers are.

use std::sync::Arc;

use decimux_arch::frames::{Call, ExceptionFrame};
use decimux_model::{Error, Result};

use super::code::{self, Instructions};
use super::{Frame, Saved};
use crate::Context;

/// No CPU that we know numbers a register higher.
const LAST_NUMBER: u16 = 287;

/// Where a frame has a register, in terms of the frame that it called.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Register(u16),
    Memory {
        address: u64,
        length: u32,
    },
    /// In the word at `address`, unless the CPU has yet to write the area that starts at `area`.
    Lazy {
        address: u64,
        area: u64,
    },
    Value(u64),
    Lost,
}

/// The registers that a frame gets back from the one within it.
#[derive(Debug)]
pub(super) struct Restored {
    pub inner: Option<Arc<Restored>>,
    pub places: Vec<(u16, Place)>,
    /// `None` if the frame was interrupted, which changes no other register.
    pub return_address: Option<u64>,
}

impl Restored {
    fn place(&self, context: &Context, number: u16) -> Place {
        if let Some(&(_, place)) = self.places.iter().find(|place| place.0 == number) {
            return place;
        }
        let (Some(return_address), Some(convention)) = (self.return_address, context.arch.convention())
        else {
            return Place::Register(number);
        };
        // GCC keeps values in any register across a call, if it knows that the callee leaves that one alone.
        let is_left_alone = || {
            let code = Instructions::new(context, false);
            convention.inference(&code).is_some_and(|inference| {
                matches!(inference.call_before(return_address), Some(Call::To(entry)) if inference.leaves_alone(entry, number))
            })
        };
        if convention.preserves(number) || (!convention.is_link(number) && is_left_alone()) {
            Place::Register(number)
        } else {
            Place::Lost
        }
    }
}

/// The number that memory holds.
pub(super) fn number_at(context: &Context, address: u64, length: u32) -> Result<u64> {
    let mut bytes = code::read(context, address, length)?;
    if !context.arch.big_endian() {
        bytes.reverse();
    }
    Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

fn live(context: &Context, number: u16) -> Result<Saved> {
    let part = context.arch.dwarf_register(number).ok_or_else(|| {
        Error::unsupported(format!("it is in DWARF's register {number}, which this core does not show"))
    })?;
    Ok(match part.bytes {
        Some((offset, length)) => Saved::Part { name: part.name, offset, length },
        None => Saved::Register(part.name),
    })
}

impl Frame {
    /// Follows a register inwards. A `Place::Register` that results is one of the core.
    fn place_of(&self, context: &Context, mut number: u16) -> Result<Place> {
        let mut next = self.restored.as_deref();
        while let Some(restored) = next {
            match restored.place(context, number) {
                Place::Register(inner) => number = inner,
                Place::Lazy { address, area } => {
                    let state = code::read(context, ExceptionFrame::LAZY_STATE, 8)?;
                    let is_pending = state.first().is_some_and(|control| control & 1 == 1)
                        && state.get(4..) == Some(&(area as u32).to_le_bytes());
                    return Ok(if is_pending {
                        Place::Register(number)
                    } else {
                        Place::Memory { address, length: 4 }
                    });
                }
                other => return Ok(other),
            }
            next = restored.inner.as_deref();
        }
        Ok(Place::Register(number))
    }

    /// Where its value of the register with this DWARF number is.
    pub fn locate(&self, context: &Context, number: u16) -> Result<Saved> {
        let place = match context.arch.convention().and_then(|convention| convention.halves(number)) {
            None => self.place_of(context, number)?,
            Some([low, high]) => match (self.place_of(context, low)?, self.place_of(context, high)?) {
                (Place::Register(first), Place::Register(second)) if [first, second] == [low, high] => {
                    Place::Register(number)
                }
                (Place::Memory { address, .. }, Place::Memory { address: other, .. })
                    if address.abs_diff(other) == 4 =>
                {
                    Place::Memory { address: address.min(other), length: 8 }
                }
                (Place::Lost, _) | (_, Place::Lost) => Place::Lost,
                _ => return Err(Error::unsupported("the halves of its register were saved apart")),
            },
        };
        match place {
            Place::Register(number) => live(context, number),
            Place::Memory { address, length } => Ok(Saved::Memory { address, length }),
            Place::Value(value) => Ok(Saved::Value(value)),
            Place::Lost | Place::Lazy { .. } => Ok(Saved::Lost),
        }
    }

    /// The same for a register's name. One that DWARF does not number is the core's own in every frame.
    pub fn locate_named(&self, context: &Context, name: &str) -> Result<Saved> {
        if self.restored.is_none() {
            return Ok(Saved::Register(name.to_owned()));
        } else if name == "pc" {
            return Ok(Saved::Value(self.pc));
        }
        let is_it = |&number: &u16| {
            context.arch.dwarf_register(number).is_some_and(|part| part.name == name && part.bytes.is_none())
        };
        (0..=LAST_NUMBER)
            .find(is_it)
            .map_or(Ok(Saved::Register(name.to_owned())), |number| self.locate(context, number))
    }

    /// The address that one of its general registers holds.
    pub(super) fn address_in(&self, context: &Context, number: u16) -> Result<u64> {
        let value = match self.locate(context, number)? {
            Saved::Register(name) => context.machine.register(&name)?,
            Saved::Memory { address, length } => number_at(context, address, length)?.into(),
            Saved::Value(value) => value.into(),
            Saved::Part { .. } | Saved::Lost => {
                return Err(Error::unsupported("a register that it needs was not saved"));
            }
        };
        Ok(context.arch.address_in(value))
    }
}
