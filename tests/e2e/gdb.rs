//! The GDB server, with the real gdb-multiarch.

pub mod debugger;
mod packets;
mod registers;
mod sessions;
mod sharing;

use serde_json::Value;

use self::debugger::Gdb;
use crate::harness::{Lab, Server, eventually};

const PS1_ELF: &str = "programs/ps1-counter/counter.elf";
const PS2_ELF: &str = "programs/ps2-demo/demo.elf";
const ARM_ELF: &str = "programs/arm-demo/demo.elf";
const CPU_PORT: &str = "gdb_listen = { cpu = '127.0.0.1:0' }";
const EE: &str = "/targets/t/cores/ee";

async fn ps2(core: &str, keys: &str) -> Lab {
    Lab::ps2(&format!("gdb_listen = {{ {core} = '127.0.0.1:0' }}\n{keys}")).await
}

/// A simulator with one core, on TCP.
async fn simulated(protocol: &str, flags: &[&str]) -> Lab {
    let arguments = [&[protocol, "--listen", "127.0.0.1:0"], flags].concat();
    Lab::start(&arguments, &format!("protocol = '{protocol}'\n{CPU_PORT}")).await
}

async fn on_port(server: &Server, elf: Option<&str>) -> Gdb {
    Gdb::connect(elf, &server.port("t", "gdb").await).await
}

async fn status(server: &Server) -> Value {
    server.user("observer").get("/targets/t").await.ok()
}

async fn state(server: &Server, core: &str) -> Value {
    let status = status(server).await;
    status["cores"].as_array().unwrap().iter().find(|each| each["name"] == core).unwrap()["state"].clone()
}

async fn becomes(server: &Server, core: &str, wanted: &str) {
    eventually(&format!("{core} to be {wanted}"), async || {
        (state(server, core).await == wanted).then_some(())
    })
    .await;
}

/// Waits until there is no lock, no client and no breakpoint.
async fn nothing_is_left(server: &Server, core: &str) {
    eventually("GDB's traces to go", async || {
        let status = status(server).await;
        let table = server.user("observer").get(&format!("/targets/t/cores/{core}/breakpoints")).await.ok();
        let is_empty = |list: &Value| list.as_array().unwrap().is_empty();
        (status["lock"].is_null() && is_empty(&status["clients"]) && is_empty(&table["breakpoints"]))
            .then_some(())
    })
    .await;
}
