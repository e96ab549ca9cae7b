//! mips.
