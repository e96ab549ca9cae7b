//! Targets behind a GDB stub, beyond what the conformance suite asks.

pub mod qemu;
mod scripted;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use self::qemu::{Machine, Qemu, Wire};
use crate::gdb::debugger::Gdb;
use crate::harness::{Rest, Server, eventually, number, project_file};

const CPU: &str = "/targets/t/cores/cpu";

async fn running(machine: &Machine, keys: &str) -> (Qemu, Server, Rest) {
    let qemu = Qemu::start(machine, Wire::Tcp).await;
    let server = qemu.serve(keys).await;
    let user = server.user("ann");
    user.post_bytes(&format!("{CPU}/program?run=true"), project_file(machine.elf)).await.ok();
    (qemu, server, user)
}

async fn post(user: &Rest, route: &str, body: Value) -> Value {
    user.post(&format!("{CPU}/{route}"), body).await.ok()
}

async fn read(user: &Rest, address: &str) -> Vec<u8> {
    user.get(&format!("{CPU}/memory?address={address}&length=4")).await.bytes()
}

async fn counts_on(user: &Rest) {
    let before = read(user, "counter").await;
    eventually("the counter to change", async || (read(user, "counter").await != before).then_some(())).await;
}

#[tokio::test]
async fn a_watcher_reads_a_running_target_and_nobody_sees_it_stop() {
    let (_qemu, server, ann) = running(&qemu::ARM, "").await;
    ann.post("/targets/t/lock", json!({})).await.ok();
    let bob = server.user("bob");
    let seq = ann.seq().await;
    counts_on(&bob).await;
    assert!(bob.get(&format!("{CPU}/registers")).await.ok()["registers"]["pc"].is_string());
    assert_eq!(ann.get(&format!("/events?after={seq}")).await.ok()["events"], json!([]));

    // Each read may meet the breakpoint's stop, and none may swallow it.
    post(&ann, "breakpoints", json!({ "address": "tick" })).await;
    let mut counts = Vec::new();
    for _ in 0..20 {
        eventually("the stop", async || {
            read(&bob, "counter").await;
            (bob.get("/targets/t").await.ok()["cores"][0]["stop"]["reason"] == "breakpoint").then_some(())
        })
        .await;
        counts.push(u32::from_le_bytes(read(&ann, "counter").await.try_into().unwrap()));
        tokio::join!(post(&ann, "resume", json!({})), read(&bob, "counter"));
    }
    assert!(counts.windows(2).all(|pair| pair[1] == pair[0] + 1), "{counts:?}");
}

#[tokio::test]
async fn a_target_that_must_not_be_interrupted_refuses_reads_while_it_runs() {
    let (_qemu, _server, user) = running(&qemu::ARM, "interrupt_to_access = false").await;
    assert!(user.get(&format!("{CPU}/registers")).await.fails(409, "wrong_state").contains("halt it"));
    assert_eq!(post(&user, "halt", json!({})).await["reason"], "halt");
}

#[tokio::test]
async fn the_late_answer_of_a_frozen_stub_goes_to_nobody() {
    let (qemu, server, user) = running(&qemu::ARM, "timeout_ms = 3000").await;
    post(&user, "halt", json!({})).await;
    let code = read(&user, "tick").await;
    let seq = user.seq().await;
    qemu.process.signal(Signal::SIGSTOP);
    user.get(&format!("{CPU}/memory?address=counter&length=4")).await.fails(504, "timeout");
    qemu.process.signal(Signal::SIGCONT);
    assert_eq!(read(&server.user("bob"), "tick").await, code);
    assert_eq!(
        user.get(&format!("/events?after={seq}")).await.ok()["events"],
        json!([]),
        "the link stayed up"
    );
}

#[tokio::test]
async fn a_watchpoint_fires_once_for_each_access() {
    for machine in [&qemu::ARM, &qemu::MIPSEL] {
        let (_qemu, server, user) = running(machine, "").await;
        counts_on(&user).await;
        post(&user, "breakpoints", json!({ "address": "counter", "kind": "write" })).await;
        server.core_is("cpu", "stopped").await;
        let before = read(&user, "counter").await[0];
        post(&user, "resume", json!({})).await;
        assert_eq!(server.core_is("cpu", "stopped").await["stop"]["reason"], "watchpoint");
        assert_eq!(read(&user, "counter").await[0], before.wrapping_add(1));
    }
}

#[tokio::test]
async fn semihosting_output_reaches_the_console() {
    let qemu = Qemu::start(&qemu::ARM, Wire::Tcp).await;
    let server = qemu.serve("").await;
    let user = server.user("ann");
    // svc 0x123456, a branch to itself, and the text.
    user.put_bytes(&format!("{CPU}/memory?address=0x8000"), *b"\x56\x34\x12\xef\xfe\xff\xff\xeahello\n\0")
        .await
        .ok();
    let registers = json!({ "registers": { "pc": 0x8000, "r0": 4, "r1": 0x8008 } });
    user.patch(&format!("{CPU}/registers"), registers).await.ok();
    post(&user, "resume", json!({})).await;
    assert_eq!(user.console_shows("t", 0, "hello").await, "hello\n");
    assert_eq!(number(&post(&user, "halt", json!({})).await["pc"]), 0x8004);
}

