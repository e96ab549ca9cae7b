//! The commands that use a server through its public API.

use super::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {}

pub async fn run(command: Command) -> Outcome {
    match command {}
}
