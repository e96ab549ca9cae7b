//! A GDB server for one core.

use std::io;
use std::sync::Arc;

use super::port::Stream;
use crate::model::Caller;
use crate::target::Target;

pub async fn serve(
    _stream: impl Stream,
    _target: Arc<Target>,
    _core: &str,
    _caller: Caller,
) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
