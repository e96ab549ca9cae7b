//! The parts of an executable that describe its code.

use std::collections::HashMap;
use std::ops::Range;

use bytes::Bytes;

/// Slices of the file, so they cost no memory of their own.
#[derive(Clone, Debug, Default)]
pub struct Sections {
    pub big_endian: bool,
    /// In bytes.
    pub address_size: u8,
    /// The debug and unwind sections, each with its address.
    pub by_name: HashMap<String, (u64, Bytes)>,
    /// The sections of instructions, each with its addresses as linked. One that the file leaves out has no bytes.
    pub code: Vec<(Range<u64>, Bytes)>,
}

impl Sections {
    /// Empty if it is missing.
    pub fn data(&self, name: &str) -> Bytes {
        self.by_name.get(name).map(|(_, data)| data.clone()).unwrap_or_default()
    }
}
