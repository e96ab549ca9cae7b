//! Tests that use the built `decimux` as its users do. They are one binary, so they link once.

mod harness;

mod api;
mod auth;
mod capture;
mod cli;
mod conformance;
mod console_port;
mod dap;
mod deci2_link;
mod deci2_port;
mod deploy;
mod farm;
mod faults;
mod gdb;
mod gdb_target;
mod hooks;
mod host_files;
mod limits;
mod locks;
mod p2db;
mod page;
mod pcsx;
mod programs;
mod ps2;
mod psn00b;
mod rdp;
mod reload;
mod rfc2217;
mod sharing;
mod store;
mod tls;
mod tunnels;
