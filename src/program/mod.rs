//! Executables, symbols and source lines.

use bytes::Bytes;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub address: u32,
    pub data: Bytes,
    /// Bytes after the data that must be zero.
    pub zeros: u32,
}

/// What loading a program writes, and how it starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Image {
    /// `elf`, `ps-exe`, `cpe` or `raw`.
    pub format: &'static str,
    /// In address order. None overlaps another or wraps the address space.
    pub segments: Vec<Segment>,
    pub entry: u32,
    pub gp: Option<u32>,
    pub sp: Option<u32>,
}
