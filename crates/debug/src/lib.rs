//! Executables and their debug information. This code is handed memory and registers, and does no I/O.
//!
//! This crate is internal to decimux, and its interface may change in any release.

mod machine;
pub mod program;
mod sections;
pub mod source;
pub mod stepping;
pub mod unwind;

pub use self::machine::{Context, Machine};
