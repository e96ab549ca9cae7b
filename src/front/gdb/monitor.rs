//! GDB's `monitor` commands: what the server offers that GDB has no command for.

use std::sync::Arc;
use std::time::Duration;

use decimux_engine::Target;
use decimux_model::{
    AcquireLock, BreakLock, Caller, Error, LinkState, ReleaseLock, RenewLock, Reset, ResetKind, Result, Role,
    RunMonitorCommand, RunState, printable,
};
use futures_util::FutureExt;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::debuggee::Debuggee;

const LOCK_TERM: Duration = Duration::from_secs(60);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(20);
const HELP: &str = "\
monitor status         Show the link, the lock, the core and the last refusal
monitor lock [NOTE]    Hold the lock until `monitor unlock`, or until GDB disconnects
monitor unlock         Release the lock
monitor halt           Stop a core that runs while GDB is at its prompt
monitor reset [soft]   Reset the target
monitor target [TEXT]  Run one of the commands that only this kind of target has, or list them
";
/// GDB keeps the registers until it has seen a stop, and no reply can make it drop them.
const REFRESH: &str = "GDB still has the old registers; `maintenance flush register-cache` drops them";

/// A lock that is renewed until this is dropped, and then released.
pub struct HeldLock {
    id: String,
    _release: DropGuard,
}

async fn keep_lock(target: Arc<Target>, caller: Caller, id: String, released: CancellationToken) {
    while tokio::time::timeout(RENEWAL_INTERVAL, released.cancelled()).await.is_err() {
        if target.ask(&caller, None, RenewLock { id: id.clone(), ..Default::default() }).await.is_err() {
            return;
        }
    }
    // It fails only if the lock has ended already.
    let _ = target.ask(&caller, None, ReleaseLock { id }).await;
}

impl Debuggee {
    pub fn monitor(&mut self, command: &str) {
        let (verb, rest) = command.trim().split_once(' ').unwrap_or((command.trim(), ""));
        let done = match (verb, rest.trim()) {
            ("" | "help", _) => return self.show(HELP.as_bytes()),
            ("target", command) => return self.pass_on(if command.is_empty() { "help" } else { command }),
            ("status", "") => return self.show_status(),
            ("lock", note) => self.lock(note),
            ("unlock", "") => self.unlock(),
            ("halt", "") => self.halt_behind_gdb(),
            ("reset", "" | "hard") => self.reset(ResetKind::Hard),
            ("reset", "soft") => self.reset(ResetKind::Soft),
            _ => Err(Error::bad_request(format!("there is no command {command:?}; try `monitor help`"))),
        };
        match done {
            Ok(text) => text.lines().for_each(|line| self.say(line)),
            Err(error) => self.say(&error.detail),
        }
    }

    fn pass_on(&mut self, command: &str) {
        match self.control(RunMonitorCommand { command: command.to_owned() }) {
            Ok(answer) => {
                answer.output.lines().for_each(|line| self.show(format!("{}\n", printable(line)).as_bytes()))
            }
            Err(error) => self.say(&error.detail),
        }
    }

    fn show_status(&mut self) {
        let status = self.session.target().status();
        let link = match status.link.state {
            LinkState::Up => "up",
            LinkState::Connecting => "connecting",
            LinkState::Down => "down",
        };
        let trouble = status.link.error.map(|error| format!(": {error}")).unwrap_or_default();
        let clients: Vec<_> =
            status.clients.iter().map(|client| format!("{} ({})", client.user, client.program)).collect();
        let lines = [
            ("target", format!("{} ({}), link {link}{trouble}", status.name, status.protocol)),
            ("core", self.core_in_words()),
            ("lock", self.lock_in_words()),
            ("you", self.session.caller().user.to_string()),
            ("clients", clients.join(", ")),
        ];
        let refusal = self.last_refusal.take().map(|error| ("refused", error.detail));
        for (label, text) in lines.into_iter().chain(refusal) {
            self.show(format!("{label:8} {}\n", printable(&text)).as_bytes());
        }
    }

    pub fn core_in_words(&self) -> String {
        let core = &self.spec;
        match self.core_state() {
            (RunState::Stopped, Some(stop)) => printable(&format!("{} {stop}", core.name)),
            (RunState::Stopped, None) => format!("{} is stopped", core.name),
            (RunState::Running, _) => format!("{} is running", core.name),
            (RunState::Unknown, _) => format!("the state of {} is unknown", core.name),
        }
    }

    pub fn lock_in_words(&self) -> String {
        let status = self.session.target().status();
        let Some(lock) = status.lock else { return format!("nobody holds {}", status.name) };
        let mut words = format!("{} is held by {}", status.name, lock.user);
        if !lock.note.is_empty() {
            words += &format!(" ({})", printable(&lock.note));
        }
        if !lock.shared_with.is_empty() {
            words += &format!(", shared with {}", lock.shared_with.join(", "));
        }
        words
    }

    fn lock(&mut self, note: &str) -> Result<String> {
        let note = Some(if note.is_empty() { "gdb" } else { note }.to_owned());
        if let Some(id) = self.lock.as_ref().map(|lock| lock.id.clone())
            && self.ask(RenewLock { id, ttl_s: None, note: note.clone() }).is_ok()
        {
            return Ok(self.lock_in_words());
        }
        let id = self.ask(AcquireLock { ttl_s: Some(LOCK_TERM.as_secs_f64()), wait_s: None, note })?.id;
        let target = self.session.target().clone();
        let released = CancellationToken::new();
        self.socket.runtime().spawn(keep_lock(target, self.session.caller(), id.clone(), released.clone()));
        self.lock = Some(HeldLock { id, _release: released.drop_guard() });
        Ok(self.lock_in_words())
    }

    /// Ends the lock of `monitor lock` or one that a debugger took by itself, never that of a job.
    fn unlock(&mut self) -> Result<String> {
        let target = self.session.target().clone();
        let caller = self.session.caller();
        let released = self.lock.take().is_some_and(|lock| self.ask(ReleaseLock { id: lock.id }).is_ok());
        match target.status().lock.filter(|_| !released) {
            Some(lock) if lock.automatic && lock.user == *caller.user => {
                // As an admin this could break the lock of someone who has just taken over.
                let caller = Caller { role: caller.role.min(Role::Operator), ..caller };
                self.socket.wait(target.ask(&caller, None, BreakLock {}))?;
            }
            Some(_) => return Err(Error::locked(format!("{}, and not by this GDB", self.lock_in_words()))),
            None => {}
        }
        self.has_controlled = false;
        Ok(self.lock_in_words())
    }

    fn reset(&mut self, kind: ResetKind) -> Result<String> {
        self.ask(Reset { kind, ..Default::default() })?;
        self.socket.wait(self.session.await_boot(self.core).map(Ok))?;
        // GDB goes on believing that the core is stopped.
        self.halt_behind_gdb()
    }

    fn halt_behind_gdb(&mut self) -> Result<String> {
        let halted = self.halt();
        self.acknowledge_moves();
        halted.map(|_| format!("{}\n{REFRESH}", self.core_in_words()))
    }
}
