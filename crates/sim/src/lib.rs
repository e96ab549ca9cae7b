//! Simulated targets that speak the real wire protocols and really execute code.
//!
//! This crate is internal to decimux, and its interface may change in any release.

pub mod mips;
pub mod p2db;
pub mod pcsx;
mod port;
mod ps1;
pub mod ps2;
pub mod psn00b;
pub mod rdp;

pub use port::{Port, Stream};

/// The program that a simulator runs at power-on.
pub struct Demo {
    pub elf: &'static [u8],
    /// Name and text of each source file.
    pub sources: &'static [(&'static str, &'static str)],
}
