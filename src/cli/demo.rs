//! `demo`: a server with one simulated target of each kind.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use bytes::Bytes;
use decimux_model::{
    AddBreakpoint, AttachSymbols, Caller, Count, Data, LinkState, Location, PortKind, RemoveBreakpoint,
    Resume, Role, RunState, SupplySource, TargetStatus,
};
use decimux_sim::{self as sim, Demo, Port};

use super::Outcome;
use super::sim::Simulator;
use crate::config::{Config, DEFAULT_LISTEN, parse_listen, require_loopback};
use crate::server::{Server, Signals, local_user};

/// The examples that it prints should work as soon as they can be read.
const START_TIME: Duration = Duration::from_secs(10);

/// The demo leaves nothing on disk, so its history is in memory.
const HISTORY_BYTES: u64 = 8 << 20;

/// Where the PS2 waits for its first visitor: in a function with two callers and a pointer to follow.
const FIRST_STOP: &str = "draw";

#[derive(clap::Args)]
pub struct Options {
    /// Where the API and the page listen, on loopback
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_LISTEN, value_parser = |text: &str| parse_listen(text).and_then(require_loopback))]
    listen: SocketAddr,
}

struct Exhibit {
    name: &'static str,
    /// Its config, but for the name, link and ports.
    keys: &'static str,
    simulator: Simulator,
    program: Demo,
    gdb_cores: &'static [&'static str],
}

fn exhibits() -> Vec<Exhibit> {
    let exhibit =
        |name, keys, simulator, program, gdb_cores| Exhibit { name, keys, simulator, program, gdb_cores };
    vec![
        exhibit(
            "ps2",
            "protocol = 'deci2'\npeer = 'target'\ntags = ['ps2']",
            Simulator::Deci2(Default::default()),
            sim::ps2::DEMO,
            &["ee", "iop"],
        ),
        exhibit(
            "ps1",
            "protocol = 'psn00b'\ntags = ['ps1']",
            Simulator::Psn00b(Default::default()),
            sim::psn00b::DEMO,
            &["cpu"],
        ),
        exhibit(
            "pcsx",
            "protocol = 'pcsx'\ntags = ['ps1', 'emulator']",
            Simulator::Pcsx(Default::default()),
            sim::pcsx::DEMO,
            &["cpu"],
        ),
        exhibit(
            "arm",
            "protocol = 'rdp'\ntags = ['arm']\nasynchronous = true\nlevel = 1",
            Simulator::Rdp(sim::rdp::Options { board: true, ..Default::default() }),
            sim::rdp::DEMO,
            &["cpu"],
        ),
        exhibit(
            "p2",
            "protocol = 'p2db'\ntags = ['p2']",
            Simulator::P2db(Default::default()),
            sim::p2db::DEMO,
            &[],
        ),
    ]
}

/// Hands out ports from a usual one upward, or any free one where that is taken.
struct Ports(u16);

impl Ports {
    fn next(&mut self) -> SocketAddr {
        let usual = SocketAddr::from((Ipv4Addr::LOCALHOST, self.0));
        self.0 += u16::from(self.0 != 0);
        if TcpListener::bind(usual).is_ok() { usual } else { (Ipv4Addr::LOCALHOST, 0).into() }
    }
}

/// On a thread of their own, like the separate machines that they stand for. Returns their links.
async fn start_simulators(simulators: Vec<Simulator>) -> io::Result<Vec<String>> {
    let runtime = super::runtime()?;
    let handle = runtime.handle().clone();
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    let starting = handle.spawn(async move {
        let mut links = Vec::new();
        for simulator in simulators {
            let port = match simulator.wiring() {
                (_, Some(_)) => Port::tcp((Ipv4Addr::LOCALHOST, 0).into()).await?,
                (baud, None) => Port::terminal(baud, None)?,
            };
            links.push(port.link().to_owned());
            tokio::spawn(async {
                simulator.run(port).await.inspect_err(|error| tracing::error!(%error, "a simulator failed"))
            });
        }
        Ok(links)
    });
    starting.await?
}

