//! Why a command failed, and the exit status that says so.

use std::io;
use std::path::Path;

use decimux_model::{self as model, ErrorCode};

use crate::client;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// Scripts depend on these. Most are above 63, away from what `run` and `with` pass on from programs.
pub mod status {
    pub const FAILED: u8 = 1;
    pub const USAGE: u8 = 2;
    pub const WRONG_STATE: u8 = 65;
    pub const NOT_FOUND: u8 = 66;
    pub const UNSUPPORTED: u8 = 67;
    pub const UNREACHABLE: u8 = 69;
    pub const CRASHED: u8 = 70;
    pub const LOCK_LOST: u8 = 73;
    pub const TARGET_SILENT: u8 = 74;
    pub const LOCKED: u8 = 75;
    pub const TARGET_ERROR: u8 = 76;
    pub const DENIED: u8 = 77;
    pub const TIME_LIMIT: u8 = 124;
    pub const CANNOT_EXECUTE: u8 = 126;
    pub const NO_COMMAND: u8 = 127;

    /// What a shell reports of a process that a signal ended.
    pub fn of_signal(number: i32) -> u8 {
        (128 + number) as u8
    }
}

#[derive(Debug)]
pub struct Failure {
    pub status: u8,
    /// Empty if there is nothing to add to the status.
    pub message: String,
}

impl Failure {
    pub fn new(status: u8, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(status::USAGE, message)
    }

    /// Ends with a status of someone else's, which may be success.
    pub fn pass_on(status: u8) -> Result {
        if status == 0 { Ok(()) } else { Err(Self::new(status, "")) }
    }

    pub fn file(action: &str, path: &Path, error: &io::Error) -> Self {
        Self::new(status::FAILED, format!("cannot {action} {}: {error}", path.display()))
    }
}

impl From<client::Error> for Failure {
    fn from(error: client::Error) -> Self {
        match error {
            client::Error::Refused(error) => error.into(),
            client::Error::Unreachable(message) => Self::new(status::UNREACHABLE, message),
            client::Error::Setup(message) => Self::usage(message),
            client::Error::Unintelligible(message) => Self::new(status::FAILED, message),
            client::Error::Outdated(_) => Self::new(status::UNSUPPORTED, error.to_string()),
        }
    }
}

impl From<model::Error> for Failure {
    fn from(error: model::Error) -> Self {
        let status = match error.code {
            ErrorCode::BadRequest | ErrorCode::TooLarge => status::USAGE,
            ErrorCode::Unauthorized => {
                let message = format!("{error} (a token goes in DECIMUX_TOKEN or --token-file)");
                return Self::new(status::DENIED, message);
            }
            ErrorCode::Forbidden => status::DENIED,
            ErrorCode::NotFound => status::NOT_FOUND,
            ErrorCode::WrongState => status::WRONG_STATE,
            ErrorCode::TargetError => status::TARGET_ERROR,
            ErrorCode::Locked | ErrorCode::Busy => status::LOCKED,
            ErrorCode::Unsupported => status::UNSUPPORTED,
            ErrorCode::LinkDown | ErrorCode::Timeout => status::TARGET_SILENT,
            _ => status::FAILED,
        };
        Self::new(status, error.detail)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::new(status::of_signal(nix::sys::signal::SIGPIPE as i32), ""),
            _ => Self::new(status::FAILED, error.to_string()),
        }
    }
}
