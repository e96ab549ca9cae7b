//! The plain byte-stream fronts of a target, on a TCP port or on any other stream.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

use crate::link::tune_socket;
use crate::model::{Caller, Door};
use crate::target::Target;

/// After a failed accept, which usually means that the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// Who is behind a stream.
#[derive(Clone)]
pub struct Visitor {
    pub caller: Caller,
    /// Nobody has vouched for the name, so a DECI2 client may give its own.
    pub may_name_itself: bool,
}

/// Serves one connection until it ends.
pub async fn serve(
    door: &Door,
    stream: impl Stream,
    target: Arc<Target>,
    visitor: Visitor,
) -> io::Result<()> {
    match door {
        Door::Deci2 => super::deci2::serve(stream, target, visitor).await,
        Door::Gdb { core } => super::gdb::serve(stream, target, core, visitor.caller).await,
        Door::Console => super::console::serve(stream, target, visitor.caller).await,
    }
}

pub async fn listen(listener: TcpListener, door: Door, target: Arc<Target>, visitor: Visitor) {
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let (door, target, visitor) = (door.clone(), target.clone(), visitor.clone());
        tokio::spawn(async move {
            if let Err(error) = async {
                tune_socket(&stream)?;
                serve(&door, stream, target, visitor).await
            }
            .await
            {
                tracing::info!(%peer, ?door, %error, "a connection failed");
            }
        });
    }
}
