//! Real NATS servers, and decimux nodes on them.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicU8, Ordering};

use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::harness::{Process, Server, eventually};

/// A loopback address that nothing else uses, so that a port on it stays free across a restart.
pub fn private_host() -> String {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    format!("127.{}.{low}.{}", high.wrapping_add(middle) % 250 + 1, NEXT.fetch_add(1, Ordering::Relaxed))
}

pub struct Nats {
    pub process: Process,
    pub host: String,
    folder: TempDir,
}

impl Nats {
    pub async fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let config = "host: $NATS_HOST\nport: 4222\njetstream { store_dir: \"jetstream\" }\n";
        std::fs::write(folder.path().join("nats.conf"), config).unwrap();
        Self::start_in(folder, private_host()).await
    }

    /// `folder` holds `nats.conf`.
    pub async fn start_in(folder: TempDir, host: String) -> Self {
        Self { process: launch(folder.path(), &host).await, host, folder }
    }

    /// After it has been killed. It has lost all that it stored.
    pub async fn start_anew(&mut self) {
        std::fs::remove_dir_all(self.folder.path().join("jetstream")).unwrap();
        self.process = launch(self.folder.path(), &self.host).await;
    }

    pub fn table(&self, node: &str) -> String {
        format!("[farm]\nnode = '{node}'\nnats = 'nats://{}:4222'\n", self.host)
    }

    /// `rest` goes on from the `[farm]` table.
    pub async fn node(&self, name: &str, rest: &str) -> Server {
        Server::start(&(self.table(name) + rest)).await
    }
}

async fn launch(folder: &Path, host: &str) -> Process {
    // Debian installs it outside a user's PATH.
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
    let version = Command::new("nats-server").env("PATH", &path).arg("-v").output().await;
    version.expect("this needs the package nats-server");
    let mut command = Command::new("nats-server");
    command.args(["-c", "nats.conf", "-l", "nats.log"]).current_dir(folder).stdin(Stdio::null());
    command.env("PATH", path).env("NATS_HOST", host).env("NATS_NAME", format!("n{}", host.replace('.', "-")));
    let mut process = Process::start(&mut command);
    eventually("nats-server to listen", async || {
        assert!(process.is_alive(), "{:?}", std::fs::read_to_string(folder.join("nats.log")));
        TcpStream::connect((host, 4222)).await.ok()
    })
    .await;
    process
}
