//! Joining the farm, and the plain ports to other nodes' targets.

use std::io;
use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::system::bind;
use crate::auth::Tokens;
use crate::config::{FarmConfig, Forward};
use crate::farm::{Farm, ServeDoor};
use crate::front::port::{self, Doorway, Entrance};
use crate::target::Hub;

pub fn bind_forwards(config: Option<&FarmConfig>) -> io::Result<Vec<(Forward, TcpListener)>> {
    let open = |forward: &Forward| {
        Ok((forward.clone(), bind(forward.address, &format!("the forward to {}", forward.target), &[])?))
    };
    config.into_iter().flat_map(|config| &config.forwards).map(open).collect()
}

pub async fn start(
    config: FarmConfig,
    forwards: Vec<(Forward, TcpListener)>,
    hub: &Arc<Hub>,
    tokens: Arc<Tokens>,
    entrance: &Arc<Entrance>,
    tasks: &mut JoinSet<()>,
) -> io::Result<Farm> {
    let serve_door: ServeDoor = |door, stream, target, visitor| {
        Box::pin(async move { port::serve(&door, stream, target, visitor).await })
    };
    let farm = Farm::start(config, hub.clone(), tokens, serve_door).await?;
    for (Forward { target, door, allow, .. }, listener) in forwards {
        tracing::info!(target, ?door, address = %listener.local_addr()?, "forwarding a port");
        let (target, allow) = (farm.target(&target), watch::channel(allow).1);
        tasks.spawn(port::listen(
            Arc::new(listener),
            Doorway { door, target, allow, entrance: entrance.clone() },
        ));
    }
    Ok(farm)
}
