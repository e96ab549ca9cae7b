//! JSON-RPC 2.0 over a WebSocket. Requests run side by side, and end when the socket does.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, Utf8Bytes, WebSocket, WebSocketUpgrade};
use axum::extract::{Extension, State};
use axum::response::Response;
use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all, ready};
use futures_util::{FutureExt, SinkExt};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;

use super::Api;
use super::operation::{Invocation, Params, parse, to_json};
use super::socket::Pulse;
use super::visit::Visit;
use crate::auth::Credential;
use crate::events::Logged;
use crate::model::{Caller, Count, Error, ErrorCode, Event, Method, Result, Role, Subscribe, Subscribed};
use crate::target::Attending;

/// Room for a 32 MiB program in Base64.
const LONGEST_MESSAGE: usize = 48 << 20;
/// A viewer has nothing to upload.
const LONGEST_VIEWER_MESSAGE: usize = 1 << 20;
const MOST_UNDERWAY: usize = 1024;
/// The bytes that one socket may have read and not yet taken, so that a stalled one stays cheap.
const READ_BUDGET: u32 = 32 << 20;
/// More than there are types. Every event is compared with each.
const MOST_EXCLUDED: usize = 64;
/// Events sent in one write.
const EVENT_BATCH: usize = 256;

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;

/// A response, unless the request was a notification; and its share of the read budget.
type Answer = (Option<String>, Option<OwnedSemaphorePermit>);

struct Subscription {
    /// `None` for all.
    targets: Option<BTreeSet<String>>,
    exclude: Vec<String>,
    after: u64,
    _attending: Vec<Attending>,
}

struct Peer {
    api: Arc<Api>,
    caller: Caller,
    subscription: Option<Subscription>,
    budget: Arc<Semaphore>,
    underway: JoinSet<(Option<String>, Vec<OwnedSemaphorePermit>)>,
}

pub async fn upgrade(
    State(api): State<Arc<Api>>,
    Extension(visit): Extension<Visit>,
    Extension(credential): Extension<Credential>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response> {
    let longest =
        if credential.caller.role < Role::Operator { LONGEST_VIEWER_MESSAGE } else { LONGEST_MESSAGE };
    let mut peer = Peer {
        api: api.clone(),
        caller: credential.caller.clone(),
        subscription: None,
        budget: Arc::new(Semaphore::new(READ_BUDGET as usize)),
        underway: JoinSet::new(),
    };
    let pulse = Pulse::new(&visit);
    api.open_socket(upgrade, credential, longest, |socket| {
        Box::pin(async move { peer.run(socket, pulse).await })
    })
}

fn notification(event: &Event) -> Bytes {
    json!({ "jsonrpc": "2.0", "method": "event", "params": event }).to_string().into()
}

fn failure(id: &Value, code: i32, error: &Error) -> String {
    json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": error.detail, "data": error } })
        .to_string()
}

fn response(id: &Value, result: Result<Box<RawValue>>) -> String {
    match result {
        Ok(result) => format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{}}}"#, result.get()),
        Err(error) if error.code == ErrorCode::BadRequest => failure(id, INVALID_PARAMS, &error),
        Err(error) => failure(id, error.code.http_status().into(), &error),
    }
}

async fn next_events(
    api: &Api,
    caller: &Caller,
    subscription: Option<&mut Subscription>,
) -> Option<Vec<Arc<Logged>>> {
    let Subscription { targets, exclude, after, .. } = subscription?;
    let shown =
        |name: &str| targets.as_ref().is_none_or(|names| names.contains(name)) && api.hub.shows(caller, name);
    Some(api.hub.events().next(after, EVENT_BATCH, |event| event.is_wanted(shown, exclude)).await)
}

impl Peer {
    async fn run(&mut self, socket: &mut WebSocket, pulse: Pulse) -> Result<(), axum::Error> {
        let mut pings = pulse.interval();
        loop {
            tokio::select! {
                message = socket.recv() => {
                    pulse.heard();
                    let answer = match message.transpose()? {
                        Some(Message::Text(text)) => self.take(text.as_bytes()).await,
                        Some(Message::Binary(bytes)) => self.take(&bytes).await,
                        Some(_) => None,
                        None => return Ok(()),
                    };
                    if let Some(answer) = answer {
                        socket.send(answer.into()).await?;
                    }
                }
                Some(finished) = self.underway.join_next() => {
                    if let Ok((Some(answer), _budget)) = finished {
                        socket.send(answer.into()).await?;
                    }
                }
                Some(events) = next_events(&self.api, &self.caller, self.subscription.as_mut()) => {
                    for text in events.iter().filter_map(|logged| Utf8Bytes::try_from(logged.encoded(notification)).ok()) {
                        socket.feed(Message::Text(text)).await?;
                    }
                    socket.flush().await?;
                }
                _ = pings.tick() => socket.send(pulse.ping()?).await?,
            }
        }
    }

