//! A program's instructions, from its file if that has them, and otherwise from the target.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use decimux_arch::Region;
use decimux_arch::frames::{Code, Excerpt};
use decimux_model::{Error, Result};

use crate::Context;

/// The bytes that are asked of the target at once. Most functions fit in one or two such blocks.
const BLOCK: u32 = 512;
/// With these, one stack costs a serial link at 115200 baud about three seconds at most.
const MOST_BLOCKS: usize = 64;
/// It bounds the time for one stack, however deep that is and however long its functions are.
const MOST_READS: u32 = 1 << 20;

/// Reads main memory, unless that could have side effects.
pub(super) fn read(context: &Context, address: u64, length: u32) -> Result<Vec<u8>> {
    context.arch.check_range(address, length.into())?;
    if context.arch.region(address, length) == Region::Io {
        return Err(Error::bad_request(format!("{} is an I/O register", context.arch.address(address))));
    }
    context.machine.read(address, length)
}

pub(super) struct Instructions<'a> {
    context: Context<'a>,
    may_ask_target: bool,
    /// `None` for a block that cannot be read.
    blocks: RefCell<HashMap<u32, Option<Vec<u8>>>>,
    /// The part of the file that was used last, and its address.
    recent: Cell<(u32, &'a [u8])>,
    reads: Cell<u32>,
    failure: RefCell<Option<Error>>,
}

impl<'a> Instructions<'a> {
    pub fn new(context: &Context<'a>, may_ask_target: bool) -> Self {
        Self {
            context: *context,
            may_ask_target,
            blocks: RefCell::default(),
            recent: Cell::default(),
            reads: Cell::default(),
            failure: RefCell::default(),
        }
    }

    /// Passes on what was found. If nothing was, and code was missing since the last call, that is the error.
    pub fn checked<T>(&self, found: Option<T>) -> Result<Option<T>> {
        match self.failure.take() {
            Some(error) if found.is_none() => Err(error),
            _ => Ok(found),
        }
    }

    fn fail<T>(&self, error: Error) -> Option<T> {
        self.failure.borrow_mut().get_or_insert(error);
        None
    }

    fn number(&self, (start, bytes): (u32, &[u8]), address: u32, length: u32) -> Option<u32> {
        Excerpt { start, bytes, big_endian: self.context.arch.big_endian() }.read(address, length)
    }
}

impl Code for Instructions<'_> {
    fn read(&self, address: u32, length: u32) -> Option<u32> {
        let too_much = || Error::too_large("there is too much of it");
        if self.reads.replace(self.reads.get().saturating_add(1)) >= MOST_READS {
            return self.fail(too_much());
        }
        if let Some(number) = self.number(self.recent.get(), address, length) {
            return Some(number);
        }
        if let Some(bytes) = self.context.symbols.code_from(address.into()) {
            self.recent.set((address, bytes));
            return self.number((address, bytes), address, length);
        }
        let start = address - address % BLOCK;
        let mut blocks = self.blocks.borrow_mut();
        if !self.may_ask_target {
            return None;
        } else if blocks.len() >= MOST_BLOCKS && !blocks.contains_key(&start) {
            return self.fail(too_much());
        }
        let block = blocks.entry(start).or_default();
        if block.is_none() {
            *block = read(&self.context, start.into(), BLOCK).map_or_else(|error| self.fail(error), Some);
        }
        self.number((start, block.as_ref()?), address, length)
    }
}
