//! Another node's target. It is only a name, so it follows the target across restarts and moves.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::io::DuplexStream;
use tokio_util::task::AbortOnDropHandle;

use super::directory::out_of_reach;
use super::gateway::Gateway;
use super::message::{Call, Opening};
use super::{locks, tunnel};
use crate::model::{Caller, Command, Door, LinkState, Reply, Result};
use crate::target::{Attending, Handle, Remote, Visitor};

const ATTEND_PAUSE: Duration = Duration::from_secs(1);
const DOUBT: &str = "the request may or may not have been carried out, and is not repeated";

pub struct RemoteTarget {
    gateway: Arc<Gateway>,
    name: String,
}

impl RemoteTarget {
    pub fn handle(gateway: Arc<Gateway>, name: &str) -> Handle {
        Handle::Remote(Arc::new(Self { gateway, name: name.to_owned() }))
    }

    async fn forward(&self, caller: &Caller, core: Option<&str>, mut command: Command) -> Result<Reply> {
        let mut line = self.gateway.line_to(&self.name).await?;
        let (mut whole_length, mut is_exact) = (None, true);
        match &mut command {
            Command::ReadMemory(request) => whole_length = request.whole_length,
            Command::ReadConsole(request) => {
                let directory = self.gateway.directory.lock();
                let history = directory.nodes.get(&line.node).and_then(|node| node.history.as_ref());
                request.after = request.after.filter(|&seq| seq > 0).zip(history).map(|(seq, history)| {
                    let ordinal = history.numbering.ordinal_at(seq);
                    is_exact = ordinal.is_some();
                    ordinal.unwrap_or(history.numbering.oldest())
                });
            }
            _ => {}
        }
        let (target, caller, core) = (self.name.clone(), caller.clone(), core.map(str::to_owned));
        let mut reply =
            line.ask(Opening::Call(Call { target, caller, core, command, whole_length }), DOUBT).await?;
        if let Reply::ReadConsole(output) = &mut reply {
            let mut directory = self.gateway.directory.lock();
            directory.number_events();
            let history = directory.nodes.get(&line.node).and_then(|node| node.history.as_ref());
            let seq = history.and_then(|history| history.numbering.seq_at(output.seq));
            output.seq = seq.unwrap_or_else(|| self.gateway.hub.events().newest());
            output.truncated |= !is_exact;
        }
        Ok(reply)
    }
}

#[async_trait]
impl Remote for RemoteTarget {
    fn tags(&self) -> Vec<String> {
        self.gateway.directory.lock().status(&self.name).map(|status| status.tags.clone()).unwrap_or_default()
    }

    async fn call(&self, caller: &Caller, core: Option<&str>, command: Command) -> Result<Reply> {
        match command {
            Command::AcquireLock(request) => {
                locks::one(&self.gateway, caller, &self.name, request).await.map(Reply::AcquireLock)
            }
            // The status of a target that is out of reach says so.
            Command::GetTarget(_) => self.forward(caller, core, command).await.or_else(|error| {
                let directory = self.gateway.directory.lock();
                let is_cut_off =
                    directory.route(&self.name).is_err() || self.gateway.broker.trouble().is_some();
                let mut status = directory.shown(&self.name).filter(|_| is_cut_off).ok_or(error.clone())?;
                if status.link.state != LinkState::Down {
                    out_of_reach(&mut status, &error.detail);
                }
                Ok(Reply::GetTarget(status))
            }),
            _ => self.forward(caller, core, command).await,
        }
    }

    fn attend(&self, caller: &Caller, program: &str) -> Attending {
        let (gateway, target) = (self.gateway.clone(), self.name.clone());
        let (caller, program) = (caller.clone(), program.to_owned());
        Box::new(AbortOnDropHandle::new(tokio::spawn(async move {
            loop {
                if let Ok(mut line) = gateway.line_to(&target).await {
                    let opening = Opening::Attend {
                        target: target.clone(),
                        caller: caller.clone(),
                        program: program.clone(),
                    };
                    // No answer comes: this returns when the link is lost.
                    let _ = line.stream.ask::<()>(opening).await;
                }
                tokio::time::sleep(ATTEND_PAUSE).await;
            }
        })))
    }

    async fn open(&self, door: &Door, visitor: &Visitor) -> Result<DuplexStream> {
        let mut line = self.gateway.line_to(&self.name).await?;
        let opening =
            Opening::Tunnel { target: self.name.clone(), door: door.clone(), visitor: visitor.clone() };
        line.ask::<()>(opening, "connect again").await?;
        let (theirs, ours) = tunnel::pipe();
        tokio::spawn(tunnel::carry(line.stream, ours));
        Ok(theirs)
    }
}
