//! The ways in. Each decodes, says who is asking, and calls the target's handle.

mod console;
pub mod dap;
pub mod deci2;
mod gdb;
pub mod http;
pub mod port;
