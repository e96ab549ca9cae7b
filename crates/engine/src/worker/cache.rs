//! Answers that need not be fetched again.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Key;
use tokio::time::Instant;

use crate::control::plants::Memory;
use crate::driver::{CoreId, Span};

/// Mirrors start at multiples of this, so a block lies within one.
const BLOCK: u64 = 64;
/// 4 MiB, which is more than a serial line moves between two stops.
const MOST_BLOCKS: usize = 65536;
/// Enough for the different panes of several pages that refresh together.
const MOST_RECENT: usize = 16;

/// Reads that have just finished. One that was already waiting when an equal one started shares its answer.
pub struct Recent<K, V>(VecDeque<(K, u64, V)>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<K: PartialEq, V: Clone> Recent<K, V> {
    pub fn get(&self, key: &K, ticket: u64) -> Option<V> {
        self.0
            .iter()
            .rev()
            .find(|(known, last, _)| ticket <= *last && known == key)
            .map(|(.., value)| value.clone())
    }

    /// `last_ticket` is that of the last job that was queued when this read started, if any waited.
    pub fn put(&mut self, key: K, last_ticket: Option<u64>, value: &V) {
        let Some(last_ticket) = last_ticket else { return };
        if self.0.len() >= MOST_RECENT {
            self.0.pop_front();
        }
        self.0.push_back((key, last_ticket, value.clone()));
    }
}

struct Block {
    bytes: [u8; BLOCK as usize],
    /// One bit for each byte that is known.
    known: u64,
}

/// What has been read since the target last changed. Only plain main memory is kept, by its keys.
#[derive(Default)]
pub struct Cache {
    blocks: HashMap<(CoreId, Key), Block>,
    pub registers: HashMap<(CoreId, String), u128>,
    /// What inquiries have read of a stopped core while others ran, and when.
    pub inspected: HashMap<(CoreId, u64, u32), (Instant, Bytes)>,
    pub recent_memory: Recent<(CoreId, Span), Bytes>,
    pub recent_registers: Recent<(CoreId, Vec<String>), Vec<u128>>,
    pub recent_native: Recent<Bytes, Arc<dyn Any + Send + Sync>>,
}

impl Cache {
    pub fn clear(&mut self) {
        self.registers.clear();
        self.forget_memory();
    }

    /// Keeps only the registers.
    pub fn forget_memory(&mut self) {
        self.blocks = HashMap::new();
        self.inspected = HashMap::new();
        self.forget_recent();
    }

    /// Ends the sharing of answers between reads that waited together.
    pub fn forget_recent(&mut self) {
        self.recent_memory.0.clear();
        self.recent_registers.0.clear();
        self.recent_native.0.clear();
    }

    /// Each byte of the span, where it is known.
    pub fn memory(&self, memory: Memory, span: Span) -> Vec<Option<u8>> {
        let mut bytes = Vec::with_capacity(span.length as usize);
        for (start, offsets) in blocks_of(span) {
            let block = self.blocks.get(&(memory.id, memory.mirrors.key(start)));
            bytes.extend(
                offsets
                    .map(|at| block.filter(|block| block.known >> at & 1 == 1).map(|block| block.bytes[at])),
            );
        }
        bytes
    }

    pub fn keep_memory(&mut self, memory: Memory, span: Span, data: &[u8]) {
        if self.blocks.len() >= MOST_BLOCKS {
            self.blocks.clear();
        }
        let mut data = data.iter();
        for (start, offsets) in blocks_of(span) {
            let block = self
                .blocks
                .entry((memory.id, memory.mirrors.key(start)))
                .or_insert(Block { bytes: [0; _], known: 0 });
            for (at, &byte) in offsets.zip(&mut data) {
                block.bytes[at] = byte;
                block.known |= 1 << at;
            }
        }
    }
}

/// The address of each block that a span touches, with the span's offsets in it.
fn blocks_of(span: Span) -> impl Iterator<Item = (u64, std::ops::RangeInclusive<usize>)> {
    let first = span.address;
    let last = first + u64::from(span.length - 1);
    (first / BLOCK..=last / BLOCK).map(move |number| {
        let start = number * BLOCK;
        (start, (first.max(start) - start) as usize..=(last - start).min(BLOCK - 1) as usize)
    })
}

#[cfg(test)]
mod tests {
    use decimux_arch::{Mirror, Mirrors};

    use super::*;

    const MEMORY: Memory = Memory { id: 0, mirrors: Mirrors(&[Mirror::window(0x1000, 0x1000)]) };

    #[test]
    fn what_was_read_through_one_mirror_is_known_through_another() {
        let mut cache = Cache::default();
        cache.keep_memory(MEMORY, Span::main(0x1010, 1), &[7]);
        assert_eq!(cache.memory(MEMORY, Span::main(0x10, 1)), [Some(7)]);
    }

    #[test]
    fn only_the_bytes_that_were_read_are_known() {
        let mut cache = Cache::default();
        cache.keep_memory(MEMORY, Span::main(62, 3), &[1, 2, 3]);
        cache.keep_memory(MEMORY, Span::main(u64::MAX, 1), &[4]);
        assert_eq!(cache.memory(MEMORY, Span::main(61, 5)), [None, Some(1), Some(2), Some(3), None]);
        assert_eq!(cache.memory(MEMORY, Span::main(u64::MAX - 1, 2)), [None, Some(4)]);
        assert_eq!(cache.memory(Memory { id: 1, ..MEMORY }, Span::main(62, 1)), [None]);
    }

    #[test]
    fn a_read_queued_after_an_equal_one_started_is_not_given_its_answer() {
        let mut recent = Recent::default();
        recent.put("read", Some(5), &"answer");
        assert_eq!((recent.get(&"read", 5), recent.get(&"read", 6)), (Some("answer"), None));
    }
}
