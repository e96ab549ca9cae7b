//! A slow wire: simulators on pseudo-terminals that are paced at 115200 baud.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;

use crate::figures::quantile;
use crate::harness::{EE, Lab, eventually};
use crate::row;

pub const CPU: &str = "/targets/t/cores/cpu";
pub const BYTES_PER_SECOND: f64 = 11_520.0;
const TRANSFER: usize = 64 << 10;
const HALTS: u32 = 20;

async fn share_of_line(transfer: impl Future) -> f64 {
    let started = Instant::now();
    transfer.await;
    100.0 * TRANSFER as f64 / BYTES_PER_SECOND / started.elapsed().as_secs_f64()
}

pub async fn wire_bytes(lab: &Lab) -> f64 {
    lab.metric("decimux_link_bytes_total{direction=\"sent\"").await
        + lab.metric("decimux_link_bytes_total{direction=\"received\"").await
}

/// The wire bytes that it takes this many users to look at a new stop, all at once.
async fn cost_of_watchers(lab: &Lab, count: usize) -> f64 {
    lab.user("driver").post(&format!("{CPU}/step"), json!({})).await.ok();
    let before = wire_bytes(lab).await;
    let watch = async |n| {
        let user = lab.user(&format!("watcher{n}"));
        user.get(&format!("{CPU}/registers")).await.ok();
        user.get(&format!("{CPU}/memory?address=0x80010000&length=4096")).await.bytes();
    };
    join_all((0..count).map(watch)).await;
    wire_bytes(lab).await - before
}

async fn halt_times(lab: &Lab) -> Vec<Duration> {
    let driver = lab.user("driver");
    let mut times = Vec::new();
    for n in 0..HALTS {
        driver.post(&format!("{CPU}/resume"), json!({})).await.ok();
        // At a different point of a piece each time.
        tokio::time::sleep(Duration::from_millis(200) + Duration::from_millis(7) * n).await;
        let started = Instant::now();
        driver.post(&format!("{CPU}/halt"), json!({})).await.ok();
        times.push(started.elapsed());
    }
    times
}

/// A PS1 that has been halted.
pub async fn ps1() -> Lab {
    let ps1 = Lab::start(&["psn00b"], "protocol = 'psn00b'").await;
    let user = ps1.user("driver");
    eventually("the monitor", async || {
        (user.post(&format!("{CPU}/halt"), json!({})).await.status == 200).then_some(())
    })
    .await;
    ps1
}

pub async fn run() {
    let ps1 = ps1().await;
    let ps2 =
        Lab::start(&["deci2", "--stopped", "--baud", "115200"], "protocol = 'deci2'\npeer = 'target'").await;

    let one = cost_of_watchers(&ps1, 1).await;
    let fifty = cost_of_watchers(&ps1, 50).await;
    row(
        "50 watchers of a stopped PS1",
        format!("{fifty} bytes, {:.2}x one", fifty / one),
        format!("one watcher {one} bytes"),
    );

    let mut idle = halt_times(&ps1).await;
    let watcher = ps1.user("watcher");
    let path = format!("{CPU}/memory?address=0x80020000&length=0x100000");
    let mut busy = tokio::select! { times = halt_times(&ps1) => times, _ = watcher.get(&path) => panic!("the dump ended") };
    let show = |times: &mut [Duration]| {
        format!(
            "median {} ms, worst {} ms",
            quantile(times, 0.5).as_millis(),
            quantile(times, 1.0).as_millis()
        )
    };
    row("Halt during a dump, PS1", show(&mut busy), format!("idle link: {}", show(&mut idle)));

    for (name, lab, core, address) in
        [("PS1", &ps1, CPU, 0x8010_0000_u32), ("PS2 on serial", &ps2, EE, 0x20_0000)]
    {
        let user = lab.user("driver");
        let dump = share_of_line(async {
            user.get(&format!("{core}/memory?address={address}&length={TRANSFER}&fresh=true")).await.bytes()
        })
        .await;
        let load = share_of_line(async {
            user.post_bytes(&format!("{core}/program?address={address}"), vec![0x55; TRANSFER]).await.ok()
        })
        .await;
        row(
            &format!("64 KiB at 115200 baud, {name}"),
            format!("dump {dump:.1}%, load {load:.1}%"),
            "the line rate, 11,520 bytes/s".to_owned(),
        );
    }
}

/// In real Chromium, with the page's own test helpers.
pub fn page() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/web/scripts/time-step.js");
    let status = std::process::Command::new("node")
        .arg(script)
        .env("DECIMUX_BIN", env!("CARGO_BIN_EXE_decimux"))
        .status();
    assert!(status.unwrap().success(), "the page needs what tests/run installs");
}
