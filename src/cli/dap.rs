//! `dap`: a debug adapter for editors.

use super::Outcome;

#[derive(clap::Args)]
pub struct Options {}

pub async fn run(_options: Options) -> Outcome {
    Err("not yet".into())
}
