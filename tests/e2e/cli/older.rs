//! The command line and the debug adapter against a server from before source-level debugging.

use std::process::Stdio;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::{PS2_DEMO, Ran, command};
use crate::harness::{Lab, in_time};

const NEW_METHODS: [&str; 6] =
    ["read_stack", "list_variables", "evaluate", "assign", "list_stops", "read_stop"];
const NEW_FIELDS: [&str; 6] = ["by", "out", "condition", "log", "skip", "once"];

/// The first release's answer to a request, if that release would have refused it.
fn refusal(request: &Value) -> Option<Value> {
    let method = request["method"].as_str()?;
    let (code, detail) = match NEW_FIELDS.iter().find(|&&field| request["params"].get(field).is_some()) {
        Some(field) => {
            ("bad_request", format!("{field}: unknown field `{field}`, expected `count` or `over`"))
        }
        None if NEW_METHODS.contains(&method) => {
            ("not_found", format!("there is no method {method:?}; the OpenAPI document lists them"))
        }
        None => return None,
    };
    Some(
        json!({ "jsonrpc": "2.0", "id": request["id"], "error": { "data": { "code": code, "detail": detail } } }),
    )
}

async fn head(stream: &mut BufReader<TcpStream>) -> String {
    let mut head = String::new();
    while stream.read_line(&mut head).await.unwrap_or(0) > 2 {}
    head
}

async fn carry(client: TcpStream, upstream: String) -> Option<()> {
    let mut client = BufReader::new(client);
    let mut server = BufReader::new(TcpStream::connect(upstream).await.ok()?);
    let request = head(&mut client).await;
    if !request.contains("/api/v1/ws") {
        // A connection that stayed open could become a WebSocket unseen.
        server.write_all(request.replacen("\r\n", "\r\nconnection: close\r\n", 1).as_bytes()).await.ok()?;
        return tokio::io::copy_bidirectional(&mut client, &mut server).await.ok().map(drop);
    }
    server.write_all(request.as_bytes()).await.ok()?;
    client.write_all(head(&mut server).await.as_bytes()).await.ok()?;
    let mut client = WebSocketStream::from_raw_socket(client, Role::Server, None).await;
    let mut server = WebSocketStream::from_raw_socket(server, Role::Client, None).await;
    loop {
        tokio::select! {
            message = client.next() => {
                let message = message?.ok()?;
                match refusal(&serde_json::from_slice(&message.clone().into_data()).unwrap_or_default()) {
                    Some(answer) => client.send(Message::text(answer.to_string())).await.ok()?,
                    None => server.send(message).await.ok()?,
                }
            }
            message = server.next() => match message?.ok()? {
                Message::Text(text) => client.send(Message::text(text.replace("\"kept\":", "\"unknown\":"))).await.ok()?,
                other => client.send(other).await.ok()?,
            },
        }
    }
}

/// The URL of a stand-in that passes on only what the first release knew.
async fn as_older(lab: &Lab) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let upstream = lab.url.replace("http://", "");
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(carry(stream, upstream.clone()));
        }
    });
    url
}

#[tokio::test]
async fn run_still_reports_a_crash_and_new_commands_say_what_is_missing() {
    let lab = Lab::ps2("").await;
    let url = as_older(&lab).await;
    let ran = Ran::of(command(&lab, "me", "run t").args([PS2_DEMO, "crash", "--url", &url])).await;
    let ran = ran.fails(70, "cannot read the stack: the server is an older decimux");
    assert!(ran.errors.contains("in crash+") && ran.errors.contains("\nsp "), "{ran:?}");
    for (line, missing) in [("backtrace t", "`read_stack`"), ("break t tick --once", "`once`")] {
        Ran::of(command(&lab, "me", line).args(["--url", &url])).await.fails(67, missing);
    }
}

#[tokio::test]
async fn an_editor_is_told_and_still_stops_at_lines_and_steps_by_them() {
    let lab = Lab::ps2("").await;
    let url = as_older(&lab).await;
    let mut adapter =
        command(&lab, "me", "dap").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = adapter.stdin.take().unwrap();
    let mut output = BufReader::new(adapter.stdout.take().unwrap());
    // Sends a request, and gives the first message afterwards that holds the text.
    let mut exchange = async |command: &str, arguments: Value, text: &str| {
        let body =
            json!({ "seq": 1, "type": "request", "command": command, "arguments": arguments }).to_string();
        input.write_all(format!("Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).await.unwrap();
        let finding = async {
            loop {
                let mut header = String::new();
                while output.read_line(&mut header).await.unwrap() > 2 {}
                let mut body = vec![0; header.split_once(':').unwrap().1.trim().parse().unwrap()];
                output.read_exact(&mut body).await.unwrap();
                if String::from_utf8_lossy(&body).contains(text) {
                    return serde_json::from_slice::<Value>(&body).unwrap()["body"].take();
                }
            }
        };
        in_time(text, finding).await
    };
    let thread = || json!({ "threadId": 1 });
    exchange("launch", json!({ "url": url, "target": "t", "program": PS2_DEMO }), "an older decimux").await;
    let set = json!({ "breakpoints": [{ "name": "add" }, { "name": "tick", "condition": "1" }] });
    let set = exchange("setFunctionBreakpoints", set, "verified").await;
    assert!(set["breakpoints"][1]["message"].as_str().unwrap().contains("`condition`"), "{set}");
    exchange("configurationDone", json!({}), "function breakpoint").await;
    let before = exchange("stackTrace", thread(), "stackFrames").await["stackFrames"][0].take();
    let scopes = exchange("scopes", json!({ "frameId": before["id"] }), "scopes").await;
    assert_eq!((&before["name"], &scopes["scopes"][0]["name"]), (&json!("add"), &json!("Registers")));
    exchange("next", thread(), "\"step\"").await;
    let after = exchange("stackTrace", thread(), "stackFrames").await["stackFrames"][0].take();
    assert_eq!(after["line"].as_u64(), before["line"].as_u64().map(|line| line + 1));
}
