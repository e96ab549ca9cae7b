//! DECI2 packets that need no turn on the wire, and which client each one belongs to.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::Notify;

use super::Target;
use super::gate::{Access, Need, Pass};
use super::session::{Notice, Peer, Session};
use super::state::State;
use crate::driver::deci2::{Post, Switchboard};
use crate::model::{Data, Error, EventKind, LinkState, LockMode, Result, SessionId, Timestamp};
use crate::wire::deci2::netmp::{Registration, StatusEntry};
use crate::wire::deci2::{Packet, dcmp, loadp, node, protocol};

/// A paste into a terminal arrives one key to a packet.
const MOST_POSTS: usize = 4096;
const MOST_POSTED_BYTES: usize = 4 << 20;
/// The output that a terminal's first client is shown from before it came.
const REPLAYED_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Posts {
    queue: VecDeque<(Option<Pass>, Post)>,
    bytes: usize,
}

impl Posts {
    pub fn clear(&mut self) {
        *self = Self::default();
    }
}

impl Peer {
    fn priority(&self, protocol: u16) -> Option<u8> {
        self.registrations
            .iter()
            .flatten()
            .filter(|each| each.protocol == protocol)
            .map(|each| each.priority)
            .max()
    }

    fn debugs(&self) -> bool {
        self.registrations.iter().flatten().any(|each| protocol::is_dbgp(each.protocol))
    }
}

impl State {
    /// The eligible client with the highest priority. Among equals, the one that drives, then the oldest.
    fn best_for(&self, protocol: u16, eligible: impl Fn(&Peer) -> bool) -> Option<SessionId> {
        let holds = |peer: &Peer| self.lock.current().is_some_and(|lock| lock.covers(&peer.user));
        let ranked = self.peers.iter().filter(|(_, peer)| eligible(peer)).filter_map(|(&id, peer)| {
            Some((peer.priority(protocol)?, holds(peer), peer.has_controlled, std::cmp::Reverse(id)))
        });
        ranked.max().map(|(.., id)| id.0)
    }

    pub fn mark_console_seen(&mut self, registrations: &[Registration]) {
        let newest = self.newest_seq();
        for channel in registrations.iter().filter_map(|each| protocol::terminal_name(each.protocol)) {
            self.console.mark_seen(channel, newest);
        }
    }
}

/// Whether a packet that is not DBGP can change the target. What we do not know, can.
fn access_of(packet: &Packet) -> Access {
    use loadp::Body::{Info, List, MemoryList, Watch};
    let harmless = match packet.protocol() {
        protocol::DCMP => matches!(dcmp::Message::decode(packet), Ok(dcmp::Message::Echo(_))),
        protocol::STTYP => packet.destination() == node::HOST,
        // The driver takes these only as answers, from the client that it asked.
        number if protocol::is_drfp(number) => true,
        number if protocol::is_loader(number) => loadp::Message::decode(packet)
            .is_ok_and(|message| matches!(message.body, List | Info | MemoryList | Watch)),
        _ => false,
    };
    if harmless { Access::Read } else { Access::Control }
}

impl Session {
    pub fn register(&self, registrations: Vec<Registration>) {
        let target = self.target();
        let state = &mut *target.state.lock();
        target.tell_driver(state, Post::Registered(registrations.iter().map(|each| each.protocol).collect()));
        if let Some(peer) = state.peers.get_mut(&self.id()) {
            peer.registrations = Some(registrations);
        }
    }

    pub fn set_label(&self, label: Bytes) {
        if let Some(peer) = self.target().state.lock().peers.get_mut(&self.id()) {
            peer.label = label;
        }
    }

    /// What a channel printed while no other DECI2 client had its terminal open.
    pub fn unseen_output(&self, terminal: u16, channel: &'static str) -> Bytes {
        let state = &mut *self.target().state.lock();
        if state.peers.iter().any(|(&id, peer)| id != self.id() && peer.priority(terminal).is_some()) {
            return Bytes::new();
        }
        let newest = state.newest_seq();
        state.console.take_unseen(channel, newest, REPLAYED_BYTES)
    }

    pub fn registrations_of_all(&self) -> Vec<StatusEntry> {
        let now = Timestamp::now();
        let rows = |peer: &Peer| {
            let seconds_connected = (now.0.saturating_sub(peer.since.0) / 1000) as u32;
            let row =
                |&registration| StatusEntry { registration, seconds_connected, label: peer.label.clone() };
            peer.registrations.iter().flatten().map(row).collect::<Vec<_>>()
        };
        self.target().state.lock().peers.values().flat_map(rows).collect()
    }

