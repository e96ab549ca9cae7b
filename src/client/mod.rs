//! A client of the public API.
//!
//! Commands go over one WebSocket, which is opened when it is first needed and again after it has
//! broken. Transfers go over REST, which streams them. No request is ever sent twice.

mod connection;
mod error;
mod events;
mod http;
mod lock;
mod rpc;
mod tolerant;
mod tunnel;

use std::sync::Arc;

pub use connection::{Connection, split_target, variable};
use decimux_model::{Method, Request};
pub use error::{Error, Result};
pub use events::{Events, Received};
pub use http::Download;
pub use lock::LockGuard;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Clones share one connection.
#[derive(Clone)]
pub struct Client {
    http: Arc<http::Http>,
    rpc: Arc<rpc::Rpc>,
    fence: Option<Fence>,
}

#[derive(Clone)]
struct Fence {
    id: String,
    /// The target that the lock is for, where that is known. Others are then not fenced.
    target: Option<String>,
}

/// One target of a server, and optionally one of its cores.
#[derive(Clone)]
pub struct Remote {
    pub client: Client,
    pub target: String,
    /// Without one, a command that needs a core is for the first.
    pub core: Option<String>,
    /// Requests are refused unless this lock is the current one.
    pub fence: Option<String>,
}

/// A reply, and the same as the server spelled it, with the fields that this version does not know.
pub struct Answer<T> {
    pub value: T,
    pub json: Value,
}

impl<T: DeserializeOwned> Answer<T> {
    fn parse(json: Value) -> Result<Self> {
        Ok(Self { value: tolerant::parse(&json).map_err(Error::unintelligible)?, json })
    }
}

impl Client {
    /// For the methods that are about no one target.
    pub async fn call<M: Method>(&self, request: M) -> Result<Answer<M::Reply>> {
        Answer::parse(self.rpc.call(&self.http, M::NAME, rpc::params(&request)?).await?)
    }

    /// A client with a connection of its own, whose calls neither wait for this one's nor hold them up.
    pub fn separate(&self) -> Self {
        Self { rpc: Arc::default(), ..self.clone() }
    }

    /// Cancels every call that is under way, which is the only way to make the server give one up.
    pub async fn hang_up(&self) {
        self.rpc.hang_up().await;
    }

    pub fn target(&self, name: &str, core: Option<&str>) -> Remote {
        let fence = self.fence.as_ref().filter(|fence| fence.target.as_deref().is_none_or(|its| its == name));
        Remote {
            client: self.clone(),
            target: name.to_owned(),
            core: core.map(str::to_owned),
            fence: fence.map(|fence| fence.id.clone()),
        }
    }
}

impl Remote {
    pub async fn ask<R: Request>(&self, request: R) -> Result<R::Reply> {
        Ok(self.call(request).await?.value)
    }

    pub async fn call<R: Request>(&self, request: R) -> Result<Answer<R::Reply>> {
        let mut params = rpc::params(&request)?;
        let place =
            [("target", Some(&self.target)), ("core", self.core.as_ref()), ("lock", self.fence.as_ref())];
        params.extend(place.into_iter().filter_map(|(key, value)| Some((key.into(), value?.clone().into()))));
        Answer::parse(self.client.rpc.call(&self.client.http, R::NAME, params).await?)
    }

    /// The same on another client's connection.
    pub fn through(&self, client: &Client) -> Self {
        Self { client: client.clone(), ..self.clone() }
    }

    /// Where the page shows a kept stop. It holds no credential.
    pub fn link_to_stop(&self, id: u64) -> String {
        self.client.http.page(&format!("/{}?stop={id}", self.target))
    }

    pub fn with_core(&self, core: &str) -> Self {
        Self { core: Some(core.to_owned()), ..self.clone() }
    }

    pub fn with_fence(&self, lock: Option<&str>) -> Self {
        Self { fence: lock.map(str::to_owned), ..self.clone() }
    }
}
