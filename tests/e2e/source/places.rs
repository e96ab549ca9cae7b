//! Breakpoints as places: their copies, their conditions, and what a new program does to them.

use nix::sys::signal::Signal;

use super::*;
use crate::gdb::debugger::{Gdb, tunnel};

#[tokio::test]
async fn a_rebuild_moves_a_breakpoint_or_loses_it_and_none_lands_in_its_data() {
    let (_lab, user) = loaded("reload-mips-gcc-old").await;
    let in_both = marked("reload.c", "IN_BOTH");
    let old = user.break_at(&in_both).await;
    let removed = user.break_at("removed").await;
    user.break_at(removed["address"].as_str().unwrap()).await;
    assert_eq!(user.next_stop().await["breakpoints"], json!([2, 3]));

    user.load("reload-mips-gcc-new").await;
    let stop = &user.0.get("/targets/t").await.ok()["cores"][0]["stop"];
    assert_eq!((&stop["reason"], &stop["breakpoints"]), (&json!("halt"), &json!([])));
    let list = user.breakpoints().await;
    assert!(list[0]["address"] != old["address"] && line_of(&list[0]) == in_both, "{list}");
    assert!(list[1]["lost"].as_str().unwrap().contains("no symbol \"removed\""), "{list}");
    assert!(list[2]["lost"].as_str().unwrap().contains("has data at"), "{list}");
    assert_eq!(line_of(&user.next_stop().await), in_both);
    user.0.patch(&format!("{CPU}/breakpoints/1"), json!({ "enabled": false })).await.ok();
    user.run_to(&marked("reload.c", "END")).await;
    assert_eq!(user.value("sum").await, "16");

    user.load("reload-mips-gcc-old").await;
    assert_eq!(user.next_stop().await["breakpoints"], json!([2, 3]));
}

#[tokio::test]
async fn everyone_learns_of_a_program_that_gdb_loads_and_old_symbols_do_not_describe_it() {
    let (lab, user) = loaded("reload-mips-gcc-old").await;
    user.break_at("add").await;
    // GDB sets the PC only if it is elsewhere, so the second load is known by its code alone.
    user.next_stop().await;
    for (program, name, is_lost) in
        [("reload-mips-gcc-old", "reload-mips-gcc-old", false), ("reload-mips-gcc-new", "loaded by", true)]
    {
        let seq = user.0.seq().await;
        let mut gdb = Gdb::connect(Some(&elf_path(program)), &tunnel(&lab, "ann", "t")).await;
        gdb.shows("load", "Start address").await;
        let event = user.0.event(seq, "program", |_| true).await;
        assert!(event["program"]["name"].as_str().unwrap().starts_with(name), "{event}");
        assert_eq!(user.breakpoints().await[0]["lost"].is_string(), is_lost);
        gdb.run("disconnect").await;
    }
    user.0.put_bytes(&format!("{CPU}/symbols"), project_file(&elf_path("reload-mips-gcc-new"))).await.ok();
    assert_eq!(line_of(&user.breakpoints().await[0]), marked("reload.c", "IN_BOTH"));
}

#[tokio::test]
async fn a_source_that_is_too_short_is_marked_and_the_right_one_outlasts_a_load() {
    let (_lab, user) = loaded("c-mips-gcc-O0").await;
    let supply =
        async |text: Vec<u8>| user.0.put_bytes(&format!("{CPU}/source?file=other.c"), text).await.ok();
    let is_outdated = async || user.get("source?file=other.c").await.ok()["outdated"] == true;
    supply(b"int other;\n".to_vec()).await;
    assert!(is_outdated().await);
    supply(project_file("programs/source/other.c")).await;
    user.load("c-mips-gcc-O0").await;
    assert!(!is_outdated().await);
}

#[tokio::test]
async fn a_watching_gdb_is_told_of_a_load() {
    let (lab, user) = loaded("reload-mips-gcc-old").await;
    user.0.post("/targets/t/lock", json!({})).await.ok();
    let mut gdb = Gdb::connect(Some(&elf_path("reload-mips-gcc-old")), &tunnel(&lab, "bob", "t")).await;
    user.load("reload-mips-gcc-new").await;
    gdb.shows("continue", "ann has loaded reload-mips-gcc-new into cpu").await;
}