    /// Starts a request or a batch. Returns the response if it is known already, as that of a
    /// subscription is: it must go before the first event.
    async fn take(&mut self, message: &[u8]) -> Option<String> {
        let (requests, is_batch) = match serde_json::from_slice(message) {
            Ok(Value::Array(batch)) if (1..=MOST_UNDERWAY).contains(&batch.len()) => (batch, true),
            Ok(single) => (vec![single], false),
            Err(error) => {
                return Some(failure(
                    &Value::Null,
                    PARSE_ERROR,
                    &Error::bad_request(format!("not JSON: {error}")),
                ));
            }
        };
        let room = self.api.room_for(message.len());
        let refusal = room.as_ref().err();
        let mut started = Vec::new();
        for request in requests {
            started.push(self.start(request, refusal).await);
        }
        let mut all = Box::pin(async move {
            let _room = room;
            let (responses, budget): (Vec<_>, Vec<_>) = join_all(started).await.into_iter().unzip();
            let mut responses: Vec<String> = responses.into_iter().flatten().collect();
            let text = if is_batch && !responses.is_empty() {
                Some(format!("[{}]", responses.join(",")))
            } else {
                responses.pop()
            };
            (text, budget.into_iter().flatten().collect())
        });
        // Polling here also queues requests for the wire in the order in which they were sent.
        match (&mut all).now_or_never() {
            Some((text, _)) => text,
            None => {
                self.underway.spawn(all);
                None
            }
        }
    }

    async fn start(&mut self, mut request: Value, refusal: Option<&Error>) -> BoxFuture<'static, Answer> {
        let id = request.as_object_mut().and_then(|request| request.remove("id"));
        let params = request.get_mut("params").map(Value::take).unwrap_or_default();
        let refuse = |code, error| ready((id.as_ref().map(|id| failure(id, code, &error)), None)).boxed();
        let (Some("2.0"), Some(method)) = (request["jsonrpc"].as_str(), request["method"].as_str()) else {
            let error = Error::bad_request(r#"a request is an object with "jsonrpc": "2.0" and a "method""#);
            return ready((Some(failure(&id.unwrap_or_default(), INVALID_REQUEST, &error)), None)).boxed();
        };
        if let Some(error) = refusal {
            return refuse(error.code.http_status().into(), error.clone());
        }
        let mut params = match params {
            Value::Object(params) => params,
            Value::Null => Params::new(),
            _ => return refuse(INVALID_PARAMS, Error::bad_request("params must be an object")),
        };
        if method == Subscribe::NAME {
            let result = async { self.subscribe(parse(params)?).await }.await;
            return ready((id.map(|id| response(&id, result)), None)).boxed();
        }
        let Some(run) = self
            .api
            .operations
            .iter()
            .find(|operation| operation.name == method)
            .map(|operation| operation.rpc)
        else {
            return refuse(
                METHOD_NOT_FOUND,
                Error::not_found(format!("there is no method {method:?}; the OpenAPI document lists them")),
            );
        };
        let call = self.invocation(&mut params);
        let length =
            params.get("length").and_then(|length| serde_json::from_value::<Count>(length.clone()).ok());
        let budget =
            self.budget.clone().acquire_many_owned(length.map_or(0, |length| length.0.min(READ_BUDGET)));
        Box::pin(async move {
            let budget = budget.await.ok();
            let result = async { run(call?, params).await }.await;
            (id.map(|id| response(&id, result)), budget)
        })
    }

    /// Takes out of the parameters what REST has in its path and headers.
    fn invocation(&self, params: &mut Params) -> Result<Invocation> {
        if self.underway.len() >= MOST_UNDERWAY {
            return Err(Error::busy(format!(
                "{MOST_UNDERWAY} requests are under way on this socket; wait for their answers"
            )));
        }
        let mut take = |key| match params.remove(key) {
            Some(Value::String(text)) => Ok(Some(text)),
            Some(Value::Null) | None => Ok(None),
            Some(_) => Err(Error::bad_request(format!("{key} must be a string"))),
        };
        let fence = take("lock")?.map(Into::into).or_else(|| self.caller.fence.clone());
        Ok(Invocation {
            api: self.api.clone(),
            caller: Caller { fence, ..self.caller.clone() },
            target: take("target")?,
            core: take("core")?,
        })
    }

    /// Replaces any earlier subscription.
    async fn subscribe(&mut self, request: Subscribe) -> Result<Box<RawValue>> {
        let exclude = request.exclude;
        if exclude.len() > MOST_EXCLUDED {
            return Err(Error::too_large(format!("exclude names at most {MOST_EXCLUDED} types")));
        }
        let targets = request.targets.map(BTreeSet::from_iter);
        let named: Vec<_> = targets
            .iter()
            .flatten()
            .map(|name| self.api.hub.target(&self.caller, name))
            .collect::<Result<_>>()?;
        let mut attending: Vec<_> =
            named.iter().map(|target| target.attend(&self.caller, "websocket")).collect();
        let (following, after) = self.api.hub.follow(targets.as_ref(), request.after).await;
        attending.push(following);
        self.subscription = Some(Subscription { targets, exclude, after, _attending: attending });
        to_json(&Subscribed { seq: after })
    }
}
