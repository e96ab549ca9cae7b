//! The capabilities that only a PS2 has.

use serde_json::{Value, json};

use super::core::Core;
use crate::harness::number;

/// A microinstruction with only its D bit set.
const DEBUG_BIT: u64 = 1 << 60;

pub async fn works(core: &Core<'_>, ee: &Core<'_>, capability: &str) {
    ee.stop().await;
    match capability {
        "configuration" => {
            core.stop().await;
            let configuration = core.get("configuration").await.ok();
            assert_eq!(
                (&configuration["major_ver"], &configuration["state"]),
                (&json!(3), &json!("stopped"))
            );
        }
        "threads" => threads(core).await,
        "modules" => {
            let modules = core.get("modules").await.ok();
            assert!(modules["modules"][0]["name"].as_str().is_some_and(|name| !name.is_empty()), "{modules}");
            assert!(core.get("memory-list").await.ok()["words"].is_array());
        }
        "gs_image" => {
            let png = core.get("gs-image?width=64&height=8&buffer_width=10").await.bytes();
            assert_eq!((&png[1..4], &png[16..24]), (&b"PNG"[..], &[0, 0, 0, 64, 0, 0, 0, 8][..]));
        }
        "xgkick_trace" => {
            let seq = core.user.seq().await;
            core.post("xgkick-trace", json!({})).await.ok();
            core.release(ee).await;
            core.user.event(seq, "xgkick", |event| event["data"] != "").await;
        }
        "debug_control" => debug_control(core, ee).await,
        "break_function" => break_function(core).await,
        _ => panic!("no check is known for {capability}"),
    }
}

async fn put(core: &Core<'_>, path: &str, body: Value) {
    core.user.put(&core.path(path), body).await.ok();
}

async fn threads(core: &Core<'_>) {
    let list = core.get("threads").await.ok();
    let running =
        list["threads"].as_array().unwrap().iter().find(|thread| thread["status"] == "run").unwrap();
    let context = core.get(&format!("threads/{}", running["id"])).await.ok();
    assert_eq!(number(&context["registers"]["sp"]), number(&core.register("sp").await));
    assert!(core.get("semaphores").await.ok()["semaphores"].is_array());
    assert!(core.get("handlers").await.ok()["handlers"].is_array());
}

async fn debug_control(core: &Core<'_>, ee: &Core<'_>) {
    put(core, "debug-control", json!({ "enabled": true })).await;
    // The program starts only the unit that draws.
    if core.can("xgkick_trace") {
        let first = core.path("memory?space=micro&address=0");
        core.user.put_bytes(&first, DEBUG_BIT.to_le_bytes()).await.ok();
        ee.run(json!({})).await;
    }
    put(core, "debug-control", json!({ "enabled": false })).await;
    ee.reach_body().await;
    ee.run_to(ee.places().body).await;
}

/// With the loop's body as the function, a pass of a breakpoint counts once more.
async fn break_function(core: &Core<'_>) {
    core.reach_body().await;
    let before = core.counter().await;
    put(core, "break-function", json!({ "address": core.places().body })).await;
    core.run_into(json!({ "address": format!("{}+0", core.places().body) })).await;
    put(core, "break-function", json!({ "address": null })).await;
    assert_eq!(core.counter().await, before + 2);
}

pub async fn loads_a_module(core: &Core<'_>) {
    core.post("resume", json!({})).await.ok();
    let seq = core.user.seq().await;
    let module = crate::harness::project_file(crate::ps2_modules::IRX);
    core.user.post_bytes(&core.path("program?run=true&arg=all"), module).await.ok();
    core.user.console_shows("t", seq, "hello, all").await;
}