#[tokio::test]
async fn an_inline_function_has_one_breakpoint_in_all_its_copies_also_after_a_restart() {
    let (lab, user) = loaded("c-arm-gcc-O2").await;
    let request = json!({ "address": "clamp", "skip": 1, "condition": "limit > 0" });
    let added = user.post("breakpoints", request).await.ok();
    assert_eq!(added["copies"].as_array().unwrap().len(), 2, "{added}");
    let Lab { server, sim: _sim } = lab;
    let server = server.restart(Signal::SIGTERM).await;
    server.link_is("t", "up").await;
    let user = User(server.user("ann"));
    assert_eq!(user.breakpoints().await, json!([added]));
    user.load("c-arm-gcc-O2").await;
    for caller in ["doubled", "second", "inlining"] {
        assert_eq!(user.next_stop().await["breakpoints"], json!([1]));
        assert_eq!(user.functions().await[..2], ["clamp", caller]);
    }
}

#[tokio::test]
async fn a_breakpoint_on_a_variable_is_refused() {
    for program in ["c-mips-gcc-O0", "c-arm-gcc-O0"] {
        let (_lab, user) = loaded(program).await;
        for name in ["sink", "head+4"] {
            assert!(
                user.post("breakpoints", json!({ "address": name }))
                    .await
                    .fails(400, "bad_request")
                    .contains("is data")
            );
        }
    }
}

#[tokio::test]
async fn two_files_of_one_name_are_told_apart() {
    let (_lab, user) = loaded("c-mips-gcc-O0").await;
    assert!(
        user.post("breakpoints", json!({ "address": "level.c:5" }))
            .await
            .fails(400, "bad_request")
            .contains("could be")
    );
    user.run_to("video/level.c:1").await;
    assert_eq!(user.functions().await.iter().filter(|name| name.contains("audio")).count(), 0);
}

#[tokio::test]
async fn false_conditions_and_log_texts_stop_nothing_and_a_broken_condition_says_why() {
    for program in ["c-mips-gcc-O0", "c-thumb-clang-O0"] {
        let (_lab, user) = loaded(program).await;
        let call = marked("main.c", "FACTORIAL_CALL");
        for (field, text) in
            [("condition", "n =="), ("condition", "nobody"), ("log", "{n"), ("log", "{nobody}")]
        {
            let refused = user.post("breakpoints", json!({ "address": call, field: text })).await;
            assert!(refused.status >= 400, "{text}");
        }
        user.post("breakpoints", json!({ "address": call, "log": "{{n}} is {n}", "condition": "n != 3" }))
            .await
            .ok();
        user.post(
            "breakpoints",
            json!({ "address": "factorial", "condition": "n == 1 && head.id == 1", "once": true }),
        )
        .await
        .ok();
        let seq = user.0.seq().await;
        assert_eq!(user.next_stop().await["breakpoints"], json!([2]));
        assert_eq!(user.value("n").await, "1");
        let events = user.events_after(seq).await;
        let outline = Vec::from_iter(
            events.iter().map(|event| event["text"].as_str().or(event["type"].as_str()).unwrap()),
        );
        assert_eq!(outline, ["resumed", "{n} is 4", "{n} is 2", "stopped", "breakpoints"]);
        assert_eq!(user.breakpoints().await[1]["disabled"], true);

        let change = json!({ "condition": "n / (n - 4)" });
        user.0.patch(&format!("{CPU}/breakpoints/1"), change).await.ok();
        let stop = user.next_stop().await;
        assert!(stop["detail"].as_str().unwrap().contains("condition of breakpoint 1"), "{stop}");
    }
}

#[tokio::test]
async fn cpp_names_are_readable_and_may_be_given_in_any_form() {
    let (_lab, user) = loaded("classes-mips-gcc-O0").await;
    let symbols = user.get("symbols?contains=Player::update").await.ok()["symbols"].take();
    let symbol = &symbols[0];
    assert_eq!(symbol["name"], "Player::update(int)");
    for name in ["Player::update", "Player::update(int)", symbol["linkage_name"].as_str().unwrap()] {
        assert_eq!(user.get(&format!("location?address={name}")).await.ok()["address"], symbol["address"]);
        let added = user.break_at(name).await;
        assert!(added["symbol"].as_str().unwrap().starts_with("Player::update(int)+"), "{added}");
    }
}
