//! Tests that use the built `decimux` as its users do. They are one binary, so they link once.

mod harness;

mod api;
mod capture;
mod cli;
mod conformance;
mod console_port;
mod deci2_link;
mod deci2_port;
mod gdb;
mod host_files;
mod locks;
mod p2db;
mod page;
mod pcsx;
mod programs;
mod ps2;
mod psn00b;
mod rdp;
mod rfc2217;
mod sharing;
mod tunnels;
