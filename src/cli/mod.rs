//! The command line.

mod admin;
mod check;
mod client;
mod dap;
mod demo;
mod devices;
mod serve;
mod sim;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

type Outcome = Result<ExitCode, Box<dyn std::error::Error>>;

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve simulated targets, with nothing to set up
    Demo(demo::Options),
    /// Serve the targets of a config file
    Serve(serve::Options),
    /// Check a config file and its devices, without touching them
    Check(serve::Options),
    /// List this machine's serial devices by their stable names
    Ports,
    /// Add, list and revoke tokens
    Token(admin::TokenOptions),
    /// Have a server read its config file again
    Reload(admin::Remote),
    /// Run one simulated target
    Sim(sim::Options),
    /// Serve an editor as its debug adapter, on standard input and output
    Dap(dap::Options),
    #[command(flatten)]
    Client(Box<client::Command>),
}

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let filter =
        EnvFilter::try_from_env("DECIMUX_LOG").unwrap_or_else(|_| EnvFilter::new("info,async_nats=off"));
    tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(std::io::stderr).init();
    run(arguments.command).unwrap_or_else(|error| {
        eprintln!("decimux: {error}");
        ExitCode::FAILURE
    })
}

/// One thread: a request then passes from front to link and back without waking another.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

fn run(command: Command) -> Outcome {
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Demo(options) => demo::run(options).await,
            Command::Serve(options) => serve::run(options).await,
            Command::Check(options) => check::check(&options),
            Command::Ports => check::ports(),
            Command::Token(options) => admin::token(options).await,
            Command::Reload(options) => admin::reload(options).await,
            Command::Client(command) => client::run(*command).await,
            Command::Dap(options) => dap::run(options).await,
            Command::Sim(options) => sim::run(options).await,
        }
    });
    // A read of standard input would otherwise keep the process alive.
    runtime.shutdown_background();
    outcome
}
