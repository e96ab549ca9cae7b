//! Every front, on another node's target.

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::nats::private_host;
use super::*;
use crate::cli::cli;
use crate::gdb::debugger::{Gdb, tunnel};

#[tokio::test]
async fn a_remote_target_is_debugged_at_source_level() {
    let pair = Pair::start("").await;
    let far = pair.gateway.user("me");
    let near = pair.owner.user("me");
    far.put_bytes(&format!("{EE}/symbols"), project_file(PS2_DEMO)).await.ok();
    let seq = far.seq().await;
    far.post(&format!("{EE}/breakpoints"), json!({ "address": "tick", "condition": "counter > 0" }))
        .await
        .ok();
    far.post(&format!("{EE}/resume"), json!({})).await.ok();
    let kept = far.event(seq, "stopped", |_| true).await["kept"].take();
    let step = far.post(&format!("{EE}/step"), json!({ "by": "line", "over": true })).await.ok();
    assert_eq!(step["reason"], "step");
    let kept = format!("stops/{kept}");
    for path in [
        "cores/ee/stack",
        "cores/ee/variables?frame=1",
        "cores/ee/evaluate?expression=counter",
        "stops",
        &kept,
    ] {
        let path = format!("/targets/t/{path}");
        assert_eq!(far.get(&path).await.ok(), near.get(&path).await.ok(), "{path}");
    }
}

#[tokio::test]
async fn a_remote_target_answers_as_it_does_on_its_own_node() {
    let pair = Pair::start("").await;
    let far = pair.gateway.user("me");
    let near = pair.owner.user("me");
    far.put_bytes(&format!("{EE}/symbols"), project_file(PS2_DEMO)).await.ok();
    far.post(&format!("{EE}/breakpoints"), json!({ "address": "add" })).await.ok();
    for path in [
        "",
        "/cores/ee/registers?group=all",
        "/cores/ee/register-table",
        "/cores/ee/breakpoints",
        "/cores/ee/disassembly?address=main",
        "/cores/ee/symbols",
        "/cores/ee/threads",
        "/cores/ee/memory?address=main&length=64",
        "/cores/ee/memory?address=0xfff00000&length=0x200000",
        "/cores/nothing/registers",
        "/cores/ee/location?address=nothing",
    ] {
        let path = format!("/targets/t{path}");
        let far = far.get(&path).await;
        let near = near.get(&path).await;
        assert_eq!((far.status, far.text()), (near.status, near.text()), "{path}");
    }
    let status = near.get("/targets/t").await.ok();
    assert_eq!(status["node"], "owner");
    listed(&far, "t", |listed| *listed == status).await;
    assert_eq!(far.get("/audit?target=t").await.ok()["entries"][0]["user"], "me");
    assert!(cli(&pair.gateway, "me", "targets").await.ok().contains("owner"));
}

#[tokio::test]
async fn a_transfer_far_larger_than_a_nats_message_arrives_whole() {
    let pair = Pair::start("").await;
    let user = pair.gateway.user("me");
    let memory = format!("{EE}/memory?address=0x400000");
    let data: Vec<u8> =
        (0..3_u32 << 18).flat_map(|word| word.wrapping_mul(2654435761).to_le_bytes()).collect();
    user.put_bytes(&memory, data.clone()).await.ok();
    assert!(user.get(&format!("{memory}&length={}", data.len())).await.bytes() == data);
}

#[tokio::test]
async fn gdb_debugs_a_target_through_another_node() {
    let pair = Pair::start("").await;
    let mut gdb = Gdb::connect(Some(PS2_DEMO), &tunnel(&pair.gateway, "far", "t")).await;
    gdb.shows("break add", "Breakpoint 1").await;
    gdb.shows("continue", "Breakpoint 1, add").await;
    gdb.shows("backtrace", "main").await;
    gdb.shows("finish", "Value returned").await;
    assert_eq!(pair.owner.user("x").get("/targets/t").await.ok()["lock"]["user"], "far");
    gdb.kill().await;
    pair.owner.status_where("the lock to end", |status| status["lock"].is_null()).await;
}

