//! Why a call failed.

use decimux_model::{self as model, ErrorCode};
use serde_json::Value;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The server's own answer.
    #[error(transparent)]
    Refused(#[from] model::Error),
    /// There is no connection, or it broke. A request that was under way may have been carried out.
    #[error("{0}")]
    Unreachable(String),
    /// The URL, token or certificate that was given cannot be used.
    #[error("{0}")]
    Setup(String),
    /// An answer, or a refusal, of a kind that this version does not know.
    #[error("{0}")]
    Unintelligible(String),
    /// The server does not know this method or field, since it is of an earlier version.
    #[error("the server is an older decimux that has no `{0}`; it needs an upgrade for this")]
    Outdated(String),
}

impl Error {
    pub fn code(&self) -> Option<ErrorCode> {
        match self {
            Self::Refused(error) => Some(error.code),
            _ => None,
        }
    }

    pub fn is_outdated(&self) -> bool {
        matches!(self, Self::Outdated(_))
    }

    /// We send only the methods and fields of our own version, so a server that refuses one is older.
    pub(super) fn or_outdated(self) -> Self {
        let Self::Refused(error) = &self else { return self };
        let unknown = match error.code {
            ErrorCode::NotFound => error.detail.strip_prefix("there is no method \""),
            ErrorCode::BadRequest => error.detail.split_once(": unknown field `").map(|(_, rest)| rest),
            _ => None,
        };
        match unknown.and_then(|rest| rest.split_once(['"', '`'])) {
            Some((name, _)) => Self::Outdated(name.to_owned()),
            None => self,
        }
    }

    /// `None` if it is not one of the API's errors.
    pub(super) fn from_problem(problem: &Value) -> Option<Self> {
        let detail = problem["detail"].as_str()?.to_owned();
        Some(match serde_json::from_value(problem["code"].clone()) {
            Ok(code) => model::Error::new(code, detail).into(),
            Err(_) => Self::Unintelligible(detail),
        })
    }

    pub(super) fn unintelligible(cause: impl std::fmt::Display) -> Self {
        Self::Unintelligible(format!(
            "cannot understand the server's answer ({cause}); use the version of decimux that it runs"
        ))
    }

    pub(super) fn broken(cause: &dyn std::error::Error) -> Self {
        Self::Unreachable(format!("the connection to the server broke: {}", root_cause(cause)))
    }

    pub(super) fn closed() -> Self {
        Self::Unreachable("the server closed the connection".to_owned())
    }
}

/// The outer layers only say which library was at work.
pub(super) fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
