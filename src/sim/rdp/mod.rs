//! The simulated rdp target.

use super::{Demo, Port};

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Options {}

pub const DEMO: Demo = Demo { elf: &[], sources: &[] };

pub async fn run(_port: Port, _options: Options) -> std::io::Result<()> {
    unimplemented!()
}
