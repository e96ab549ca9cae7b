//! Who is connected to one target.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use decimux_model::{Caller, Client, SessionId, Timestamp, printable};

use super::mailbox::{Mailbox, Notice, Undelivered};
use crate::gate::check_role;

const LONGEST_PROGRAM_NAME: usize = 64;

/// What is known of one connection.
#[derive(Clone)]
pub struct SessionInfo {
    pub user: Arc<str>,
    /// `None` until it has said who it is. It is not listed among the clients before.
    pub program: Option<String>,
    pub since: Timestamp,
    /// It keeps its user's automatic lock alive.
    pub is_debugger: bool,
    /// Its role allows control.
    pub may_control: bool,
    pub has_controlled: bool,
    /// Who connected, which decides the targets that it may see.
    opener: Caller,
}

impl SessionInfo {
    pub(super) fn new(caller: &Caller, program: Option<&str>, is_debugger: bool) -> Self {
        Self {
            user: caller.user.clone(),
            program: program.map(program_name),
            since: Timestamp::now(),
            is_debugger,
            may_control: check_role(caller).is_ok(),
            has_controlled: false,
            opener: caller.clone(),
        }
    }
}

fn program_name(program: &str) -> String {
    printable(program).chars().take(LONGEST_PROGRAM_NAME).collect()
}

struct Entry {
    info: SessionInfo,
    /// A watcher that follows the event log has none.
    mailbox: Option<Mailbox>,
}

impl Entry {
    fn tell(&mut self, notice: Notice) -> bool {
        let sent = self.mailbox.as_mut().map(|mailbox| mailbox.send(notice));
        if let Some(Err(Undelivered::Full)) = sent {
            self.dismiss("it has stopped reading");
        }
        matches!(sent, Some(Ok(())))
    }

    fn dismiss(&mut self, reason: &str) {
        if let Some(mailbox) = self.mailbox.take() {
            tracing::info!(
                user = &*self.info.user,
                program = self.info.program,
                reason,
                "closing a connection"
            );
            mailbox.dismiss();
        }
    }
}

/// The connections of one target, oldest first.
#[derive(Default)]
pub struct Sessions(BTreeMap<SessionId, Entry>);

impl Sessions {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, id: SessionId) -> Option<&SessionInfo> {
        self.0.get(&id).map(|entry| &entry.info)
    }

    pub fn insert(&mut self, id: SessionId, info: SessionInfo, mailbox: Option<Mailbox>) {
        self.0.insert(id, Entry { info, mailbox });
    }

    pub fn remove(&mut self, id: SessionId) -> Option<SessionInfo> {
        self.0.remove(&id).map(|entry| entry.info)
    }

    /// Names a connection's program, and its user unless it has acted under another name. True if both.
    pub fn announce(&mut self, id: SessionId, user: Arc<str>, program: &str) -> bool {
        let Some(Entry { info, .. }) = self.0.get_mut(&id) else { return false };
        info.program = Some(program_name(program));
        if !info.has_controlled {
            info.user = user;
        }
        !info.has_controlled
    }

    /// Notes a control request, and gives the program that sent it.
    pub fn note_control(&mut self, id: SessionId, is_admitted: bool) -> Option<String> {
        let info = &mut self.0.get_mut(&id)?.info;
        info.has_controlled |= is_admitted;
        Some(info.program.clone().unwrap_or_else(|| "debugger".to_owned()))
    }

    pub fn has_debugger_of(&self, user: &str) -> bool {
        self.0.values().any(|entry| entry.info.is_debugger && &*entry.info.user == user)
    }

    pub fn has_client_of(&self, user: &str) -> bool {
        self.0.values().any(|entry| &*entry.info.user == user)
    }

    /// The users of the connections that have controlled the target.
    pub fn controlling_users(&self) -> impl Iterator<Item = &Arc<str>> {
        self.0.values().filter(|entry| entry.info.has_controlled).map(|entry| &entry.info.user)
    }

    /// Whether any connection but this one has controlled the target.
    pub fn has_other_controller(&self, id: SessionId) -> bool {
        self.0.iter().any(|(&other, entry)| other != id && entry.info.has_controlled)
    }

    /// One for each user and program, so that a thousand pages of one user are one line.
    pub fn clients(&self) -> Vec<Client> {
        let mut seen = BTreeSet::new();
        let mut clients = Vec::new();
        for Entry { info, .. } in self.0.values() {
            if let Some(program) = info.program.as_ref().filter(|&program| seen.insert((&info.user, program)))
            {
                clients.push(Client {
                    user: info.user.to_string(),
                    program: program.clone(),
                    since: info.since,
                });
            }
        }
        clients
    }

    /// Never waits. False if the notice will not arrive.
    pub fn tell(&mut self, id: SessionId, notice: Notice) -> bool {
        self.0.get_mut(&id).is_some_and(|entry| entry.tell(notice))
    }

    /// Sends each debugger the notice that is made for it.
    pub fn tell_all(&mut self, notice: impl Fn(SessionId) -> Notice) {
        for (&id, entry) in self.0.iter_mut().filter(|(_, entry)| entry.mailbox.is_some()) {
            entry.tell(notice(id));
        }
    }

    /// Tells the debuggers of everyone but this user.
    pub fn tell_others(&mut self, user: &str, notice: &Notice) {
        for entry in self.0.values_mut().filter(|entry| entry.mailbox.is_some() && *entry.info.user != *user)
        {
            entry.tell(notice.clone());
        }
    }

    /// Ends a session from the server's side.
    pub fn dismiss(&mut self, id: SessionId, reason: &str) {
        if let Some(entry) = self.0.get_mut(&id) {
            entry.dismiss(reason);
        }
    }

    pub fn dismiss_debuggers(&mut self, reason: &str) {
        self.0.values_mut().filter(|entry| entry.info.is_debugger).for_each(|entry| entry.dismiss(reason));
    }

    /// Ends the sessions for which a target with these tags does not exist.
    pub fn dismiss_strangers(&mut self, tags: &[String]) {
        let strangers = self.0.values_mut().filter(|entry| !entry.info.opener.may_see(tags));
        strangers.for_each(|entry| entry.dismiss("its token no longer covers the target"));
    }

    pub fn dismiss_all(&mut self, reason: &str) {
        self.0.values_mut().for_each(|entry| entry.dismiss(reason));
    }
}
