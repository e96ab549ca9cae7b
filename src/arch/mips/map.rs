//! Memory maps and mirrors.

use std::ops::Range;

use super::Mips;
use crate::arch::Region;

const MIB: u32 = 1 << 20;
const SEGMENT: u32 = 512 * MIB;
/// A PlayStation repeats its 2 MiB four times over this. A development IOP fills it.
const R3000_RAM: Range<u32> = 0..8 * MIB;
const R3000_SCRATCHPAD: Range<u32> = 0x1f80_0000..0x1f80_0400;
const CACHE_CONTROL: Range<u32> = 0xfffe_0000..0xfffe_0200;
/// A development EE has 128 MiB.
const EE_RAM: Range<u32> = 0..128 * MIB;
const EE_SCRATCHPAD: Range<u32> = 0x7000_0000..0x7000_4000;

/// Where physical memory appears.
const R3000_WINDOWS: &[(u32, u32)] = &[(0, SEGMENT), (0x8000_0000, SEGMENT), (0xa000_0000, SEGMENT)];
/// The kernel also maps RAM uncached, and uncached with acceleration.
const EE_WINDOWS: &[(u32, u32)] = &[
    (0, SEGMENT),
    (0x2000_0000, EE_RAM.end),
    (0x3000_0000, EE_RAM.end),
    (0x8000_0000, SEGMENT),
    (0xa000_0000, SEGMENT),
];

/// Device registers and the two expansion areas after them.
const PS1_DEVICES: &[Range<u32>] = &[0x1f80_1000..0x1f80_4000, 0x1fa0_0000..0x1fc0_0000];
/// The expansion bay, the link to the EE, the disc drive, and the registers and sound processor.
const IOP_DEVICES: &[Range<u32>] =
    &[0x1000_0000..0x1500_0000, 0x1d00_0000..0x1e00_0000, 0x1f40_0000..0x1f80_0000, 0x1f80_1000..0x1fc0_0000];
/// The EE's registers and FIFOs, the GS, and the IOP's devices.
const EE_DEVICES: &[Range<u32>] =
    &[0x1000_0000..0x1100_0000, 0x1200_0000..0x1500_0000, 0x1f00_0000..0x1fc0_0000];

fn windows(cpu: Mips) -> &'static [(u32, u32)] {
    if cpu == Mips::Ee { EE_WINDOWS } else { R3000_WINDOWS }
}

pub(super) fn physical(cpu: Mips, address: u32) -> u32 {
    let offset = |&(base, size): &(u32, u32)| address.checked_sub(base).filter(|&offset| offset < size);
    let physical = windows(cpu).iter().find_map(offset).unwrap_or(address);
    if cpu == Mips::Ps1 && R3000_RAM.contains(&physical) { physical % (2 * MIB) } else { physical }
}

pub(super) fn region(cpu: Mips, address: u32, length: u32) -> Region {
    let (start, end) = (u64::from(address), u64::from(address) + u64::from(length.max(1)));
    let mirrors = |range: Range<u32>| {
        let fitting = windows(cpu).iter().filter(move |&&(_, size)| range.end <= size);
        fitting.map(move |&(base, _)| base + range.start..base + range.end)
    };
    let touches = |range: Range<u32>| start < range.end.into() && u64::from(range.start) < end;
    let within = |range: Range<u32>| u64::from(range.start) <= start && end <= range.end.into();
    let (devices, ram, scratchpad) = match cpu {
        Mips::Ps1 => (PS1_DEVICES, R3000_RAM, R3000_SCRATCHPAD),
        Mips::Iop | Mips::Generic => (IOP_DEVICES, R3000_RAM, R3000_SCRATCHPAD),
        Mips::Ee => (EE_DEVICES, EE_RAM, EE_SCRATCHPAD),
    };
    if devices.iter().cloned().flat_map(mirrors).any(touches) || (cpu != Mips::Ee && touches(CACHE_CONTROL)) {
        Region::Io
    } else if mirrors(ram).any(within) || within(scratchpad) {
        Region::Plain
    } else {
        Region::Other
    }
}
