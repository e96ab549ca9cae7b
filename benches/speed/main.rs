//! What sharing costs. Each measure runs beside its baseline, on real processes.
//!
//! `cargo bench --bench speed` runs them all; names after `--` pick some.

#[path = "../common/container.rs"]
mod container;
#[path = "../common/figures.rs"]
mod figures;
#[path = "../../tests/e2e/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
mod harness;
#[path = "../common/target.rs"]
mod target;

mod fan_out;
mod footprint;
mod large_program;
mod pcsxr;
mod relay;
mod serial;
mod source;

fn row(work: &str, measured: String, baseline: String) {
    println!("| {work} | {measured} | {baseline} |");
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let names: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if names == [pcsxr::INSIDE] {
        return pcsxr::inside().await;
    }
    let wanted = |name: &str| names.is_empty() || names.iter().any(|each| each == name);
    println!("| Work | Measured | Baseline |\n|---|---|---|");
    if wanted("relay") {
        relay::run().await;
    }
    if wanted("serial") {
        serial::run().await;
    }
    if wanted("source") {
        source::run().await;
    }
    if wanted("page") {
        serial::page();
    }
    if wanted("pcsxr") {
        pcsxr::run();
    }
    if wanted("fan-out") {
        fan_out::run().await;
    }
    if wanted("footprint") {
        footprint::run().await;
    }
}
