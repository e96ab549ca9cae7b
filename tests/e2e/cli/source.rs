//! The commands that speak of frames, variables and lines.

use serde_json::{Value, json};

use super::{Ran, cli, command};
use crate::harness::{Lab, project_file};

/// Unlike the programs in `source`, it lets the monitor halt it.
const COUNTER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/ps1-counter/counter.elf");

fn elf(name: &str) -> String {
    format!("{}/programs/source/elf/{name}.elf", env!("CARGO_MANIFEST_DIR"))
}

/// `FILE:LINE` of a marked line.
fn marked(file: &str, mark: &str) -> String {
    let text = String::from_utf8(project_file(&format!("programs/source/{file}"))).unwrap();
    let index = text.lines().position(|line| line.contains(&format!("/* {mark} */"))).unwrap();
    format!("{file}:{}", index + 1)
}

/// One user of a PS1.
struct User(Lab);

impl User {
    async fn new() -> Self {
        Self(Lab::start(&["psn00b", "--baud", "1000000"], "protocol = 'psn00b'").await)
    }

    async fn stopped_at(program: &str, place: &str) -> Self {
        let me = Self::new().await;
        me.with("load t", &[&elf(program)]).await.ok();
        me.says(&format!("resume t --until {place} --wait 60s")).await;
        me
    }

    /// For words that hold spaces.
    async fn with(&self, line: &str, words: &[&str]) -> Ran {
        Ran::of(command(&self.0, "me", line).args(words)).await
    }

    async fn says(&self, line: &str) -> String {
        self.with(line, &[]).await.ok()
    }

    async fn json(&self, line: &str) -> Value {
        self.with(line, &["--json"]).await.json()
    }
}

#[track_caller]
fn assert_in_order(text: &str, pieces: &[&str]) {
    pieces.iter().fold(text, |rest, piece| {
        rest.split_once(piece).unwrap_or_else(|| panic!("no {piece:?} in\n{text}")).1
    });
}

#[tokio::test]
async fn frames_and_their_variables_are_shown_changed_and_left() {
    let me = User::stopped_at("c-mips-gcc-O0", &marked("main.c", "FACTORIAL_BASE")).await;
    let call = marked("main.c", "FACTORIAL_CALL");
    assert_in_order(&me.says("backtrace t").await, &["#0 ", "in factorial", "\n#1 ", &call, "in main"]);
    let full = me.says("backtrace t --full -n 2").await;
    assert_in_order(&full, &["#0 ", "\n    n = 1\n", "#1 ", "\n    n = 2\n", "more frames"]);
    assert_eq!(me.json("backtrace t --full").await["frames"][2]["variables"][0]["value"], "3");
    assert!(me.says("locals t --frame 1").await.starts_with("n = 2\nbelow = "));
    assert_eq!(me.json("locals t").await["variables"][0]["kind"], "argument");
    assert!(me.says("locals t --globals").await.contains("big = -1234567890123\n"));

    assert_eq!(me.says("assign t n -5 --frame 2").await, "n = -5\n");
    assert_eq!(me.says("print t -f 2 n * 2 + 1").await, "n * 2 + 1 = -9\n");
    me.with("print t nobody", &[]).await.fails(2, "nobody");
    me.with("assign t n", &[]).await.fails(2, "EXPRESSION VALUE");

    assert!(me.says("finish t --frame 1").await.contains("in factorial+"));
    assert_eq!(me.json("print t n").await["value"], "-5");
    assert!(me.says("step t --line --over").await.contains(&marked("main.c", "FACTORIAL_AFTER")));
    me.says("finish t").await;
}

#[tokio::test]
async fn print_unfolds_to_a_depth_and_keeps_the_targets_text_from_the_terminal() {
    let me = User::stopped_at("c-mips-gcc-O0", "main").await;
    let node = me.says("print t ring.next").await;
    assert_in_order(
        &node,
        &["\n    next = 0x", "\n    id = 3\n    position = ", "\n        x = 0\n", "\"ring\""],
    );
    assert_eq!(me.says("print t grid --depth 1").await.lines().count(), 3);
    assert_eq!(me.json("print t grid").await["parts"][1]["parts"][2]["value"], "6");

    let name = me.json("print t head.name").await["address"].as_str().unwrap().to_owned();
    me.says(&format!("write t {name} 1b5b324ae280ae00")).await;
    for line in ["print t head", "print t head --json", "locals t --globals"] {
        assert!(!me.says(line).await.contains(['\x1b', '\u{202e}']), "{line}");
    }
}

#[tokio::test]
async fn a_step_that_never_ends_is_halted_when_its_time_is_up() {
    let me = User::new().await;
    me.with("load t", &[COUNTER]).await.ok();
    me.says("resume t --until tick --wait 60s").await;
    let branch_to_itself = "0x1000ffff 0x0";
    me.says(&format!("write t add {branch_to_itself}")).await;
    let ran = me.with("finish t --timeout 300ms", &[]).await.fails(124, "time limit");
    assert!(ran.out.contains("was halted"), "{ran:?}");
    assert_eq!(me.json("status t").await["cores"][0]["state"], "stopped");
}

