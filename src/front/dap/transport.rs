//! The Debug Adapter Protocol's messages: a `Content-Length` header, then JSON.

use std::io::{self, Write};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

use crate::client::Result;

/// Room for a write of several megabytes of memory.
const LONGEST_MESSAGE: usize = 32 << 20;
const LONGEST_HEADER: u64 = 1024;

/// The protocol's word for the failure of a request that was given up.
pub const CANCELLED: &str = "cancelled";

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Request {
    pub seq: i64,
    pub command: String,
    pub arguments: Value,
}

fn invalid(what: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "the input is not the Debug Adapter Protocol ({what}); let an editor start this command"
    ))
}

/// `None` at the end of the input.
pub async fn receive(input: &mut (impl AsyncBufRead + Unpin)) -> io::Result<Option<Request>> {
    let mut length = None;
    loop {
        let mut line = String::new();
        if input.take(LONGEST_HEADER).read_line(&mut line).await? == 0 {
            return Ok(None);
        }
        match (line.split_once(':'), length) {
            (Some((name, value)), _) if name.eq_ignore_ascii_case("content-length") => {
                let number = value.trim().parse().ok().filter(|&length| length <= LONGEST_MESSAGE);
                length =
                    Some(number.ok_or_else(|| invalid(format!("a length is at most {LONGEST_MESSAGE}")))?);
            }
            (Some(_), _) => {}
            (None, Some(length)) if line.trim().is_empty() => {
                let mut body = vec![0; length];
                input.read_exact(&mut body).await?;
                return serde_json::from_slice(&body).map(Some).map_err(invalid);
            }
            (None, _) => return Err(invalid("a message starts with Content-Length")),
        }
    }
}

/// Standard output.
#[derive(Default)]
pub struct Editor {
    seq: u64,
    /// While a request is handled, events wait here: editors expect its response first.
    held: Option<Vec<Value>>,
    /// It has said that it can show progress.
    pub shows_progress: bool,
}

impl Editor {
    fn send(&mut self, mut message: Value) {
        self.seq += 1;
        message["seq"] = self.seq.into();
        let text = message.to_string();
        let mut output = io::stdout().lock();
        // An editor that has gone also closes our input, which ends the session.
        let _ = write!(output, "Content-Length: {}\r\n\r\n{text}", text.len()).and_then(|()| output.flush());
    }

    pub fn event(&mut self, name: &str, body: Value) {
        let event = json!({ "type": "event", "event": name, "body": without_nulls(body) });
        match &mut self.held {
            Some(held) => held.push(event),
            None => self.send(event),
        }
    }

    /// A line in the debug console.
    pub fn say(&mut self, text: impl std::fmt::Display) {
        self.event("output", json!({ "category": "console", "output": format!("{text}\n") }));
    }

    /// The same, and editors may also show it as a notification.
    pub fn alert(&mut self, text: impl std::fmt::Display) {
        self.event("output", json!({ "category": "important", "output": format!("{text}\n") }));
    }

    pub fn begin_request(&mut self) {
        self.held = Some(Vec::new());
    }

    pub fn respond(&mut self, request: &Request, outcome: Result<Value>) {
        let mut response = json!({
            "type": "response", "request_seq": request.seq, "command": request.command, "success": outcome.is_ok(),
        });
        response["body"] = outcome.map(without_nulls).unwrap_or_else(|error| {
            response["message"] = error.to_string().into();
            // Editors ask for much that the user never sees, and those failures should not pop up.
            let is_the_users =
                ["launch", "attach", "restart", "continue", "pause", "next", "stepIn", "stepOut"];
            let shown = is_the_users.contains(&request.command.as_str()) && error.to_string() != CANCELLED;
            // As a variable, so that braces in it are not taken for one.
            let variables = json!({ "_detail": error.to_string() });
            json!({ "error": { "id": 1, "format": "{_detail}", "variables": variables, "showUser": shown } })
        });
        self.send(response);
        self.end_request();
    }

    /// Lets events through again. A request that goes on in the background is answered later.
    pub fn end_request(&mut self) {
        self.held.take().into_iter().flatten().for_each(|event| self.send(event));
    }
}

/// The protocol leaves out what is absent, except for the id of data that cannot be watched.
fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            let present = fields.into_iter().filter(|(key, value)| !value.is_null() || key == "dataId");
            present.map(|(key, value)| (key, without_nulls(value))).collect()
        }
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        other => other,
    }
}
