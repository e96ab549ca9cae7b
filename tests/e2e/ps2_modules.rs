//! IOP modules, from the API and as the stock tools start them.

use serde_json::{Value, json};

use crate::cli::{Ran, command};
use crate::harness::*;

pub const IRX: &str = "programs/iop-module/hello.irx";
const ILOADP: u16 = 0x150;
const DRFP4: u16 = 0x124;

async fn load(user: &Rest, query: &str) -> Answer {
    user.post_bytes(&format!("{IOP}/program?name=hello.irx&{query}"), project_file(IRX)).await
}

async fn module_in(user: &Rest, state: &str) -> Value {
    let module = |status: &Value| status["cores"][1]["program"]["module"].clone();
    module(&user.sees("t", state, |status| module(status)["state"] == state).await)
}

#[tokio::test]
async fn a_module_gets_its_symbols_where_it_lands_and_waits_for_breakpoints() {
    let lab = Lab::ps2("").await;
    let ann = lab.user("ann");
    let seq = ann.seq().await;
    let module = load(&ann, "arg=ann&arg=bob").await.ok()["module"].take();
    assert_eq!(module["state"], "loaded");
    let listed = ann.get(&format!("{IOP}/modules")).await.ok()["modules"].take();
    let listed = listed.as_array().unwrap().iter().find(|each| each["id"] == module["id"]).unwrap();
    assert_eq!((&listed["name"], &listed["address"]), (&json!("hello"), &module["address"]));
    assert_eq!(u64::from(ann.address_of(IOP, "_start").await), number(&listed["entry"]));

    // Somebody else's resume must not start it.
    lab.user("bob").post(&format!("{IOP}/resume"), json!({})).await.ok();
    for place in ["_start", "hello.c:24"] {
        ann.post(&format!("{IOP}/breakpoints"), json!({ "address": place })).await.ok();
    }
    for (symbol, greetings) in [("_start", 0), ("greet", 0), ("greet", 1)] {
        let seq = ann.seq().await;
        ann.post(&format!("{IOP}/resume"), json!({})).await.ok();
        let stop = ann.event(seq, "stopped", |_| true).await;
        assert!(stop["symbol"].as_str().unwrap().starts_with(symbol), "{stop}");
        assert_eq!(
            word_at(&ann.get(&format!("{IOP}/memory?address=greetings&length=4")).await.bytes(), 0),
            greetings
        );
    }
    assert!(load(&ann, "").await.fails(409, "wrong_state").contains("resume it"));
    ann.post(&format!("{IOP}/resume"), json!({})).await.ok();
    assert_eq!(module_in(&ann, "resident").await["result"], 0);
    ann.console_shows("t", seq, "hello, bob").await;

    let server = lab.server.restart(nix::sys::signal::Signal::SIGTERM).await;
    assert_eq!(u64::from(server.user("ann").address_of(IOP, "_start").await), number(&listed["entry"]));
}

#[tokio::test]
async fn what_the_loader_cannot_take_is_refused_before_it_is_asked() {
    let lab = WiredLab::start("").await;
    let ann = lab.user("ann");
    let elf = ann.post_bytes(&format!("{IOP}/program"), project_file(PS2_DEMO)).await;
    assert!(elf.fails(400, "bad_request").contains("relocatable"));
    assert!(
        load(&ann, &format!("arg={}", "x".repeat(160))).await.fails(400, "bad_request").contains("at most")
    );
    load(&ann, "address=0x8000").await.fails(400, "bad_request");
    assert!(lab.sent(ILOADP).is_empty());
}

#[tokio::test]
async fn run_ends_with_what_the_entry_point_returns() {
    let lab = Lab::ps2("").await;
    std::fs::write(lab.path().join("hello.irx"), project_file(IRX)).unwrap();
    let stays = Ran::of(&mut command(&lab, "ann", "run t/iop hello.irx you")).await;
    assert!(stays.status == Some(0) && stays.out.contains("hello, you"), "{stays:?}");
    assert_eq!(Ran::of(&mut command(&lab, "ann", "run t/iop hello.irx")).await.status, Some(1));
    module_in(&lab.user("ann"), "removed").await;
}

