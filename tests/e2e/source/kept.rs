//! Kept stops.

use nix::sys::signal::Signal;

use super::*;

#[tokio::test]
async fn a_crash_can_be_read_after_the_target_has_moved_on_and_the_server_has_restarted() {
    let (lab, user) = loaded("crash-mips-gcc-O0").await;
    user.0
        .put_bytes(&format!("{CPU}/source?file=crash.c"), project_file("programs/source/crash.c"))
        .await
        .ok();
    assert_eq!(user.run_to("dispatch").await["kept"], 1);
    user.post("step", json!({ "by": "line", "over": true })).await.ok();
    assert_eq!(user.next_stop().await["kept"], 2);
    let kept = user.0.get("/targets/t/stops/2").await.ok();
    user.load("loop-mips-gcc-O0").await;

    let Lab { server, sim: _sim } = lab;
    let server = server.restart(Signal::SIGTERM).await;
    let reader = server.user("bob");
    assert_eq!(reader.get("/targets/t/stops/2").await.ok(), kept);
    let list = reader.get("/targets/t/stops").await.ok()["stops"].take();
    assert_eq!(
        Vec::from_iter(list.as_array().unwrap().iter().map(|stop| &stop["reason"])),
        ["exception", "breakpoint"]
    );
    reader.get("/targets/t/stops/3").await.fails(404, "not_found");

    assert_eq!((&kept["user"], &kept["program"]), (&json!("ann"), &json!("crash-mips-gcc-O0")));
    assert_eq!(kept["registers"]["pc"], kept["pc"]);
    let frames = kept["frames"].as_array().unwrap();
    assert_eq!(Vec::from_iter(frames.iter().map(|frame| &frame["function"])), ["weigh", "dispatch", "main"]);
    assert_eq!(line_of(&frames[0]), marked("crash.c", "BAD_POINTER"));
    assert!(frames[0]["excerpt"]["lines"][3].as_str().unwrap().contains("BAD_POINTER"));
    assert_eq!(
        [&frames[0]["variables"][0]["points_to"], &frames[1]["variables"][0]["value"]],
        ["0xdeadbee1", "17"]
    );
}
