//! Bytes to messages and back, one module per protocol. No I/O and no clock.

pub mod deci2;
pub mod gdb;
pub mod p2db;
pub mod pcsx;
pub mod psn00b;
pub mod rdp;
