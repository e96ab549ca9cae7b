//! The commands that use a server through its public API.

mod aim;
mod failure;
mod output;
mod signals;
mod tunnels;

use std::process::ExitCode;

use super::Outcome;
use aim::Aim;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Open a target's DECI2, GDB and console ports on this machine, as you
    Forward(tunnels::Forward),
    /// Be GDB's pipe to a core: target remote | decimux gdb TARGET
    Gdb(Aim),
}

pub async fn run(command: Command) -> Outcome {
    let outcome = match command {
        Command::Forward(options) => tunnels::forward(options).await,
        Command::Gdb(aim) => tunnels::gdb(aim).await,
    };
    let Err(failure) = outcome else { return Ok(ExitCode::SUCCESS) };
    if !failure.message.is_empty() {
        output::remark(&failure.message);
    }
    Ok(failure.status.into())
}
