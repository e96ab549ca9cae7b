//! The plain byte-stream fronts of a target, on a TCP port or on any other stream.

mod entrance;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::watch;

pub use entrance::{Arrival, Entrance, Seat};

use crate::auth::{Mode, Quota, Rule, guest_suffix, role_of};
use crate::model::{Caller, Door, Error, Result, Role};
use crate::target::{Handle, Visitor};

/// Closing with unread input resets a connection, and the client would never see why it was refused.
const LINGER_TIME: Duration = Duration::from_secs(2);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// Serves one connection until it ends.
pub async fn serve(door: &Door, mut stream: impl Stream, target: Handle, visitor: Visitor) -> io::Result<()> {
    let target = match target {
        Handle::Local(target) => target,
        // The front runs beside the cable, so its requests need no round trips of their own.
        Handle::Remote(target) => {
            let mut far = target.open(door, &visitor).await.map_err(io::Error::other)?;
            return tokio::io::copy_bidirectional(&mut stream, &mut far).await.map(drop);
        }
    };
    match door {
        Door::Deci2 => super::deci2::serve(stream, target, visitor).await,
        Door::Gdb { core } => super::gdb::serve(stream, target, core, visitor.caller).await,
        Door::Console => super::console::serve(stream, target, visitor.caller).await,
    }
}

/// Closes a connection so that its last words arrive.
pub async fn part(mut stream: impl Stream, last_words: String) {
    let parting = async {
        stream.write_all(last_words.as_bytes()).await?;
        // This fails if the connection has been shut down already.
        let _ = stream.shutdown().await;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(LINGER_TIME, parting).await;
}

/// What a TCP port leads to, and who may use it.
#[derive(Clone)]
pub struct Doorway {
    pub door: Door,
    pub target: Handle,
    pub allow: watch::Receiver<Vec<Rule>>,
    pub entrance: Arc<Entrance>,
}

pub async fn listen(listener: Arc<TcpListener>, doorway: Doorway) {
    let connections = Quota::default();
    loop {
        let arrival = doorway.entrance.accept(&listener).await;
        tokio::spawn(doorway.clone().receive(arrival, connections.clone()));
    }
}

impl Doorway {
    async fn receive(self, Arrival { stream, address, seat: _seat, refusal }: Arrival, connections: Quota) {
        let admit = || {
            let (visitor, most) =
                (self.visitor(address)?, self.entrance.policy().limits.connections_per_port);
            let share = connections.take((), 1, most).ok_or_else(|| {
                Error::busy(format!("this port has {most} connections (limits.connections_per_port)"))
            })?;
            Ok((visitor, share))
        };
        let (visitor, _share) = match refusal.map_or_else(admit, Err) {
            Ok(admitted) => admitted,
            Err(error) => {
                self.entrance.complain(format_args!("refused {address} on a {} port: {error}", self.door));
                // A debugger would take the text for a packet.
                let text = (self.door == Door::Console).then(|| format!("decimux: {error}\r\n"));
                return part(stream, text.unwrap_or_default()).await;
            }
        };
        let (role, mut allow) = (visitor.caller.role, self.allow.clone());
        let role_changed = async {
            while self.visitor(address).is_ok_and(|visitor| visitor.caller.role == role) {
                allow.changed().await.ok()?;
            }
            Some(())
        };
        tokio::select! {
            served = serve(&self.door, stream, self.target.clone(), visitor) => {
                if let Err(error) = served {
                    tracing::info!(%address, door = %self.door, %error, "a connection failed");
                }
            }
            Some(()) = role_changed => tracing::info!(%address, "closed a connection whose role has changed"),
        }
    }

    fn visitor(&self, address: IpAddr) -> Result<Visitor> {
        let rules = self.allow.borrow();
        // Such a client could give any name to the API too.
        let is_taken_at_word = self.entrance.policy().mode == Mode::Open && address.is_loopback();
        let role = role_of(&rules, address).or((is_taken_at_word && rules.is_empty()).then_some(Role::Admin));
        let role =
            role.ok_or_else(|| Error::forbidden(format!("{address} is not in this port's `allow` list")))?;
        let (user, suffix) = match is_taken_at_word {
            true => (&*self.entrance.local_user, String::new()),
            false => ("guest", guest_suffix(address)),
        };
        Ok(Visitor {
            caller: Caller::new(format!("{user}{suffix}").into(), role),
            claim_suffix: Some(suffix),
        })
    }
}
