//! A debugger's bytes on a stream.

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use super::stream::{LONGEST_PIECE, Stream};

/// The end for a front or a client, and the end to `carry`.
pub fn pipe() -> (DuplexStream, DuplexStream) {
    tokio::io::duplex(LONGEST_PIECE)
}

/// Copies both ways until both have ended or one fails, and then closes the stream and the pipe.
pub async fn carry(mut stream: Stream, pipe: DuplexStream) {
    let link = stream.link().clone();
    let (mut from_pipe, mut to_pipe) = tokio::io::split(pipe);
    let inward = async {
        loop {
            let bytes = stream.input.next().await.ok()?;
            if bytes.is_empty() {
                return to_pipe.shutdown().await.ok();
            }
            to_pipe.write_all(&bytes).await.ok()?;
        }
    };
    let outward = async {
        let mut buffer = BytesMut::new();
        loop {
            buffer.reserve(LONGEST_PIECE / 2);
            let length = from_pipe.read_buf(&mut buffer).await.unwrap_or(0);
            // When this fails, what the other end said last is still to be passed on.
            if stream.output.send(buffer.split().freeze()).await.is_err() || length == 0 {
                return Ok(());
            }
        }
    };
    let both = async { tokio::try_join!(async { inward.await.ok_or(()) }, outward) };
    tokio::select! { _ = both => {}, () = link.ended() => {} }
}
