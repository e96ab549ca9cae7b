//! A debug proxy that lets a team share scarce targets.
//!
//! The stable interfaces are the command line, the config file and the network API. The library
//! exists only to be started.

mod arch;
mod auth;
mod capture;
mod cli;
mod client;
mod config;
mod driver;
mod events;
mod farm;
mod front;
mod hostfs;
mod link;
mod model;
mod program;
mod server;
mod sim;
mod store;
mod target;
mod wire;

/// Runs the `decimux` command with this process's arguments.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