/// Asks the loader for one thing, and serves the module's file meanwhile. Gives the loader's reply.
async fn ask_loader(tool: &mut Deci2, action: u8, id: u32, path: &str) -> Vec<u8> {
    let body = [&[0, action, 0, 0x80][..], &words(&[id]), path.as_bytes(), b"\0you\0"].concat();
    tool.send(&packet(ILOADP, b'H', b'I', &body)).await;
    let mut file = &project_file(IRX)[..];
    loop {
        let asked = tool.until(|packet| matches!(protocol_of(packet), ILOADP | 0x121 | DRFP4)).await;
        let (call, sequence) = (word_at(&asked, 8), word_at(&asked, 12));
        let answer = match (protocol_of(&asked), call) {
            (ILOADP, _) => return asked,
            (_, 0) => words(&[0, 3]),
            (_, 4) => [&words(&[0, file.len() as u32])[..], std::mem::take(&mut file)].concat(),
            _ => words(&[0]),
        };
        tool.send(&packet(protocol_of(&asked), b'H', b'I', &[words(&[call + 1, sequence]), answer].concat()))
            .await;
    }
}

#[tokio::test]
async fn dsistart_serves_its_module_from_host4_through_a_manager() {
    let lab = Lab::start(&["deci2", "--listen", "127.0.0.1:0"], "protocol = 'deci2'").await;
    let mut dsistart = lab.deci2("ann", &[ILOADP, STTYP, DRFP4]).await;
    assert_eq!(ask_loader(&mut dsistart, 15, 0, "host4:hello.irx").await[8..11], [1, 15, 0]);
    assert_eq!(dsistart.until(|packet| protocol_of(packet) == ILOADP).await[8..11], [16, 0, 4]);
}

#[tokio::test]
async fn a_word_that_dsidb_plants_in_a_starting_module_is_reported_without_any_continue() {
    let lab = Lab::ps2("").await;
    let mut dsidb = lab.deci2("ann", DSIDB).await;
    let id = word_at(&ask_loader(&mut dsidb, 5, 0, "host1:hello.irx").await, 12);
    let modules = lab.user("ann").get(&format!("{IOP}/modules")).await.ok()["modules"].take();
    let entry = number(&modules.as_array().unwrap().last().unwrap()["entry"]);
    assert_eq!(dsidb.write(ISDBGP, entry as u32, &[0x0d, 0, 1, 0]).await, 0);
    ask_loader(&mut dsidb, 14, id, "host1:hello.irx").await;
    assert_eq!(dsidb.reply(ISDBGP, 0x15).await[12], 0x24);
}

#[tokio::test]
async fn a_breakpoint_fires_in_a_module_that_is_loaded_over_it_after_a_reset() {
    let lab = Lab::ps2("").await;
    let ann = lab.user("ann");
    load(&ann, "").await.ok();
    ann.post(&format!("{IOP}/breakpoints"), json!({ "address": "greet+0" })).await.ok();
    ann.post("/targets/t/reset", json!({})).await.ok();
    let seq = ann.seq().await;
    load(&ann, "run=true&arg=again").await.ok();
    assert_eq!(ann.event(seq, "stopped", |_| true).await["symbol"], "greet");
}

#[tokio::test]
async fn a_module_that_was_never_started_is_forgotten_with_the_link_or_the_lock() {
    let lab = WiredLab::start("").await;
    let ann = lab.user("ann");
    let is_forgotten = async || {
        ann.sees("t", "no module", |status| status["cores"][1]["program"]["module"].is_null()).await;
        lab.core_is("iop", "running").await;
        let asked = lab.sent(ILOADP).len();
        ann.post(&format!("{IOP}/resume"), json!({})).await.ok();
        assert_eq!(lab.sent(ILOADP).len(), asked);
    };
    ann.post("/targets/t/lock", json!({})).await.ok();
    load(&ann, "").await.ok();
    ann.delete("/targets/t/lock").await.ok();
    is_forgotten().await;
    load(&ann, "").await.ok();
    lab.cut();
    is_forgotten().await;
}