#[tokio::test]
async fn breakpoints_have_conditions_and_logs_and_are_listed_as_places() {
    let me = User::stopped_at("reload-mips-gcc-old", "main").await;
    let removed = me.json("break t removed").await["id"].to_string();
    let place = marked("reload.c", "IN_BOTH");
    me.with(&format!("break t {place} --once"), &["--log", "at {index}\x1b[2J"]).await.ok();
    let id = me.with("break t add --skip 1 --json", &["--if", "index > 3"]).await.json()["id"].to_string();
    assert!(me.says(&format!("breakpoints disable t {removed}")).await.contains("disabled"));
    me.says("resume t --wait 60s").await;
    assert_eq!(me.says("print t index").await, "index = 5\n");
    let logged = me.says("events t --no-follow --type log").await;
    assert!(logged.lines().count() == 1 && logged.contains(": at 0") && !logged.contains('\x1b'), "{logged}");

    me.with(&format!("breakpoints change t {id}"), &["--condition", "index == 9"]).await.ok();
    let enabled = me.json(&format!("breakpoints enable t {removed}")).await;
    assert_eq!(enabled["breakpoints"][0]["disabled"], json!(null));
    me.with("load t", &[&elf("reload-mips-gcc-new")]).await.ok();
    assert_in_order(
        &me.says("breakpoints t").await,
        &["PLACE", "removed", "lost: ", &place, "once", "if index == 9"],
    );
    me.with("load t", &[&elf("classes-mips-gcc-O0")]).await.ok();
    assert_in_order(&me.says("break t biggest").await, &["COPIES", "biggest", "  2  "]);
}

#[tokio::test]
async fn a_crash_is_reported_with_its_stack_and_can_be_read_later() {
    let me = User::new().await;
    let sources = format!("--sources={}/programs/source", env!("CARGO_MANIFEST_DIR"));
    me.with("load t", &[&sources, &elf("crash-mips-gcc-O0")]).await.ok();
    let ran = me.with("run t", &[&elf("crash-mips-gcc-O0")]).await.fails(70, "address error");
    let stack =
        ["#0 ", "in weigh", "item = 0xdeadbee1", "total = 3", "in dispatch", "event = 17", "in main", "sp "];
    assert_in_order(&ran.errors, &stack);
    let id = me.json("stops t").await["stops"][0]["id"].to_string();
    let link = format!("{}/#/t?stop={id}\n", me.0.url.trim_end_matches('/'));
    assert!(ran.errors.ends_with(&link), "{ran:?}");

    me.with("load t", &[&elf("loop-mips-gcc-O0")]).await.ok();
    assert_in_order(&me.says("stops t").await, &["\n", &id, "crash-mips-gcc-O0.elf", "took an exception"]);
    let shown = me.says(&format!("stops t {id}")).await;
    assert_in_order(&shown, &stack);
    assert_in_order(&shown, &["  > ", "/* BAD_POINTER */", &link]);
    assert_eq!(me.json(&format!("stops t {id}")).await["frames"][1]["function"], "dispatch");
    me.with("stops t 999", &[]).await.fails(66, "999");
}

#[tokio::test]
async fn a_program_that_is_late_is_reported_with_its_stack_and_can_be_profiled() {
    let me = User::new().await;
    let ran = me.with("run t --timeout 200ms", &[COUNTER]).await.fails(124, "was halted");
    assert_in_order(&ran.errors, &["#0 ", "in main", "sp "]);
    me.says("resume t").await;
    let ran = me.with("profile t -n 8 --interval 2ms", &[]).await.fails(0, "8 samples");
    assert_in_order(&ran.out, &["SHARE", "%", "0x8001"]);
    assert_eq!(me.json("profile t -n 2").await["samples"], 2);
    me.says("lock t").await;
    cli(&me.0, "other", "profile t").await.fails(75, "held by me");
}

#[tokio::test]
async fn memory_is_searched_for_text_bytes_and_numbers() {
    let me = User::stopped_at("c-mips-gcc-O0", "main").await;
    assert!(me.says("search t 0x80010000 16K --text ring").await.contains(" ring+"));
    assert!(me.says("search t grid 24 0x4 0x5").await.ends_with(" grid+0xc\n"));
    let found = me.json("search t grid 24 ??000000 -n 2").await;
    assert!(found["matches"].as_array().unwrap().len() == 2 && found["next"].is_string(), "{found}");
    assert_eq!(me.with("search t grid 24 ff", &[]).await.fails(0, "0 found").out, "");
    me.with("search t grid 24", &[]).await.fails(2, "--text");
}
