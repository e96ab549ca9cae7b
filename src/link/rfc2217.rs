//! A serial port behind a terminal server.

use std::io;

use super::Transport;

pub(super) async fn connect(_host: &str, _baud: u32) -> io::Result<Box<dyn Transport>> {
    Err(io::ErrorKind::Unsupported.into())
}