    /// Disconnects a protocol's owner. That is control, or it would be a way to steal the lock.
    pub fn kill_owner(&self, protocol: u16) -> Result<()> {
        let (target, caller) = (self.target(), self.caller());
        let state = &mut *target.state.lock();
        let owner = state
            .best_for(protocol, |_| true)
            .ok_or_else(|| Error::not_found("nobody has that protocol open"))?;
        super::gate::check_role(&caller)?;
        if state.lock.current().is_some() {
            target.check(state, &caller, Access::Control)?;
        }
        state.peers.get_mut(&owner).into_iter().for_each(|peer| peer.dismiss("another client asked for it"));
        Ok(())
    }

    /// Sends a packet to a DECI2 target. Any answer comes as a notice.
    pub async fn post(&self, packet: Packet) -> Result<()> {
        let target = self.target();
        let action = if protocol::is_terminal(packet.protocol()) {
            "take console input"
        } else {
            "send a DECI2 packet"
        };
        let posting = async {
            let pass = target.admit(&self.caller(), access_of(&packet), Need::Action(action)).await?;
            let posts = &mut target.state.lock().posts;
            if posts.queue.len() >= MOST_POSTS || posts.bytes >= MOST_POSTED_BYTES {
                return Err(Error::busy("the target takes packets more slowly than they are sent"));
            }
            posts.bytes += packet.bytes().len();
            posts.queue.push_back((Some(pass), Post::Packet(self.id(), packet)));
            target.posted.notify_one();
            Ok(())
        };
        posting.await.inspect_err(|error| target.metrics.count(Some(error.code)))
    }

    /// Sends a packet to the other clients: text to all on that terminal, the rest to the owner.
    pub fn post_to_clients(&self, packet: Packet) -> Result<()> {
        let target = self.target();
        let state = &mut *target.state.lock();
        target.check(state, &self.caller(), access_of(&packet))?;
        let number = packet.protocol();
        let owner = state
            .best_for(number, |_| true)
            .ok_or_else(|| Error::not_found("nobody has that protocol open"))?;
        for (&id, peer) in &mut state.peers {
            if id == owner || (protocol::is_terminal(number) && peer.priority(number).is_some()) {
                peer.tell(Notice::Packet(packet.clone()));
            }
        }
        Ok(())
    }
}

impl Target {
    pub(super) fn tell_driver(&self, state: &mut State, post: Post) {
        if self.setup.protocol.speaks_deci2() && state.link.state == LinkState::Up {
            state.posts.queue.push_back((None, post));
            self.posted.notify_one();
        }
    }
}

impl Switchboard for Target {
    fn posted(&self) -> &Notify {
        &self.posted
    }

    fn take_post(&self) -> Option<Post> {
        let state = &mut *self.state.lock();
        loop {
            let (pass, post) = state.posts.queue.pop_front()?;
            let (Some(pass), Post::Packet(session, packet)) = (pass, &post) else { return Some(post) };
            state.posts.bytes -= packet.bytes().len();
            let admitted = self.check(state, &pass.caller, pass.access);
            self.metrics.count(admitted.as_ref().err().map(|error| error.code));
            if admitted.is_ok() {
                return Some(post);
            }
            let refusal = dcmp::refuse(packet, dcmp::Refusal::Locked, node::HOST);
            state.peers.get_mut(session).map(|peer| peer.tell(Notice::Packet(refusal)));
        }
    }

    fn deliver(&self, session: SessionId, packet: Packet) -> bool {
        self.state.lock().peers.get_mut(&session).is_some_and(|peer| peer.tell(Notice::Packet(packet)))
    }

    fn broadcast(&self, packet: Packet) {
        for peer in self.state.lock().peers.values_mut().filter(|peer| peer.registrations.is_some()) {
            peer.tell(Notice::Packet(packet.clone()));
        }
    }

    fn owner(&self, protocol: u16) -> Option<SessionId> {
        self.state.lock().best_for(protocol, |_| true)
    }

    fn file_server(&self, protocol: u16) -> Option<SessionId> {
        let state = self.state.lock();
        let drove_last = |peer: &Peer| state.last_controller.as_ref() == Some(&peer.user);
        let among = |eligible: &dyn Fn(&Peer) -> bool| {
            state.best_for(protocol, |peer| peer.may_control && eligible(peer))
        };
        let by = |user: &Arc<str>| among(&|peer| peer.user == *user);
        match state.lock.current() {
            Some(lock) if state.lock.mode() != LockMode::Off => {
                among(&|peer| lock.covers(&peer.user) && drove_last(peer))
                    .or_else(|| by(&lock.user))
                    .or_else(|| lock.shared_with.iter().find_map(by))
            }
            _ if state.lock.mode() == LockMode::Required => None,
            // A debugger that only watches must not open its user's files to someone else's program.
            _ => {
                among(&drove_last).or_else(|| among(&|peer| !peer.debugs() && self.setup.host_root.is_none()))
            }
        }
    }

    fn traced(&self, offset: u32, flags: u32, data: Bytes) {
        self.state.lock().publish(None, EventKind::Xgkick { offset, flags, data: Data(data) });
    }
}
