//! Putting a server together from its config, and taking it down in order.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use crate::config::Config;
use crate::farm::Farm;
use crate::front::http;
use crate::front::port;
use crate::link::tune_socket;
use crate::model::{Caller, Port, Role, user_name};
use crate::store::Store;
use crate::target::{Handle, Hub, Visitor};

/// A silent target must not keep the server from ending.
const CLOSING_TIME: Duration = Duration::from_secs(15);

pub struct Server {
    pub hub: Arc<Hub>,
    pub address: SocketAddr,
    listeners: JoinSet<()>,
    farm: Option<Farm>,
}

/// The name of the user who runs this process.
pub fn local_user() -> Arc<str> {
    let account =
        nix::unistd::User::from_uid(nix::unistd::Uid::effective()).ok().flatten().map(|user| user.name);
    account
        .or_else(|| std::env::var("USER").ok())
        .and_then(|name| user_name(&name).ok())
        .unwrap_or_else(|| "local".into())
}

async fn bind(address: SocketAddr, purpose: &str) -> io::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address} for {purpose}: {error}"))
    })
}

impl Server {
    /// Takes every port before it touches a target, so that a second server by mistake disturbs nothing.
    pub async fn start(config: Config) -> io::Result<Self> {
        let api = bind(config.listen, "the API").await?;
        let mut targets = Vec::new();
        for mut target in config.targets {
            let mut doors = Vec::new();
            for (door, address) in target.doors {
                let listener = bind(address, &format!("the {door} port of {}", target.setup.name)).await?;
                target
                    .setup
                    .ports
                    .push(Port { door: door.clone(), address: listener.local_addr()?.to_string() });
                doors.push((door, listener));
            }
            targets.push((target.setup, doors));
        }

        let (hub, user) = (
            Arc::new(Hub::new(Arc::new(Store::open(config.store)?)).map_err(io::Error::other)?),
            local_user(),
        );
        let visitor =
            Visitor { caller: Caller::new(user.clone(), Role::Admin), claim_suffix: Some(String::new()) };
        let mut listeners = JoinSet::new();
        for (setup, doors) in targets {
            let target = Handle::Local(hub.add(setup).await.map_err(io::Error::other)?);
            for (door, listener) in doors {
                listeners.spawn(port::listen(listener, door, target.clone(), visitor.clone()));
            }
        }
        let address = api.local_addr()?;
        let serving =
            axum::serve(api.tap_io(|stream| drop(tune_socket(stream))), http::router(hub.clone(), user));
        listeners.spawn(async { drop(serving.await) });
        let farm = match config.farm {
            Some(farm) => Some(Farm::start(farm, hub.clone()).await?),
            None => None,
        };
        Ok(Self { hub, address, listeners, farm })
    }

    /// Serves until SIGINT or SIGTERM. `ready` runs once those are being caught.
    pub async fn run(mut self, ready: impl FnOnce(&Self)) -> io::Result<()> {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        ready(&self);
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        self.listeners.shutdown().await;
        if tokio::time::timeout(CLOSING_TIME, self.hub.close()).await.is_err() {
            tracing::warn!("some targets did not answer in time; breakpoints may be left in them");
        }
        if let Some(farm) = self.farm {
            farm.close().await;
        }
        self.hub.store().close().await;
        Ok(())
    }
}
