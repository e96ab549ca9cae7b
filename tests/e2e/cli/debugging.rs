use std::process::Stdio;

use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::{PS2_DEMO, Ran, cli, command};
use crate::harness::{Lab, Process, Server, eventually, in_time};

#[tokio::test]
async fn a_core_is_debugged_by_symbol() {
    let lab = Lab::ps2("").await;
    let me = async |line| cli(&lab, "me", line).await;
    assert_eq!(me("halt t --json").await.json()["reason"], "halt");
    let id = me("break t tick --json").await.json()["id"].to_string();
    assert!(me("breakpoints t").await.ok().contains("demo.c:"));
    assert!(me("resume t --wait 60s").await.ok().contains("hit a breakpoint"));
    assert!(me("disassemble t/ee -n 1").await.ok().contains("tick"));
    cli(&lab, "me", &format!("breakpoints delete t {id}")).await.ok();
    assert_eq!(me("breakpoints list t --json").await.json(), json!({ "breakpoints": [] }));
    assert_eq!(me("step t 2 --json").await.json()["symbol"], "tick+0x18", "two past the prologue");

    let register = me("regs t --core ee t9=0x77 --json").await.json();
    assert_eq!(register["registers"]["t9"], format!("0x{:032x}", 0x77));
    me("write t counter 0x41424344").await.ok();
    assert!(me("read t counter 4").await.ok().contains("44 43 42 41"));
    assert!(me("symbols list t count").await.ok().contains("counter"));
    me("screenshot t").await.ok();
    assert!(std::fs::read(lab.path().join("t.png")).unwrap().starts_with(b"\x89PNG"));
    me("reset t").await.ok();
    assert!(me("events t --no-follow --type reset").await.ok().contains("t reset"));
}

#[tokio::test]
async fn a_file_goes_to_memory_and_comes_back_without_a_progress_bar() {
    let lab = Lab::ps2("").await;
    let data: Vec<u8> = (0..200_003u32).map(|at| (at % 251) as u8).collect();
    std::fs::write(lab.path().join("in.bin"), &data).unwrap();
    for line in ["write t 0x400000 --file in.bin --verify", "read t 0x400000 200003 -o out.bin"] {
        let ran = cli(&lab, "me", line).await;
        assert_eq!((ran.status, &*ran.errors), (Some(0), ""));
    }
    assert!(std::fs::read(lab.path().join("out.bin")).unwrap() == data);
}

#[tokio::test]
async fn the_target_may_come_from_the_environment_or_be_named_all_the_same() {
    let lab = Lab::ps2("").await;
    for line in ["read greeting 5", "read t greeting 5", "read t/ee greeting", "read greeting"] {
        let ran = Ran::of(command(&lab, "me", line).env("DECIMUX_TARGET", "t")).await;
        assert!(ran.ok().contains("Hello"), "{line}");
    }
    cli(&lab, "me", "halt").await.fails(2, "DECIMUX_TARGET");
}

#[tokio::test]
async fn each_kind_of_failure_has_its_status() {
    let mut lab = Lab::ps2("").await;
    cli(&lab, "me", "halt nothing").await.fails(66, "no target");
    cli(&lab, "me", "read t 12ab").await.fails(2, "hex needs 0x");
    cli(&lab, "me", "screenshot t/iop").await.fails(67, "GS");
    cli(&lab, "me", "load t missing.elf").await.fails(1, "cannot read missing.elf");
    lab.sim.process.kill().await;
    lab.link_is("t", "down").await;
    cli(&lab, "me", "halt t").await.fails(74, "");
}

#[tokio::test]
async fn a_lock_is_taken_shared_and_broken_only_on_purpose() {
    let lab = Lab::ps2("").await;
    let mut locking = command(&lab, "first", "lock t --ttl 10m --json");
    let id = Ran::of(locking.args(["--note", "a\x1b[2J\nb"])).await.json()["id"].as_str().unwrap().to_owned();
    let table = cli(&lab, "second", "targets").await.ok();
    assert!(table.contains("first (a [2J b)") && table.lines().count() == 2, "{table}");
    cli(&lab, "second", "halt t").await.fails(75, "held by first");
    cli(&lab, "second", "lock t --wait 100ms").await.fails(75, "held by first");
    cli(&lab, "second", "unlock t").await.fails(75, "--force");
    cli(&lab, "first", &format!("renew t {id} --ttl 1h")).await.ok();
    cli(&lab, "first", "share t second").await.ok();
    cli(&lab, "second", "halt t").await.ok();
    cli(&lab, "third", "unlock t --force").await.ok();
    cli(&lab, "first", &format!("resume t --lock {id}")).await.fails(75, "");
    cli(&lab, "second", "lock t").await.ok();
    cli(&lab, "second", "unlock t").await.ok();
    assert_eq!(cli(&lab, "second", "status t --json").await.json()["lock"], json!(null));
}

#[tokio::test]
async fn load_uploads_sources_only_when_asked() {
    let lab = Lab::ps2("").await;
    for (option, supplied) in [(None, false), (Some("--sources"), true)] {
        Ran::of(command(&lab, "me", "load t").args(option).arg(PS2_DEMO)).await.ok();
        assert_eq!(cli(&lab, "me", "sources t --json").await.json()["files"][0]["supplied"], supplied);
    }
}

#[tokio::test]
async fn the_console_carries_input_and_goes_on_after_its_end() {
    let lab = Lab::ps2("").await;
    let mut echo = tokio::process::Command::new("echo").arg("marco").stdout(Stdio::piped()).spawn().unwrap();
    let input: Stdio = echo.stdout.take().unwrap().try_into().unwrap();
    let mut console = Process::start(command(&lab, "me", "console t").stdin(input));
    console.line_after("marco").await;
    console.line_after("tick").await;
    assert!(cli(&lab, "me", "console t --no-follow").await.ok().contains("marco"));
}

#[tokio::test]
async fn a_closed_pipe_ends_a_command_quietly() {
    let lab = Lab::ps2("").await;
    for line in ["targets", "read t 0 4K", "console t", "events --after 0 --json", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let child = command(&lab, "me", line).stdout(writer).stderr(Stdio::piped()).spawn().unwrap();
        let output = in_time(line, child.wait_with_output()).await.unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]), "{line}");
    }
}

#[tokio::test]
async fn write_takes_standard_input() {
    let lab = Lab::ps2("").await;
    let mut child = command(&lab, "me", "write t 0x400000 -f -").stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"piped").await.unwrap();
    assert!(in_time("the write", child.wait()).await.unwrap().success());
    assert_eq!(cli(&lab, "me", "read t 0x400000 5 -o -").await.ok(), "piped");
}

#[tokio::test]
async fn power_runs_the_servers_command() {
    let target =
        "[[target]]\nname = 't'\nprotocol = 'deci2'\nlink = '/dev/absent'\npower = { on = 'touch on' }";
    let server = Server::start(target).await;
    cli(&server, "me", "power t sideways").await.fails(2, "cycle");
    cli(&server, "me", "power t on").await.ok();
    assert!(server.path().join("on").exists());
}

#[tokio::test]
async fn audit_lists_what_one_user_did() {
    let lab = Lab::ps2("").await;
    cli(&lab, "first", "halt t").await.ok();
    cli(&lab, "second", "resume t").await.ok();
    let table = eventually("the entry", async || {
        Some(cli(&lab, "me", "audit t --by second").await.ok()).filter(|table| table.contains("resume"))
    })
    .await;
    assert!(table.contains("second") && !table.contains("first"), "{table}");
}
