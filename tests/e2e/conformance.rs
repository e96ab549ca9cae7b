//! One suite for every driver: each capability that a core declares must work, each other one must be
//! refused with its reason, and `docs/targets.md` must say the same.
//!
//! To add a driver or a real peer, describe its program in a [`Subject`] and call [`conform`].

mod checks;
mod core;
mod ps2;
mod table;

use self::core::Core;
use crate::gdb_target::qemu::{self, Machine, Qemu, Wire};
use crate::harness::{Lab, Server, Sim, project_file};
use crate::pcsx::emulator::Pcsxr;
use crate::rfc2217::TerminalServer;

const ANY_PORT: [&str; 2] = ["--listen", "127.0.0.1:0"];

/// A target, and the program that it runs.
#[derive(Clone)]
pub struct Subject {
    elf: &'static str,
    /// Those that the table grants only on a condition, and that this set-up has.
    extras: &'static [&'static str],
    /// Declared ones that cannot be shown to work on this peer.
    untried: &'static [&'static str],
    /// The query that loads the program so that it reads the console, if it does not always.
    echo_query: Option<&'static str>,
    /// In the target's order.
    cores: Vec<Guide>,
}

/// What the checks need to know of one core. Places are symbols or addresses.
#[derive(Clone)]
struct Guide {
    /// Its column in the table.
    column: &'static str,
    role: Role,
    /// 64 bytes that may be overwritten for a moment, and a register that may.
    scratch: &'static str,
    register: &'static str,
    /// Writes must be aligned to this.
    unit: usize,
    /// For a core that cannot be halted: console input that makes it stop.
    stop_key: Option<String>,
}

#[derive(Clone)]
enum Role {
    Runs(Loop),
    /// It stops with the first core and has no program of its own.
    Follows,
    /// No program can use it, so what needs a stop must answer `wrong_state`.
    NeverStops,
}

/// An endless loop that passes `body`, soon after calls `callee`, and adds one to `counter`.
#[derive(Clone)]
struct Loop {
    body: &'static str,
    callee: &'static str,
    counter: String,
}

impl Guide {
    fn new(column: &'static str, scratch: &'static str, register: &'static str) -> Self {
        Self { column, role: runs("tick", "add", "counter"), scratch, register, unit: 1, stop_key: None }
    }
}

fn runs(body: &'static str, callee: &'static str, counter: &str) -> Role {
    Role::Runs(Loop { body, callee, counter: counter.to_owned() })
}

impl Subject {
    fn new(elf: &'static str, cores: Vec<Guide>) -> Self {
        Self { elf, extras: &[], untried: &[], echo_query: None, cores }
    }

    fn with(self, extras: &'static [&'static str]) -> Self {
        Self { extras, ..self }
    }

    fn ps2() -> Self {
        let vector_unit =
            |column| Guide { role: Role::Follows, unit: 16, ..Guide::new(column, "0x100", "vf01") };
        let iop =
            Guide { role: runs("0x1004", "0x1024", "0x2000"), ..Guide::new("PS2 iop", "0x80000", "t7") };
        let cores =
            vec![Guide::new("PS2 ee", "0x400000", "t7"), iop, vector_unit("PS2 vu0"), vector_unit("PS2 vu1")];
        Self::new("programs/ps2-demo/demo.elf", cores)
    }

    /// `column` is `PS1` or `PCSX`.
    pub fn ps1(column: &'static str) -> Self {
        Self::new("programs/ps1-counter/counter.elf", vec![Guide::new(column, "0x80100000", "t7")])
    }

    fn arm() -> Self {
        let subject = Self::new("programs/arm-demo/demo.elf", vec![Guide::new("ARM", "0x30000", "r9")]);
        Self { echo_query: Some("arg=cat&arg=:tt"), ..subject }
    }

    fn qemu(machine: &Machine, extras: &'static [&'static str]) -> Self {
        let guide = match machine.is_mips() {
            true => Guide::new("GDB stub", "0x80100000", "t7"),
            false => Guide::new("GDB stub", "0x30000", "r9"),
        };
        Self::new(machine.elf, vec![guide]).with(extras)
    }

    fn p2(cogs: usize) -> Self {
        let cog = |number: usize| Guide {
            role: match number {
                0 => runs("tick", "add", "counter"),
                5 => Role::NeverStops,
                _ => runs("lap", "add", &format!("laps+{}", 4 * number)),
            },
            stop_key: Some(number.to_string()),
            ..Guide::new("P2", "0x20000", "r0")
        };
        Self::new("programs/p2-demo/demo.elf", (0..cogs).map(cog).collect())
    }
}

/// Runs the suite on every core of the server's target `t`.
pub async fn conform(server: &Server, subject: &Subject) {
    let user = server.user("tester");
    let status = user.get("/targets/t").await.ok();
    let cores = status["cores"].as_array().unwrap();
    assert_eq!(cores.len(), subject.cores.len(), "every core needs a guide");
    let all: Vec<Core> =
        cores.iter().enumerate().map(|(index, core)| Core::new(&user, subject, index, core)).collect();
    for core in &all {
        table::check(core);
        if matches!(&core.guide().role, Role::Runs(places) if !places.body.starts_with("0x")) {
            user.put_bytes(&core.path("symbols"), project_file(subject.elf)).await.ok();
        }
    }
    if all[0].can("load") {
        all[0].load("").await;
    }
    all[0].stop_after_start().await;
    for core in &all {
        for capability in checks::ALL.into_iter().filter(|each| !subject.untried.contains(each)) {
            // Shown only if the test fails.
            eprintln!("{}: {capability}", core.name);
            match core.refusal(capability) {
                Some(reason) => checks::is_refused(core, capability, reason).await,
                None => checks::works(core, &all[0], capability).await,
            }
        }
        core.release(&all[0]).await;
    }
    assert_eq!(server.link_is("t", "up").await["link"]["error"], serde_json::Value::Null);
}

