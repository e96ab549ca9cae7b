//! Recording a link, and decoding the recording.

use serde_json::{Value, json};

use crate::cli::cli;
use crate::harness::{Lab, eventually};

/// Records a read of `address`, and gives the text of every message.
async fn decoded_read(protocol: &str, keys: &str, address: &str) -> String {
    let listen: &[_] = if matches!(protocol, "deci2" | "pcsx") { &["--listen", "127.0.0.1:0"] } else { &[] };
    let lab = Lab::start(&[&[protocol], listen].concat(), &format!("protocol = '{protocol}'\n{keys}")).await;
    // A cog cannot be halted, and stops by itself.
    cli(&lab, "me", "halt t").await;
    let state = async || lab.user("me").get("/targets/t").await.ok()["cores"][0]["state"].clone();
    eventually("a stopped core", async || (state().await == "stopped").then_some(())).await;
    for line in
        ["capture start t", &format!("read t {address} 4 --fresh"), "capture stop t", "capture save t"]
    {
        cli(&lab, "me", line).await.ok();
    }
    cli(&lab, "me", "decode t.pcapng --full").await.ok()
}

#[track_caller]
fn assert_in_order(text: &str, request: &str, reply: &str) {
    assert!(text.split_once(request).is_some_and(|(_, rest)| rest.contains(reply)), "{text}");
}

#[tokio::test]
async fn deci2_is_decoded() {
    let text = decoded_read("deci2", "peer = 'target'", "0x100000").await;
    assert_in_order(&text, "-> t H>E 0x0230 cpu 0 Read", "<- t E>H 0x0230 cpu 0 Read");
}

#[tokio::test]
async fn psn00b_is_decoded() {
    assert_in_order(
        &decoded_read("psn00b", "", "0x80010000").await,
        "address: 80010000",
        "<- t Data 1f801d3c",
    );
}

#[tokio::test]
async fn pcsx_is_decoded() {
    assert_in_order(
        &decoded_read("pcsx", "", "0x80010000").await,
        "-> t \"130 00000004@80010000\"",
        "}) 1f801d3c",
    );
}

#[tokio::test]
async fn rdp_is_decoded() {
    assert_in_order(
        &decoded_read("rdp", "", "0x8000").await,
        "Read { address: 8000",
        "<- t Return ok 08d09fe5",
    );
}

#[tokio::test]
async fn p2db_is_decoded() {
    assert_in_order(&decoded_read("p2db", "", "0x400").await, "-> t cog0 ReadHub(400)", "<- t cog0 Hub(");
}

#[tokio::test]
async fn a_recording_stays_within_its_size_and_a_cut_file_is_still_read() {
    let lab = Lab::ps2("").await;
    let api = lab.user("me");
    api.get("/targets/t/capture").await.fails(404, "not_found");
    api.post("/targets/t/capture/start", json!({ "max_bytes": 1 })).await.fails(400, "bad_request");
    api.post("/targets/t/capture/start", json!({ "max_bytes": 65536 })).await.ok();
    api.post("/targets/t/capture/start", json!({})).await.fails(409, "wrong_state");
    api.get("/targets/t/cores/ee/memory?address=0x400000&length=500000").await.bytes();
    api.get("/targets/t/cores/ee/memory?address=0x123450&length=16").await.bytes();
    api.get("/targets/t/cores/ee/memory?address=0&length=16").await.bytes();
    assert!(api.post("/targets/t/capture/stop", json!({})).await.ok()["dropped_packets"].as_u64() > Some(0));
    let file = api.get("/targets/t/capture").await.bytes();
    assert!(file.len() <= 65536 && file.starts_with(b"\x0a\x0d\x0d\x0a"));

    std::fs::write(lab.path().join("cut"), &file[..file.len() - 5]).unwrap();
    let ran = cli(&lab, "me", "decode cut --json").await.fails(1, "damaged or cut short");
    let lines: Vec<Value> = ran.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines[0]["comment"].as_str().unwrap().contains("dropped"));
    assert!(lines.iter().any(|line| line["decoded"] == true && line["text"].to_string().contains("123450")));
    cli(&lab, "me", "decode decimux.toml").await.fails(1, "not a pcapng file");
}