#[tokio::test]
async fn a_gateways_plain_ports_lead_to_a_remote_target() {
    let host = private_host();
    let ports =
        format!("deci2_listen = '{host}:8510'\ngdb_listen = '{host}:3333'\nconsole_listen = '{host}:2300'");
    let pair = Pair::start(&format!("[[farm.forward]]\ntarget = 't'\n{ports}")).await;
    let mut debugger = Deci2::connect(&format!("{host}:8510"), "far", DSEDB).await;
    assert_eq!(debugger.write(ESDBGP, 0x40_0000, b"far!").await, 0);
    assert_eq!(debugger.read(ESDBGP, 0x40_0000, 4).await.unwrap(), b"far!");
    assert!(write(&pair.owner.user("near"), "t", 0x40_0000).await.fails(423, "locked").contains("far"));
    let mut gdb = Gdb::connect(Some(PS2_DEMO), &format!("{host}:3333")).await;
    gdb.shows("x/s 0x400000", "far!").await;
    gdb.kill().await;
    drop(debugger);
    pair.owner.status_where("the lock to end", |status| status["lock"].is_null()).await;

    let mut console = TcpStream::connect((host, 2300)).await.unwrap();
    pair.gateway.user("me").run_ps2_demo(&[]).await;
    console.write_all(b"marco\n").await.unwrap();
    let mut screen = Vec::new();
    while !String::from_utf8_lossy(&screen).contains("you typed: marco") {
        assert!(in_time("the echo", console.read_buf(&mut screen)).await.unwrap() > 0);
    }
}

#[tokio::test]
async fn a_token_holds_on_every_node_with_its_role_and_tags_until_any_revokes_it() {
    let (nats, (_sim, table)) = tokio::join!(Nats::start(), ps2("t"));
    let auth = "[auth]\nmode = 'token'\n";
    let owner = nats.node("owner", &format!("{auth}{table}")).await;
    let gateway = nats.node("gateway", auth).await;
    let mut add = decimux();
    add.args(["token", "add", "root", "--role", "admin", "--config"]).arg(owner.path().join("decimux.toml"));
    let root = String::from_utf8(add.output().await.unwrap().stdout).unwrap();
    let bearer = |server: &Server, token: &str| {
        Rest::new(&server.url).with("Authorization", &format!("Bearer {}", token.trim()))
    };
    let answers = async |user: &Rest, status| {
        eventually("a token to spread", async || (user.get("/whoami").await.status == status).then_some(()))
            .await
    };
    let admin = bearer(&gateway, &root);
    answers(&admin, 200).await;
    is_up(&admin, "t").await;

    let token = async |body| admin.post("/tokens", body).await.ok()["token"].as_str().unwrap().to_owned();
    let viewer = token(json!({ "name": "viewer", "role": "viewer" })).await;
    let stranger =
        bearer(&gateway, &token(json!({ "name": "arm", "role": "operator", "tags": ["arm"] })).await);
    write(&bearer(&gateway, &viewer), "t", 0x40_0000).await.fails(403, "forbidden");
    bearer(&gateway, &viewer).post(LOCK, json!({})).await.fails(403, "forbidden");
    write(&stranger, "t", 0x40_0000).await.fails(404, "not_found");
    assert_eq!(stranger.get("/targets").await.ok()["targets"], json!([]));

    answers(&bearer(&owner, &viewer), 200).await;
    bearer(&owner, &root).delete("/tokens/viewer").await.ok();
    answers(&bearer(&gateway, &viewer), 401).await;
}

#[tokio::test]
async fn requests_on_one_socket_keep_their_order_through_a_gateway() {
    let pair = Pair::start("").await;
    crate::order::requests_keep_their_order(&pair.gateway.user("me")).await;
}

#[tokio::test]
async fn a_gateway_lists_the_capabilities_that_a_target_turns_out_to_have() {
    let nats = Nats::start().await;
    let address = format!("{}:12345", private_host());
    let table = format!("[[target]]\nname = 't'\nprotocol = 'pcsx'\nlink = '{address}'\n");
    let (owner, gateway) = tokio::join!(nats.node("owner", &table), nats.node("gateway", ""));
    let far = gateway.user("me");
    let assumed = listed(&far, "t", |_| true).await["cores"][0]["capabilities"].take();
    let _sim = Sim::start(&["pcsx", "--as-described", "--listen", &address]).await;
    let found = is_up(&owner.user("me"), "t").await["cores"][0]["capabilities"].take();
    assert_ne!(found, assumed);
    listed(&far, "t", |status| status["cores"][0]["capabilities"] == found).await;
}
