//! Targets of other nodes, behind the same handle as local ones.

use std::io;
use std::sync::Arc;

use crate::config::FarmConfig;
use crate::target::Hub;

pub struct Farm {}

impl Farm {
    /// Does not wait for the broker.
    pub async fn start(_config: FarmConfig, _hub: Arc<Hub>) -> io::Result<Self> {
        Ok(Self {})
    }

    pub async fn close(self) {}
}
