//! The real gdb-multiarch, driven as from a keyboard.

use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe::Receiver;
use tokio::process::{Child, Command};

use crate::harness::{PATIENCE, Server};

const PROMPT: &str = "<gdb-prompt>";

pub struct Gdb {
    child: Child,
    output: Receiver,
    /// What has been printed since the last prompt.
    screen: String,
    /// What it printed when it connected.
    pub greeting: String,
}

/// The argument of `target remote` that goes through the API, as `user`. `target` may be `name/core`.
pub fn tunnel(server: &Server, user: &str, target: &str) -> String {
    format!("| '{}' gdb --url {} --user {user} {target}", env!("CARGO_BIN_EXE_decimux"), server.url)
}

impl Gdb {
    /// `elf` is a path in the project. `remote` is an address, or a [`tunnel`].
    pub async fn connect(elf: Option<&str>, remote: &str) -> Self {
        let mut gdb = Self::start(elf).await;
        gdb.greeting = gdb.shows(&format!("target remote {remote}"), "Remote debugging using").await;
        gdb
    }

    pub async fn start(elf: Option<&str>) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = Command::new("gdb-multiarch")
            .args(["-q", "-nx", "-iex", &format!("set prompt {PROMPT}"), "-iex", "set confirm off"])
            .args(elf.and_then(|elf| elf.rsplit_once('/')).map(|(folder, _)| format!("--directory={folder}")))
            .args(elf)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .env_remove("DEBUGINFOD_URLS")
            .stdin(Stdio::piped())
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .kill_on_drop(true)
            .spawn()
            .expect("these tests need the package gdb-multiarch");
        let output = Receiver::from_owned_fd(reader.into()).unwrap();
        let mut gdb = Self { child, output, screen: String::new(), greeting: String::new() };
        gdb.prompt().await;
        gdb
    }

    /// Types a command and does not wait for it.
    pub async fn type_in(&mut self, command: &str) {
        println!("(gdb) {command}");
        self.child.stdin.as_mut().unwrap().write_all(format!("{command}\n").as_bytes()).await.unwrap();
    }

    /// Waits until the command that is under way has printed `text`.
    pub async fn prints(&mut self, text: &str) {
        let deadline = tokio::time::Instant::now() + PATIENCE;
        while !self.screen.contains(text) {
            assert!(!self.screen.contains(PROMPT), "no {text:?} in:\n{}", self.screen);
            let mut bytes = Vec::new();
            let read = tokio::time::timeout_at(deadline, self.output.read_buf(&mut bytes)).await;
            assert!(matches!(read, Ok(Ok(1..))), "GDB never printed {text:?}, only:\n{}", self.screen);
            self.screen += &String::from_utf8_lossy(&bytes);
        }
    }

    /// All that the command that is under way prints.
    pub async fn prompt(&mut self) -> String {
        self.prints(PROMPT).await;
        let screen = std::mem::take(&mut self.screen);
        let (printed, rest) = screen.split_once(PROMPT).unwrap();
        self.screen = rest.to_owned();
        print!("{printed}");
        printed.to_owned()
    }

    pub async fn run(&mut self, command: &str) -> String {
        self.type_in(command).await;
        self.prompt().await
    }

    /// Runs a command that must print `text`.
    pub async fn shows(&mut self, command: &str, text: &str) -> String {
        let printed = self.run(command).await;
        assert!(printed.contains(text), "`{command}` did not print {text:?}, but:\n{printed}");
        printed
    }

    /// Runs a command that prints nothing if it works.
    pub async fn quietly(&mut self, command: &str) {
        assert_eq!(self.run(command).await, "", "from `{command}`");
    }

    /// The value of an expression of at most 32 bits.
    pub async fn number(&mut self, expression: &str) -> u64 {
        let printed = self.run(&format!("output/u (unsigned int) ({expression})")).await;
        // A call lets the program's output through first.
        let number = printed.lines().last().and_then(|last| last.parse().ok());
        number.unwrap_or_else(|| panic!("{expression} is not a number: {printed}"))
    }

    /// Presses Ctrl-C, and gives all that the interrupted command has printed.
    pub async fn interrupt(&mut self) -> String {
        kill(Pid::from_raw(self.child.id().unwrap() as i32), Signal::SIGINT).unwrap();
        self.prompt().await
    }

    /// Ends it without a word to the server.
    pub async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }
}
