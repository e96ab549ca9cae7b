//! Bytes to messages and back, one module per protocol. No I/O and no clock.

pub mod deci2;
