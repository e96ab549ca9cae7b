//! Source-level debugging under sharing. `versus_gdb` checks that its values and steps are right.

mod kept;
mod places;
mod running;
mod stepping;

use serde_json::{Value, json};

use crate::harness::*;

const CPU: &str = "/targets/t/cores/cpu";

fn elf_path(name: &str) -> String {
    format!("programs/source/elf/{name}.elf")
}

/// `main.c:12`, for the line that has this mark.
fn marked(file: &str, mark: &str) -> String {
    let text = String::from_utf8(project_file(&format!("programs/source/{file}"))).unwrap();
    format!("{file}:{}", text.lines().position(|line| line.contains(&format!("/* {mark} */"))).unwrap() + 1)
}

/// The same form of something that has a `source`.
fn line_of(located: &Value) -> String {
    let file = located["source"]["file"].as_str().unwrap_or_else(|| panic!("no line: {located}"));
    format!("{}:{}", file.trim_start_matches("/build/source/"), located["source"]["line"])
}

/// Someone at work on the core.
#[derive(Clone)]
struct User(Rest);

/// A simulator that suits the program, with that loaded and not started.
async fn loaded(program: &str) -> (Lab, User) {
    let lab = match program.contains("-mips") {
        true => Lab::start(&["psn00b", "--strict", "--baud", "3000000"], "protocol = 'psn00b'").await,
        false => Lab::start(&["rdp"], "protocol = 'rdp'").await,
    };
    let user = User(lab.user("ann"));
    user.load(program).await;
    (lab, user)
}

impl User {
    async fn load(&self, program: &str) {
        self.0
            .post_bytes(&format!("{CPU}/program?name={program}"), project_file(&elf_path(program)))
            .await
            .ok();
    }

    async fn post(&self, what: &str, body: Value) -> Answer {
        self.0.post(&format!("{CPU}/{what}"), body).await
    }

    async fn get(&self, what: &str) -> Answer {
        self.0.get(&format!("{CPU}/{what}")).await
    }

    async fn breakpoints(&self) -> Value {
        self.get("breakpoints").await.ok()["breakpoints"].take()
    }

    async fn break_at(&self, place: &str) -> Value {
        self.post("breakpoints", json!({ "address": place })).await.ok()
    }

    async fn next_stop(&self) -> Value {
        let seq = self.0.seq().await;
        self.post("resume", json!({})).await.ok();
        self.0.event(seq, "stopped", |_| true).await
    }

    /// Leaves no breakpoint there.
    async fn run_to(&self, place: &str) -> Value {
        let id = self.break_at(place).await["id"].take();
        let stop = self.next_stop().await;
        self.0.delete(&format!("{CPU}/breakpoints/{id}")).await.bytes();
        stop
    }

    async fn evaluate(&self, expression: &str) -> Value {
        let expression = String::from_iter(form_urlencoded::byte_serialize(expression.as_bytes()));
        self.get(&format!("evaluate?expression={expression}")).await.ok()
    }

    async fn value(&self, expression: &str) -> String {
        self.evaluate(expression).await["value"].as_str().unwrap().to_owned()
    }

    async fn functions(&self) -> Vec<String> {
        let frames = self.get("stack").await.ok()["frames"].take();
        frames
            .as_array()
            .unwrap()
            .iter()
            .map(|frame| frame["function"].as_str().unwrap().to_owned())
            .collect()
    }

    async fn events_after(&self, seq: u64) -> Vec<Value> {
        let events = self.0.get(&format!("/events?after={seq}")).await.ok()["events"].take();
        serde_json::from_value(events).unwrap()
    }
}

#[tokio::test]
async fn fifty_watchers_of_the_stack_and_variables_cost_the_wire_what_one_does() {
    let (lab, user) = loaded("c-mips-gcc-O0").await;
    user.run_to(&marked("main.c", "FACTORIAL_BASE")).await;
    let mut costs = Vec::new();
    for count in [1, 50] {
        // Any write empties the cache.
        user.post("assign", json!({ "expression": "sink", "value": "0" })).await.ok();
        let received = async || lab.metric("decimux_link_bytes_total{direction=\"received\"").await;
        let before = received().await;
        let watch = async |number| {
            let watcher = User(lab.user(&format!("watcher{number}")));
            (
                watcher.functions().await,
                watcher.get("variables?frame=4").await.ok(),
                watcher.value("*head.next").await,
            )
        };
        let seen = futures_util::future::join_all((0..count).map(watch)).await;
        assert_eq!(seen[0].0, ["factorial", "factorial", "factorial", "factorial", "main"]);
        assert!(seen.iter().all(|each| *each == seen[0]));
        costs.push(received().await - before);
    }
    assert!(costs[0] > 0.0 && costs[1] <= costs[0], "{costs:?}");
}

#[tokio::test]
async fn wild_pointers_and_io_registers_are_harmless_and_only_the_holder_assigns() {
    let (lab, user) = loaded("c-mips-gcc-O0").await;
    user.run_to(&marked("main.c", "WALK")).await;
    for (expression, cause) in
        [("*(int *)0x1f801070", "I/O registers"), ("*(struct node *)0xdeadbee0", "cannot be read")]
    {
        let shown = user.evaluate(expression).await;
        assert!(shown["available"] == false && shown["value"].as_str().unwrap().contains(cause), "{shown}");
    }
    assert_eq!(user.value("ring.next->next->next->id").await, "3");

    user.0.post("/targets/t/lock", json!({})).await.ok();
    let watcher = User(lab.user("bob"));
    let assignment = json!({ "expression": "packed.negative", "value": "length - 3" });
    watcher.post("assign", assignment.clone()).await.fails(423, "locked");
    watcher.get("evaluate?expression=length%3D1").await.fails(400, "bad_request");
    let seq = user.0.seq().await;
    assert_eq!(user.post("assign", assignment).await.ok()["value"], "-3");
    watcher.0.event(seq, "memory_written", |_| true).await;
    assert_eq!(
        [watcher.value("packed.negative").await, watcher.value("packed.middle").await],
        ["-3", "3000"]
    );
    let io = json!({ "expression": "*(int *)0x1f801070", "value": "0" });
    assert!(user.post("assign", io).await.fails(400, "bad_request").contains("I/O"));
}