#[tokio::test]
async fn a_cpu_that_cannot_be_disassembled_has_registers_memory_and_run_control() {
    let qemu = Qemu::start(&qemu::AARCH64, Wire::Tcp).await;
    let server = qemu.serve("").await;
    let user = server.user("ann");
    assert_eq!(server.core_is("cpu", "stopped").await["arch"], "aarch64");
    user.get(&format!("{CPU}/disassembly")).await.fails(501, "unsupported");
    // add x0, x0, #1, and a branch back to it.
    user.put_bytes(&format!("{CPU}/memory?address=0x40200000"), *b"\x00\x04\x00\x91\xff\xff\xff\x17")
        .await
        .ok();
    let registers = json!({ "registers": { "pc": 0x4020_0000, "x0": "0x100000000" } });
    user.patch(&format!("{CPU}/registers"), registers).await.ok();
    assert_eq!(number(&post(&user, "step", json!({})).await["pc"]), 0x4020_0004);
    user.post(&format!("{CPU}/breakpoints"), json!({ "address": 0x4020_0002 }))
        .await
        .fails(400, "bad_request");
    post(&user, "breakpoints", json!({ "address": 0x4020_0004 })).await;
    post(&user, "resume", json!({})).await;
    assert_eq!(server.core_is("cpu", "stopped").await["stop"]["reason"], "breakpoint");
    assert_eq!(number(&user.get(&format!("{CPU}/registers")).await.ok()["registers"]["x0"]), 0x1_0000_0002);
}

#[tokio::test]
async fn a_cortex_m_runs_thumb_code_and_guards_its_peripherals() {
    let (_qemu, server, ann) = running(&qemu::CORTEX_M, "").await;
    counts_on(&ann).await;
    ann.post("/targets/t/lock", json!({})).await.ok();
    server.user("bob").get(&format!("{CPU}/memory?address=0x40004000&length=4")).await.fails(423, "locked");
    post(&ann, "breakpoints", json!({ "address": "tick" })).await;
    assert_eq!(server.core_is("cpu", "stopped").await["stop"]["symbol"], "tick");
    let listing = ann.get(&format!("{CPU}/disassembly")).await.ok();
    let instructions = listing["instructions"].as_array().unwrap();
    let call = instructions.iter().position(|each| each["target_symbol"] == "add").expect("a call");
    let stop = post(&ann, "step", json!({ "over": true, "count": call + 1 })).await;
    assert_eq!(stop["pc"], instructions[call + 1]["address"]);
}

#[tokio::test]
async fn a_ps1_behind_a_stub_takes_a_ps_exe() {
    let (_qemu, server, user) = running(&qemu::PS1, "").await;
    let counter = user.address_of(CPU, "counter").await.to_string();
    user.post_bytes(&format!("{CPU}/program"), project_file("programs/ps1-counter/counter.exe")).await.ok();
    assert_eq!(server.core_is("cpu", "stopped").await["arch"], "r3000");
    assert_eq!(read(&user, &counter).await, [0; 4]);
    post(&user, "resume", json!({})).await;
    eventually("a count", async || (read(&user, &counter).await != [0; 4]).then_some(())).await;
}

#[tokio::test]
async fn a_stub_without_a_description_asks_for_the_arch_setting() {
    let qemu = Qemu::start(&qemu::MIPS, Wire::Tcp).await;
    let server =
        Server::start(&format!("[[target]]\nname = 't'\nprotocol = 'gdb'\nlink = '{}'", qemu.link)).await;
    let says_so =
        |status: &Value| status["link"]["error"].as_str().is_some_and(|error| error.contains("set `arch`"));
    server.status_where("the advice", says_so).await;
}

#[tokio::test]
async fn the_real_gdb_debugs_qemu_through_our_port() {
    for machine in [&qemu::ARM, &qemu::MIPS, &qemu::MIPSEL, &qemu::CORTEX_M] {
        let (_qemu, server, user) = running(machine, "gdb_listen = { cpu = '127.0.0.1:0' }").await;
        counts_on(&user).await;
        let mut gdb = Gdb::connect(Some(machine.elf), &server.port("t", "gdb").await).await;
        gdb.shows("break add", "Breakpoint 1").await;
        gdb.shows("continue", "Breakpoint 1, add").await;
        gdb.shows("backtrace", "in main").await;
        gdb.shows("print state.grid", "{{1, 2, 3}, {4, 5, -6}}").await;
        let counter = gdb.number("counter").await;
        gdb.quietly("delete").await;
        gdb.shows("watch counter", "Hardware watchpoint").await;
        gdb.shows("continue", &format!("New value = {}", counter + 1)).await;
        gdb.kill().await;
    }
}

#[tokio::test]
async fn a_breakpoint_through_a_mirror_does_not_hide_one_where_the_code_runs() {
    let qemu = Qemu::start(&qemu::MIPSEL, Wire::Tcp).await;
    let server = qemu.serve("").await;
    let ann = server.user("ann");
    ann.post_bytes(&format!("{CPU}/program"), project_file(qemu::MIPSEL.elf)).await.ok();
    let add = ann.address_of(CPU, "add").await;
    // QEMU compares the whole address, so only the second can fire.
    post(&ann, "breakpoints", json!({ "address": add | 0x2000_0000 })).await;
    post(&server.user("bob"), "breakpoints", json!({ "address": add })).await;
    for _ in 0..2 {
        let seq = ann.seq().await;
        post(&ann, "resume", json!({})).await;
        assert_eq!(number(&ann.event(seq, "stopped", |_| true).await["pc"]), u64::from(add));
    }
}
