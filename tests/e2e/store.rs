//! What outlives the server.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const LOCK: &str = "/targets/t/lock";

async fn refusal_to_start(folder: &std::path::Path) -> String {
    let output = in_time(
        "the refusal",
        decimux().args(["serve", "--config"]).arg(folder.join("decimux.toml")).output(),
    )
    .await
    .unwrap();
    assert!(!output.status.success());
    String::from_utf8_lossy(&output.stderr).into_owned()
}

fn types(list: &Value) -> Vec<&str> {
    list["events"].as_array().unwrap().iter().map(|event| event["type"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn after_a_kill_the_lock_breakpoints_and_symbols_are_there_and_seq_goes_on_after_a_gap() {
    let Lab { server, sim: _sim } = Lab::ps2("").await;
    let holder = server.user("holder");
    holder.put_bytes(&format!("{EE}/source?file=demo.c"), "text").await.ok();
    let grant = holder.post(LOCK, json!({ "note": "mine" })).await.ok();
    holder.patch(LOCK, json!({ "users": ["friend"] })).await.ok();
    let breakpoint =
        holder.post(&format!("{EE}/breakpoints"), json!({ "address": "cat", "count": 3 })).await.ok();
    let lock = holder.get("/targets/t").await.ok()["lock"].take();
    let seq = holder.seq().await;

    let server = server.restart(Signal::SIGKILL).await;
    let holder = server.user("holder").with("Decimux-Lock", grant["id"].as_str().unwrap());
    assert_eq!(server.link_is("t", "up").await["lock"], lock);
    assert_eq!(holder.get(&format!("{EE}/breakpoints")).await.ok()["breakpoints"], json!([breakpoint]));
    assert_eq!(holder.get(&format!("{EE}/source?file=demo.c")).await.ok()["text"], "text");
    server.user("other").post(&format!("{EE}/halt"), json!({})).await.fails(423, "locked");
    holder.post(&format!("{EE}/halt"), json!({})).await.ok();
    let since = holder.get(&format!("/events?after={seq}")).await.ok();
    assert!(types(&since).contains(&"gap") && types(&since).contains(&"stopped"), "{since}");

    holder.delete(LOCK).await.ok();
    let server = server.restart(Signal::SIGKILL).await;
    assert!(server.link_is("t", "up").await["lock"].is_null());
    assert_eq!(server.user("a").get(&format!("{EE}/breakpoints")).await.ok()["breakpoints"], json!([]));
}

#[tokio::test]
async fn an_orderly_restart_keeps_history_without_a_gap_and_sets_breakpoints_again() {
    let Lab { server, sim: _sim } = Lab::ps2("").await;
    let user = server.user("a");
    user.console_shows("t", 0, "Hello").await;
    user.post(&format!("{EE}/breakpoints"), json!({ "address": "tick" })).await.ok();
    let stop = user.event(0, "stopped", |_| true).await;

    let server = server.restart(Signal::SIGTERM).await;
    let user = server.user("a");
    server.link_is("t", "up").await;
    assert_eq!(user.event(0, "stopped", |_| true).await, stop);
    assert!(!types(&user.get("/events?after=0").await.ok()).contains(&"gap"));
    user.console_shows("t", 0, "Hello").await;
    let seq = user.seq().await;
    user.post(&format!("{EE}/resume"), json!({})).await.ok();
    assert_eq!(user.event(seq, "stopped", |_| true).await["symbol"], stop["symbol"]);
}

#[tokio::test]
async fn history_keeps_to_its_limit_and_what_has_left_memory_is_read_from_disk() {
    for (limit, first) in [(256, "target"), (1, "gap")] {
        let lab = WiredLab::start("").await;
        let config = lab.path().join("decimux.toml");
        std::fs::write(
            &config,
            std::fs::read_to_string(&config)
                .unwrap()
                .replace("[server]", &format!("[server]\nhistory_mib = {limit}")),
        )
        .unwrap();
        for _ in 0..2500 {
            lab.inject(packet(0x210, b'E', b'H', &[&[0; 4][..], &[b'x'; 200]].concat()));
        }
        lab.inject(packet(0x210, b'E', b'H', b"\0\0\0\0end"));
        lab.user("a").console_shows("t", 0, "end").await;
        let server = lab.server.restart(Signal::SIGTERM).await.restart(Signal::SIGTERM).await;
        assert_eq!(types(&server.user("a").get("/events?after=0&limit=5").await.ok())[0], first);
    }
}

#[tokio::test]
async fn a_word_that_a_killed_server_left_planted_is_taken_out_by_the_next() {
    let Lab { server, sim: _sim } = Lab::ps2("").await;
    let mut dsidb = server.deci2("a", DSIDB).await;
    dsidb.write(ISDBGP, 0x3000, b"code").await;
    dsidb.write(ISDBGP, 0x3000, &[0x0d, 0, 1, 0]).await;
    // Any query waits for what was left for the disk before it.
    server.user("a").get("/audit").await.ok();
    let server = server.restart(Signal::SIGKILL).await;
    server.link_is("t", "up").await;
    assert_eq!(server.user("a").get(&format!("{IOP}/memory?address=0x3000&length=4")).await.bytes(), b"code");
}

#[tokio::test]
async fn the_audit_trail_says_who_controlled_what_and_who_was_refused() {
    let lab = Lab::ps2("").await;
    let mut dsedb = lab.deci2("driver", DSEDB).await;
    dsedb.write(ESDBGP, 0x20_0000, &[1]).await;
    lab.user("other").post(&format!("{EE}/halt"), json!({})).await.fails(423, "locked");
    lab.user("other").get(&format!("{EE}/registers")).await.ok();
    let entries = lab.user("a").get("/audit?target=t&limit=3").await.ok()["entries"].take();
    let outline: Vec<_> = entries
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| json!([entry["user"], entry["action"], entry["program"], entry["refused"]]))
        .collect();
    assert_eq!(
        json!(outline),
        json!([
            ["other", "halt", null, "locked"],
            ["driver", "write memory", "tool", null],
            ["driver", "lock acquired", null, null]
        ])
    );
}

#[tokio::test]
async fn a_second_server_on_the_folder_and_a_newer_schema_are_refused() {
    let mut server = Server::start("").await;
    assert!(refusal_to_start(server.path()).await.contains("another decimux server is using data_dir"));
    server.process.kill().await;
    rusqlite::Connection::open(server.path().join("data/decimux.sqlite"))
        .unwrap()
        .pragma_update(None, "user_version", 999)
        .unwrap();
    assert!(refusal_to_start(server.path()).await.contains("schema version 999, from a newer decimux"));
}

#[tokio::test]
async fn a_full_disk_costs_history_but_neither_debugging_nor_locks() {
    // A small file system of its own, which only this server sees.
    let sim = Sim::start(&["deci2", "--listen", "127.0.0.1:0"]).await;
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "[server]\nlisten = 0\n[[target]]\nname = 't'\nprotocol = 'deci2'\ntimeout_ms = 10000\nlink = '{}'",
        sim.link
    );
    std::fs::write(folder.path().join("decimux.toml"), config).unwrap();
    let script =
        "mkdir data && mount -t tmpfs -o size=4m tmpfs data && exec \"$0\" serve --config decimux.toml";
    let mut command = tokio::process::Command::new("unshare");
    command
        .args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_decimux")])
        .current_dir(&folder);
    let mut process = Process::start(command.env("DECIMUX_LOG", "off"));
    let data = format!("/proc/{}/cwd/data", process.id());
    let server = Server { url: process.line_after("is serving ").await, process, folder };
    let user = server.user("a");
    server.link_is("t", "up").await;

    assert!(std::fs::write(format!("{data}/filler"), vec![0; 4 << 20]).is_err());
    eventually("the store to fail", async || {
        user.put_bytes(&format!("{EE}/memory?address=0x200000"), [1]).await.ok();
        (server.metric("decimux_store_up").await == 0.0).then_some(())
    })
    .await;
    let id = user.post(LOCK, json!({})).await.ok()["id"].take();
    user.post(&format!("{EE}/halt"), json!({})).await.ok();
    let log = std::fs::read(format!("{data}/decimux.sqlite-wal")).unwrap();
    assert!(String::from_utf8_lossy(&log).contains(id.as_str().unwrap()));

    std::fs::remove_file(format!("{data}/filler")).unwrap();
    eventually("the store to recover", async || {
        (server.metric("decimux_store_up").await == 1.0).then_some(())
    })
    .await;
}
