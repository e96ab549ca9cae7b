//! Line steps as others see them, and what ends them early.

use super::*;

async fn step(user: &User, over: bool) -> Value {
    user.post("step", json!({ "by": "line", "over": over })).await.ok()
}

#[tokio::test]
async fn a_loop_on_one_line_is_one_run_and_two_events() {
    for program in ["loop-mips-gcc-O0", "loop-mips-gcc-O2"] {
        let (lab, user) = loaded(program).await;
        user.run_to(&marked("loop.c", "ONE_LINE")).await;
        let seq = user.0.seq().await;
        let sent = async || lab.metric("decimux_link_bytes_total{direction=\"sent\"").await;
        let before = sent().await;
        assert_eq!(line_of(&step(&user, true).await), marked("loop.c", "AFTER_LOOP"));
        assert!(sent().await - before < 1000.0, "a thousand passes cost less than a byte each");
        assert_eq!(user.value("sink").await, "999");
        let events = user.events_after(seq).await;
        assert_eq!(Vec::from_iter(events.iter().map(|event| &event["type"])), ["resumed", "stopped"]);
    }
}

#[tokio::test]
async fn steps_over_and_out_of_a_recursive_call_end_in_the_right_frame() {
    for program in ["c-mips-gcc-O0", "c-mips-gcc-notables", "c-arm-clang-O0", "c-thumb-gcc-O0"] {
        let (_lab, user) = loaded(program).await;
        user.run_to(&marked("main.c", "FACTORIAL_CALL")).await;
        assert_eq!(line_of(&step(&user, true).await), marked("main.c", "FACTORIAL_AFTER"), "{program}");
        assert_eq!(user.functions().await, ["factorial", "main"], "{program}");
        user.run_to(&marked("main.c", "FACTORIAL_BASE")).await;
        user.post("step", json!({ "out": true, "frame": 1 })).await.ok();
        assert_eq!(user.functions().await, ["factorial", "factorial", "main"], "{program}");
        let refusal = user.post("step", json!({ "out": true, "frame": 2 })).await.fails(409, "wrong_state");
        assert!(refusal.contains("no caller"), "{refusal}");
    }
}

#[tokio::test]
async fn a_breakpoint_in_a_callee_ends_a_step_and_a_halt_ends_an_endless_one() {
    let (_lab, user) = loaded("c-arm-gcc-O0").await;
    user.run_to(&marked("main.c", "CALL_ARGUMENTS")).await;
    let id = user.break_at("report").await["id"].take();
    let stop = step(&user, true).await;
    assert_eq!(
        (&stop["reason"], &stop["steps_left"], &stop["kept"]),
        (&json!("breakpoint"), &json!(1), &Value::Null)
    );
    user.0.delete(&format!("{CPU}/breakpoints/{id}")).await.bytes();

    user.run_to(&marked("main.c", "END")).await;
    let seq = user.0.seq().await;
    let endless = tokio::spawn({
        let user = user.clone();
        async move { step(&user, true).await }
    });
    user.0.event(seq, "resumed", |_| true).await;
    user.post("halt", json!({})).await.ok();
    assert_eq!(endless.await.unwrap()["reason"], "halt");
}

#[tokio::test]
async fn a_line_that_moves_to_a_lower_stack_is_no_recursive_call() {
    let (_lab, user) = loaded("c-arm-gcc-O2").await;
    user.0
        .post_bytes(&format!("{CPU}/program"), project_file("programs/values/traps-arm-gcc-O2.elf"))
        .await
        .ok();
    let line = user.run_to("moving").await["source"]["line"].as_u64().unwrap();
    assert_eq!(step(&user, true).await["source"]["line"], line + 1);
}

#[tokio::test]
async fn a_run_to_a_line_ends_in_any_copy_and_a_step_whose_lock_ends_is_told() {
    let (_lab, user) = loaded("c-arm-gcc-O2").await;
    let lock = user.0.post("/targets/t/lock", json!({})).await.ok()["id"].take();
    user.post("resume", json!({ "until": "sink" })).await.fails(400, "bad_request");
    let mut pcs = std::collections::BTreeSet::new();
    for _ in 0..3 {
        let seq = user.0.seq().await;
        user.post("resume", json!({ "until": marked("common.h", "CLAMP") })).await.ok();
        pcs.insert(number(&user.0.event(seq, "stopped", |_| true).await["pc"]));
    }
    assert_eq!(pcs.len(), 3);

    user.run_to(&marked("main.c", "END")).await;
    let seq = user.0.seq().await;
    let release = async {
        user.0.event(seq, "resumed", |_| true).await;
        user.0.delete(&format!("/targets/t/lock/{}", lock.as_str().unwrap())).await.bytes();
    };
    let endless = user.post("step", json!({ "by": "line", "over": true, "count": 1000 }));
    tokio::join!(endless, release).0.fails(423, "locked");
}
