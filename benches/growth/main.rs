//! Whether cost grows in line with the job: each is done at its usual size and at ten times that.
//!
//! `cargo bench --bench growth` runs them all; names after `--` pick some. A ratio of 10 is linear.

#[path = "../common/container.rs"]
mod container;
#[path = "../common/figures.rs"]
pub mod figures;
#[path = "../../tests/e2e/harness/mod.rs"]
pub mod harness;
#[path = "../../tests/e2e/farm/nats.rs"]
pub mod nats;
#[path = "../common/target.rs"]
pub mod target;

mod elf;

use std::time::{Duration, Instant};

use figures::processor_time;
use harness::{EE, Server, decimux, eventually};
use nats::Nats;
use serde_json::json;
use target::MinimalTarget;

/// The least of this many runs counts.
const RUNS: usize = 3;

fn tables(target: &MinimalTarget, count: usize) -> String {
    (0..count).map(|number| target.config(&format!("t{number}")) + "tags = 'ci'\n").collect()
}

async fn is_up(server: &Server, count: usize) {
    server
        .user("a")
        .sees(&format!("t{}", count - 1), "the last link", |status| status["link"]["state"] == "up")
        .await;
}

/// A server whose start is over, with all that it had to store written.
async fn settled(config: &str, count: usize) -> Server {
    let server = Server::start(config).await;
    is_up(&server, count).await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    server
}

/// The processor time that a server spends while `work` runs, and in storing what that did.
async fn cost(server: &Server, work: impl Future<Output = ()>) -> f64 {
    let before = processor_time(server.process.id());
    work.await;
    server.user("a").get("/audit?limit=1").await.ok();
    (processor_time(server.process.id()) - before).as_secs_f64() * 1e3
}

async fn remove(target: &MinimalTarget, count: usize) -> f64 {
    let server = settled(&tables(target, count), count).await;
    std::fs::write(server.path().join("decimux.toml"), "[server]\nlisten = '127.0.0.1:0'").unwrap();
    cost(&server, async { drop(server.user("a").post("/reload", json!({})).await.ok()) }).await
}

async fn check(target: &MinimalTarget, count: usize) -> f64 {
    let port = |number| target.config(&format!("t{number}")) + &format!("gdb_listen = {}\n", 10_000 + number);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lab.toml"), (0..count).map(port).collect::<String>()).unwrap();
    let started = Instant::now();
    let output =
        decimux().args(["check", "--config", "lab.toml"]).current_dir(&folder).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    started.elapsed().as_secs_f64() * 1e3
}

async fn sources(target: &MinimalTarget, count: usize) -> f64 {
    let server = Server::start(&target.config("t")).await;
    let user = server.user("a");
    user.put_bytes(&format!("{EE}/symbols"), elf::with_files(count)).await.ok();
    let supply = async {
        for number in 0..count {
            user.put_bytes(&format!("{EE}/source?file={}", elf::file_name(number)), vec![b'x'; 2000])
                .await
                .ok();
        }
        user.put_bytes(&format!("{EE}/symbols"), elf::with_files(count)).await.ok();
    };
    cost(&server, supply).await
}

async fn directory(target: &MinimalTarget, count: usize) -> f64 {
    let nats = Nats::start().await;
    let gateway = nats.node("gateway", "").await;
    let mut owner = None;
    let meet = async {
        owner = Some(settled(&(nats.table("owner") + &tables(target, count)), count).await);
        is_up(&gateway, count).await;
    };
    cost(&gateway, meet).await
}

/// A tenth as many jobs as targets queue one after another, and are then served.
async fn queue_events(target: &MinimalTarget, count: usize) -> f64 {
    let server = settled(&tables(target, count), count).await;
    let user = server.user("a");
    for number in 0..count {
        user.post(&format!("/targets/t{number}/lock"), json!({})).await.ok();
    }
    let seq = user.seq().await;
    let mut jobs = Vec::new();
    for place in 0..count / 10 {
        jobs.push(server.user("job").queue(&["ci"]));
        eventually("the job", async || user.get("/targets/t0").await.ok()["queue"].get(place).map(drop))
            .await;
    }
    for (number, job) in jobs.into_iter().enumerate() {
        user.delete(&format!("/targets/t{number}/lock")).await.ok();
        job.await.unwrap().ok();
    }
    (user.seq().await - seq) as f64
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let (_, most_files) = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE).unwrap();
    nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE, most_files, most_files)
        .unwrap();
    let names: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let target = MinimalTarget::start();
    let jobs = [
        ("remove", "Removing targets by a reload", 200, "ms"),
        ("check", "`decimux check`, targets with a port each", 500, "ms"),
        ("sources", "Supplying source files, and then a rebuild's symbols", 500, "ms"),
        ("directory", "A gateway learning of a node's targets", 200, "ms"),
        ("queue", "Targets with a tenth as many jobs waiting by tag", 100, "events"),
    ];
    println!("| Job | Usual | Ten times that | Ratio |\n|---|---|---|---|");
    for (name, words, usual, unit) in
        jobs.into_iter().filter(|job| names.is_empty() || names.iter().any(|name| name == job.0))
    {
        let mut least = [f64::MAX; 2];
        for (run, count) in [usual, 10 * usual].repeat(RUNS).into_iter().enumerate() {
            least[run % 2] = least[run % 2].min(match name {
                "remove" => remove(&target, count).await,
                "check" => check(&target, count).await,
                "sources" => sources(&target, count).await,
                "directory" => directory(&target, count).await,
                _ => queue_events(&target, count).await,
            });
        }
        let [small, large] = least;
        println!(
            "| {words} | {usual}: {small:.0} {unit} | {}: {large:.0} {unit} | {:.1} |",
            10 * usual,
            large / small
        );
    }
}
