//! Recordings of a target's link.

use crate::link::{Direction, Tap};
use crate::model::{CaptureStatus, Error, Result, StartCapture};

pub struct Recorder {}

impl Recorder {
    pub fn new(_target: &str, _protocol: &'static str) -> Self {
        Self {}
    }

    pub fn start(&self, _request: &StartCapture) -> Result<CaptureStatus> {
        Err(Error::unsupported("no capture"))
    }

    pub fn stop(&self) -> Result<CaptureStatus> {
        Err(Error::unsupported("no capture"))
    }

    pub fn status(&self) -> CaptureStatus {
        CaptureStatus::default()
    }

    /// The link has been opened anew, so a message that was cut off will not go on.
    pub fn link_opened(&self) {}

    pub async fn pcapng(&self) -> Result<bytes::Bytes> {
        Err(Error::unsupported("no capture"))
    }
}

impl Tap for Recorder {
    fn passed(&self, _direction: Direction, _bytes: &[u8]) {}
}