pub async fn run(options: Options) -> Outcome {
    let signals = Signals::catch(false)?;
    crate::log::take_panics();
    let exhibits = exhibits();
    let links = start_simulators(exhibits.iter().map(|exhibit| exhibit.simulator.clone()).collect()).await?;
    let [mut deci2, mut gdb, mut console] =
        [8510, 3333, 2300].map(|usual| Ports(if options.listen.port() == 0 { 0 } else { usual }));
    let mut text = format!("[server]\nlisten = '{}'\n", options.listen);
    for (Exhibit { name, keys, gdb_cores, .. }, link) in exhibits.iter().zip(links) {
        let gdb_ports: Vec<_> = gdb_cores.iter().map(|core| format!("{core} = '{}'", gdb.next())).collect();
        text += &format!(
            "[[target]]\nname = '{name}'\nlink = '{link}'\n{keys}\ngdb_listen = {{ {} }}\n",
            gdb_ports.join(", ")
        );
        text += &format!("deci2_listen = '{}'\nconsole_listen = '{}'\n", deci2.next(), console.next());
    }
    let mut config = Config::parse(&text, Path::new("demo"))?;
    (config.store.folder, config.store.history_bytes) = (None, HISTORY_BYTES);
    let server = Server::start(config).await?;

    let caller = Caller::new(local_user(), Role::Admin);
    for Exhibit { name, program, .. } in &exhibits {
        let target = server.hub.target(&caller, name)?;
        target
            .ask(
                &caller,
                None,
                AttachSymbols {
                    address: None,
                    data: Data(Bytes::from_static(program.elf)),
                    name: Some("demo.elf".to_owned()),
                },
            )
            .await?;
        for &(file, text) in program.sources {
            // A file without code is not in the debug information, and so cannot be supplied.
            let _ = target
                .ask(&caller, None, SupplySource { file: file.to_owned(), data: Data(text.into()) })
                .await;
        }
    }
    wait_for_all(&server, &caller, |target| target.link.state == LinkState::Up).await;
    // An ARM monitor never starts its program by itself.
    if let Err(error) = server.hub.target(&caller, "arm")?.ask(&caller, None, Resume::default()).await {
        tracing::warn!(%error, "could not start the ARM demo");
    }
    if let Err(error) = stop_ps2(&server, &caller).await {
        tracing::warn!(%error, "could not stop the PS2 demo");
    }
    super::serve::announce(super::serve::addresses(&server) + &welcome(&server));
    server.run(signals).await;
    Ok(ExitCode::SUCCESS)
}

/// Waits until every target is ready, or for `START_TIME`.
async fn wait_for_all(server: &Server, caller: &Caller, is_ready: impl Fn(&TargetStatus) -> bool) {
    let waiting = async {
        loop {
            let mut list = server.hub.list(caller);
            if list.targets.iter().all(&is_ready) {
                return;
            }
            server.hub.events().next(&mut list.seq, usize::MAX, |_| true).await;
        }
    };
    let _ = tokio::time::timeout(START_TIME, waiting).await;
}

/// The breakpoint is removed again, so that Run and the next program are not stopped by it.
async fn stop_ps2(server: &Server, caller: &Caller) -> decimux_model::Result<()> {
    let ps2 = server.hub.target(caller, "ps2")?;
    let breakpoint = ps2.ask(caller, None, AddBreakpoint::at(Location::Named(FIRST_STOP.to_owned()))).await?;
    let has_stopped =
        |target: &TargetStatus| target.cores.first().is_some_and(|ee| ee.state == RunState::Stopped);
    wait_for_all(server, caller, |target| target.name != "ps2" || has_stopped(target)).await;
    ps2.ask(caller, None, RemoveBreakpoint { id: Count(breakpoint.id as u32) }).await.map(drop)
}

fn welcome(server: &Server) -> String {
    let url = &server.url;
    let ports = server
        .hub
        .local()
        .iter()
        .find(|target| &*target.setup().name == "ps2")
        .map(|target| target.status().ports)
        .unwrap_or_default();
    let deci2 = ports.iter().find(|port| port.kind == PortKind::Deci2).map_or("", |port| &port.address);
    format!(
        "
Three things to try:
  1. Open {url}/#/ps2, which has stopped in its source. F8 steps a line, and F5 runs on.
  2. Take the PS2's lock under one name, and be refused under another:
       curl -X POST -H 'Decimux-User: first' {url}/api/v1/targets/ps2/lock -d '{{\"ttl_s\": 30}}'
       curl -X POST -H 'Decimux-User: second' {url}/api/v1/targets/ps2/cores/ee/step
  3. Read what its program has printed, or join with a stock debugger:
       curl {url}/api/v1/targets/ps2/console
       dsedb -d {deci2}
Ctrl-C ends the demo.
"
    )
}
