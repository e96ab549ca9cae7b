//! The client commands, run as a user runs them.

mod connection;
mod debugging;
mod jobs;
mod older;
mod source;

use std::process::Stdio;

use serde_json::Value;
use tokio::process::Command;

use crate::harness::{Server, decimux, in_time};

pub const PS2_DEMO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/ps2-demo/demo.elf");

/// `decimux` with the words of `line`, in the server's folder and away from any terminal's foreground.
pub fn command(server: &Server, user: &str, line: &str) -> Command {
    let mut command = decimux();
    for inherited in ["DECIMUX_TOKEN", "DECIMUX_TARGET", "DECIMUX_LOCK", "DECIMUX_CA"] {
        command.env_remove(inherited);
    }
    command.env("DECIMUX_URL", &server.url).env("DECIMUX_USER", user);
    command.env("DECIMUX", env!("CARGO_BIN_EXE_decimux"));
    command.args(line.split_whitespace()).current_dir(server.path()).process_group(0);
    command
}

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Ran {
    pub async fn of(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = in_time("the command", child.wait_with_output()).await.unwrap();
        let [out, errors] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
        Self { status: output.status.code(), out, errors }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, Some(0), "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// It ended with this status, and said this on standard error.
    #[track_caller]
    pub fn fails(self, status: i32, text: &str) -> Self {
        assert!(self.status == Some(status) && self.errors.contains(text), "{self:?}");
        self
    }
}

pub async fn cli(server: &Server, user: &str, line: &str) -> Ran {
    Ran::of(&mut command(server, user, line)).await
}
