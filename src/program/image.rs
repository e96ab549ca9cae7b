//! What loading a program writes.

use bytes::Bytes;

use crate::arch::Arch;
use crate::model::{Error, Result};

const ADDRESS_SPACE: u64 = 1 << 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub address: u32,
    pub data: Bytes,
    /// Bytes after the data that must be zero.
    pub zeros: u32,
}

impl Segment {
    pub(super) fn size(&self) -> u64 {
        self.data.len() as u64 + u64::from(self.zeros)
    }

    pub(super) fn end(&self) -> u64 {
        u64::from(self.address) + self.size()
    }
}

/// What loading a program writes, and how it starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Image {
    /// `elf`, `ps-exe`, `cpe` or `raw`.
    pub format: &'static str,
    /// In address order. None is empty, overlaps another or wraps the address space.
    pub segments: Vec<Segment>,
    pub entry: u32,
    pub gp: Option<u32>,
    pub sp: Option<u32>,
}

impl Image {
    /// The bytes that loading writes: data and zeros.
    pub fn size(&self) -> u64 {
        self.segments.iter().map(Segment::size).sum()
    }

    pub(super) fn checked(
        format: &'static str,
        mut segments: Vec<Segment>,
        entry: u32,
        arch: &dyn Arch,
    ) -> Result<Self> {
        segments.retain(|segment| segment.size() > 0);
        if segments.is_empty() {
            return Err(Error::bad_request("the file holds nothing to load"));
        }
        if let Some(segment) = segments.iter().find(|segment| segment.end() > ADDRESS_SPACE) {
            return Err(Error::bad_request(format!(
                "the {} bytes at {:#010x} run past the end of the address space",
                segment.size(),
                segment.address
            )));
        }
        // Two segments can also meet through mirrors of the same memory.
        sort_apart(&mut segments, |address| arch.physical(address))?;
        sort_apart(&mut segments, |address| address)?;
        Ok(Self { format, segments, entry, gp: None, sp: None })
    }
}

fn sort_apart(segments: &mut [Segment], place: impl Fn(u32) -> u32) -> Result<()> {
    segments.sort_by_key(|segment| place(segment.address));
    for (low, high) in segments.iter().zip(segments.iter().skip(1)) {
        if u64::from(place(low.address)) + low.size() > u64::from(place(high.address)) {
            return Err(Error::bad_request(format!(
                "the file's segments at {:#010x} and {:#010x} overlap",
                low.address, high.address
            )));
        }
    }
    Ok(())
}
