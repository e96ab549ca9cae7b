//! Real processes, and small clients that share no code with the server.

mod deci2;
mod process;
mod rest;
mod wire;
mod ws;

use std::time::Duration;

pub use deci2::*;
pub use process::*;
pub use rest::*;
pub use wire::*;
pub use ws::*;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const EE: &str = "/targets/t/cores/ee";
pub const IOP: &str = "/targets/t/cores/iop";
pub const PS2_DEMO: &str = "programs/ps2-demo/demo.elf";

pub async fn in_time<T>(what: &str, work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

/// Polls until `check` gives something.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    in_time(what, async {
        loop {
            match check().await {
                Some(found) => return found,
                None => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    })
    .await
}

/// A file of the project, such as `programs/ps2-demo/demo.elf`.
pub fn project_file(path: &str) -> Vec<u8> {
    std::fs::read(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The number in a `0x` string.
pub fn number(value: &serde_json::Value) -> u64 {
    let text = value.as_str().unwrap_or_else(|| panic!("{value} is not a string"));
    u128::from_str_radix(text.strip_prefix("0x").unwrap(), 16).unwrap() as u64
}