async fn simulated(arguments: &[&str], keys: &str, subject: Subject) {
    let mut lab = Lab::start(arguments, keys).await;
    conform(&lab, &subject).await;
    assert!(lab.sim.process.is_alive(), "the suite crashed the monitor");
}

#[tokio::test]
async fn deci2_to_a_bare_target() {
    simulated(&[&["deci2"], &ANY_PORT[..]].concat(), "protocol = 'deci2'\npeer = 'target'", Subject::ps2())
        .await;
}

#[tokio::test]
async fn deci2_through_a_manager() {
    simulated(&[&["deci2"], &ANY_PORT[..]].concat(), "protocol = 'deci2'", Subject::ps2()).await;
}

#[tokio::test]
#[ignore = "needs dsnetm in front of a fresh `decimux sim deci2`: set DECIMUX_DSNETM to its tcp:// link"]
async fn deci2_through_the_real_dsnetm() {
    let link = std::env::var("DECIMUX_DSNETM").expect("DECIMUX_DSNETM");
    conform(&Server::with_target(&link, "protocol = 'deci2'").await, &Subject::ps2()).await;
}

#[tokio::test]
async fn psn00b_as_published() {
    simulated(&["psn00b", "--strict"], "protocol = 'psn00b'", Subject::ps1("PS1")).await;
}

#[tokio::test]
async fn psn00b_with_data_breakpoints() {
    let keys = "protocol = 'psn00b'\ndata_breakpoints = true";
    simulated(
        &["psn00b", "--strict", "--data-breakpoints"],
        keys,
        Subject::ps1("PS1").with(&["watchpoints"]),
    )
    .await;
}

#[tokio::test]
async fn pcsx_like_pcsxr() {
    simulated(&[&["pcsx"], &ANY_PORT[..]].concat(), "protocol = 'pcsx'", Subject::ps1("PCSX")).await;
}

#[tokio::test]
async fn pcsx_to_the_real_pcsxr() {
    let pcsxr = Pcsxr::start(false).await;
    conform(&pcsxr.serve("").await, &Subject::ps1("PCSX")).await;
}

#[tokio::test]
async fn pcsx_with_saved_states() {
    let arguments = [&["pcsx", "--as-described"], &ANY_PORT[..]].concat();
    simulated(&arguments, "protocol = 'pcsx'", Subject::ps1("PCSX").with(&["save_state"])).await;
}

#[tokio::test]
async fn rdp_like_the_armulator() {
    simulated(&[&["rdp"], &ANY_PORT[..]].concat(), "protocol = 'rdp'", Subject::arm()).await;
}

#[tokio::test]
async fn rdp_to_a_serial_board_that_cannot_step() {
    let arguments = ["rdp", "--board", "--no-step", "--baud", "115200"];
    simulated(&arguments, "protocol = 'rdp'", Subject::arm().with(&["watchpoints"])).await;
}

#[tokio::test]
#[ignore = "needs a freshly started ARMulator: set DECIMUX_ARMULATOR to its tcp:// link"]
async fn rdp_to_the_real_armulator() {
    let link = std::env::var("DECIMUX_ARMULATOR").expect("DECIMUX_ARMULATOR");
    // It gives the program its own terminal, so nothing typed here arrives.
    let subject = Subject { untried: &["console_input"], ..Subject::arm() };
    conform(&Server::with_target(&link, "protocol = 'rdp'").await, &subject).await;
}

#[tokio::test]
async fn p2db_without_modem_lines() {
    simulated(&["p2db"], "protocol = 'p2db'", Subject::p2(8)).await;
}

#[tokio::test]
async fn p2db_in_six_bytes_with_a_reset_line() {
    let sim = Sim::start(&[&["p2db", "--frames", "six-byte"], &ANY_PORT[..]].concat()).await;
    let terminal = TerminalServer::start(&sim.link).await;
    let server = Server::with_target(&terminal.link, "protocol = 'p2db'\nframes = 'six-byte'").await;
    conform(&server, &Subject::p2(1).with(&["reset"])).await;
}

async fn on_qemu(machine: &Machine, wire: Wire, keys: &str, extras: &'static [&'static str]) {
    let mut qemu = Qemu::start(machine, wire).await;
    conform(&qemu.serve(keys).await, &Subject::qemu(machine, extras)).await;
    assert!(qemu.process.is_alive(), "the suite crashed QEMU");
}

const STUB_EXTRAS: &[&str] = &["watchpoints", "reset", "step_over", "disassemble"];

#[tokio::test]
async fn gdb_to_the_real_qemu_for_arm() {
    on_qemu(&qemu::ARM, Wire::Tcp, qemu::RESET, STUB_EXTRAS).await;
}

#[tokio::test]
async fn gdb_to_the_real_qemu_for_big_endian_mips() {
    on_qemu(&qemu::MIPS, Wire::Tcp, qemu::RESET, STUB_EXTRAS).await;
}

#[tokio::test]
async fn gdb_to_the_real_qemu_for_little_endian_mips_on_a_serial_line() {
    on_qemu(&qemu::MIPSEL, Wire::Serial, qemu::RESET, STUB_EXTRAS).await;
}

#[tokio::test]
async fn gdb_to_the_real_qemu_with_small_packets_and_steps_by_breakpoint() {
    let keys = "single_step = false\npacket_size = 64\nhardware_breakpoints = true";
    on_qemu(&qemu::ARM, Wire::Tcp, keys, &["step_over", "disassemble"]).await;
}
