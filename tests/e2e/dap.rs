//! `decimux dap` with input that no editor sends. `tests/dap` has the sessions.

use std::process::{Output, Stdio};

use tokio::io::AsyncWriteExt;

use crate::harness::{decimux, in_time};

async fn adapter(input: &str) -> Output {
    let mut command = decimux();
    command.arg("dap").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).await.unwrap();
    in_time("the adapter to end", child.wait_with_output()).await.unwrap()
}

#[tokio::test]
async fn what_is_not_the_protocol_ends_the_adapter_with_a_reason() {
    for input in ["hello\n", "Content-Length: 99999999999\r\n\r\n", "Content-Length: 2\r\n\r\n{["] {
        let output = adapter(input).await;
        assert!(String::from_utf8_lossy(&output.stderr).contains("let an editor start"), "{output:?}");
        assert!(!output.status.success() && output.stdout.is_empty(), "{output:?}");
    }
}

#[tokio::test]
async fn a_request_out_of_order_is_refused_and_the_next_is_served() {
    let request = |command: &str| {
        let body = format!(r#"{{"seq":1,"type":"request","command":"{command}"}}"#);
        format!("Content-Length: {}\r\n\r\n{body}", body.len())
    };
    let output = adapter(&(request("threads") + &request("initialize"))).await;
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        text.contains("needs a launch or an attach") && text.contains("supportsDisassembleRequest"),
        "{text}"
    );
    assert!(output.status.success());
}
