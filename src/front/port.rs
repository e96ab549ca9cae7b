//! The plain byte-stream fronts of a target, on a TCP port or on any other stream.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

use crate::link::tune_socket;
use crate::model::Door;
use crate::target::{Handle, Visitor};

/// After a failed accept, which usually means that the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// Serves one connection until it ends.
pub async fn serve(door: &Door, mut stream: impl Stream, target: Handle, visitor: Visitor) -> io::Result<()> {
    let target = match target {
        Handle::Local(target) => target,
        // The front runs beside the cable, so its requests need no round trips of their own.
        Handle::Remote(target) => {
            let mut far = target.open(door, &visitor).await.map_err(io::Error::other)?;
            return tokio::io::copy_bidirectional(&mut stream, &mut far).await.map(drop);
        }
    };
    match door {
        Door::Deci2 => super::deci2::serve(stream, target, visitor).await,
        Door::Gdb { core } => super::gdb::serve(stream, target, core, visitor.caller).await,
        Door::Console => super::console::serve(stream, target, visitor.caller).await,
    }
}

pub async fn listen(listener: TcpListener, door: Door, target: Handle, visitor: Visitor) {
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
