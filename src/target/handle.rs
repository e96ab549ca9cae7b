//! What a front holds of a target, wherever its cable is.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::io::DuplexStream;

use super::Target;
use crate::model::{Caller, Command, Door, Error, Reply, Request, Result};

/// Lists a user among a target's clients until it is dropped.
pub type Attending = Box<dyn Send + Sync>;

/// A target whose cable is on another node.
#[async_trait]
pub trait Remote: Send + Sync {
    fn tags(&self) -> Vec<String>;

    async fn call(&self, caller: &Caller, core: Option<&str>, command: Command) -> Result<Reply>;

    fn attend(&self, caller: &Caller, program: &str) -> Attending;

    /// A byte stream to the front that runs on the owner.
    async fn open(&self, door: &Door, visitor: &Visitor) -> Result<DuplexStream>;
}

/// Who is behind a byte stream.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Visitor {
    pub caller: Caller,
    /// If set, a DECI2 client may give its own name, and this is put after it. Where users have
    /// tokens, that keeps a name that is only claimed from being taken for one of theirs.
    pub claim_suffix: Option<String>,
}

#[derive(Clone)]
pub enum Handle {
    Local(Arc<Target>),
    Remote(Arc<dyn Remote>),
}

impl Handle {
    pub fn is_visible_to(&self, caller: &Caller) -> bool {
        match self {
            _ if caller.tags.is_none() => true,
            Self::Local(target) => caller.may_see(&target.setup.tags),
            Self::Remote(target) => caller.may_see(&target.tags()),
        }
    }

    pub async fn call(&self, caller: &Caller, core: Option<&str>, command: Command) -> Result<Reply> {
        match self {
            Self::Local(target) => target.call(caller, core, command).await,
            Self::Remote(target) => target.call(caller, core, command).await,
        }
    }

    /// Carries out one request. Dropping the future drops whatever has not reached the wire.
    pub async fn ask<R: Request>(&self, caller: &Caller, core: Option<&str>, request: R) -> Result<R::Reply> {
        let reply = self.call(caller, core, request.into()).await?;
        R::unwrap_reply(reply).ok_or_else(|| Error::internal("the driver gave the wrong kind of answer"))
    }

    pub fn attend(&self, caller: &Caller, program: &str) -> Attending {
        match self {
            Self::Local(target) => Box::new(target.attend(caller, program)),
            Self::Remote(target) => target.attend(caller, program),
        }
    }
}
