//! A target's DECI2, GDB or console port, carried in a WebSocket's binary messages as the calling user.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Path, RawQuery, State};
use axum::http::HeaderMap;
use axum::response::Response;
use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use super::Api;
use super::ws::{PING_INTERVAL, accept};
use crate::front::port;
use crate::model::{Door, Error, GetTarget, Result};
use crate::target::Visitor;

/// One whole DECI2 packet each way.
const BUFFER: usize = 64 << 10;
const LONGEST_MESSAGE: usize = 1 << 20;

pub async fn upgrade(
    State(api): State<Arc<Api>>,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response> {
    let query: HashMap<_, _> = form_urlencoded::parse(query.as_deref().unwrap_or("").as_bytes()).collect();
    let caller = api.identify(&headers, None)?;
    let (target, core) = (api.hub.target(&caller, &name)?, query.get("core").map(|core| &**core));
    // This also refuses an unknown core and a stale lock while an error can still be told.
    let status = target.ask(&caller, core, GetTarget {}).await?;
    let door = match query.get("kind").map(|kind| &**kind) {
        Some("deci2") => Door::Deci2,
        Some("console") => Door::Console,
        Some("gdb") => Door::Gdb {
            core: core.or(status.cores.first().map(|core| &*core.name)).unwrap_or_default().to_owned(),
        },
        _ => return Err(Error::bad_request("kind must be deci2, gdb or console")),
    };
    Ok(accept(upgrade, LONGEST_MESSAGE)?.on_upgrade(async move |socket| {
        let (ours, theirs) = tokio::io::duplex(BUFFER);
        let serving = port::serve(&door, theirs, target, Visitor { caller, claim_suffix: None });
        if let (Err(error), ()) = tokio::join!(serving, carry(socket, ours)) {
            tracing::info!(%door, %error, "a tunnel failed");
        }
    }))
}

/// Ends when either side does, and so closes the other.
async fn carry(socket: WebSocket, stream: DuplexStream) {
    let (mut to_client, mut from_client) = socket.split();
    let (mut from_front, mut to_front) = tokio::io::split(stream);
    let inward = async {
        while let Some(Ok(message)) = from_client.next().await {
            if matches!(message, Message::Binary(_) | Message::Text(_))
                && to_front.write_all(&message.into_data()).await.is_err()
            {
                // The front has ended. Its last words are still to be sent.
                std::future::pending::<()>().await;
            }
        }
    };
    let outward = async {
        let mut buffer = BytesMut::new();
        loop {
            buffer.reserve(BUFFER);
            let message = match tokio::time::timeout(PING_INTERVAL, from_front.read_buf(&mut buffer)).await {
                Err(_) => Message::Ping(Default::default()),
                Ok(Ok(1..)) => Message::Binary(buffer.split().freeze()),
                Ok(_) => return to_client.close().await,
            };
            to_client.send(message).await?;
        }
    };
    tokio::select! { () = inward => {}, _ = outward => {} }
}
