//! JSON-RPC over one WebSocket, with any number of calls under way.

use std::collections::HashMap;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Map, Value, json};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_tungstenite::tungstenite::Message;

use super::http::{Http, Socket};
use super::{Error, Result};

/// Callers beyond this many wait for their turn to be sent.
const QUEUE: usize = 64;

type Params = Map<String, Value>;

struct Call {
    method: &'static str,
    params: Params,
    answer: oneshot::Sender<Result<Value>>,
}

#[derive(Default)]
pub struct Rpc {
    calls: Mutex<Option<mpsc::Sender<Call>>>,
}

/// Leaves out what is not given, so that an older server sees no field that it does not know.
pub fn params(request: &impl serde::Serialize) -> Result<Params> {
    let json = serde_json::to_value(request).and_then(serde_json::from_value::<Params>);
    let mut params = json.map_err(|error| Error::Setup(error.to_string()))?;
    params.retain(|_, value| !value.is_null());
    Ok(params)
}

pub async fn open(http: &Http) -> Result<Socket> {
    http.socket(http.request(reqwest::Method::GET, &["ws"])).await
}

pub fn request(id: u64, method: &str, params: Params) -> Message {
    Message::text(json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params }).to_string())
}

/// The next response or notification. Cancel-safe.
pub async fn receive(
    socket: &mut (impl StreamExt<Item = <Socket as futures_util::Stream>::Item> + Unpin),
) -> Result<Value> {
    loop {
        match socket.next().await {
            Some(Ok(Message::Text(text))) => {
                return serde_json::from_str(&text).map_err(Error::unintelligible);
            }
            Some(Ok(Message::Close(_))) | None => return Err(Error::closed()),
            Some(Ok(_)) => {}
            Some(Err(error)) => return Err(Error::broken(&error)),
        }
    }
}

pub fn outcome(mut response: Value) -> Result<Value> {
    match response.get_mut("result") {
        Some(result) => Ok(result.take()),
        None => {
            let error = &response["error"];
            Err(Error::from_problem(&error["data"]).unwrap_or_else(|| Error::unintelligible(error)))
        }
    }
}

impl Rpc {
    pub async fn call(&self, http: &Http, method: &'static str, params: Params) -> Result<Value> {
        let (answer, answered) = oneshot::channel();
        {
            let mut current = self.calls.lock().await;
            let calls = match current.take().filter(|calls| !calls.is_closed()) {
                Some(calls) => calls,
                None => {
                    let (calls, queue) = mpsc::channel(QUEUE);
                    tokio::spawn(serve(open(http).await?, queue));
                    calls
                }
            };
            current.insert(calls).send(Call { method, params, answer }).await.map_err(|_| Error::closed())?;
        }
        answered.await.map_err(|_| Error::closed())?.map_err(Error::or_outdated)
    }

    /// Closes the socket. The next call opens another.
    pub async fn hang_up(&self) {
        self.calls.lock().await.take();
    }
}

/// Ends, and so cancels what is under way on the server, when the last client is dropped.
async fn serve(socket: Socket, mut queue: mpsc::Receiver<Call>) {
    let (mut sink, mut stream) = socket.split();
    let waiting = parking_lot::Mutex::new(HashMap::new());
    // Apart, because the server may not read while it has a long answer to send.
    let sending = async {
        let mut id = 0;
        while let Some(Call { method, params, answer }) = queue.recv().await {
            id += 1;
            waiting.lock().insert(id, answer);
            sink.send(request(id, method, params)).await.map_err(|error| Error::broken(&error))?;
        }
        Ok(())
    };
    let receiving = async {
        loop {
            let response = receive(&mut stream).await?;
            if let Some(answer) = response["id"].as_u64().and_then(|id| waiting.lock().remove(&id)) {
                let _ = answer.send(outcome(response));
            }
        }
    };
    let ended: Result<()> = tokio::select! { ended = sending => ended, ended = receiving => ended };
    if let Err(error) = ended {
        for answer in waiting.into_inner().into_values() {
            let _ = answer.send(Err(error.clone()));
        }
    }
}
