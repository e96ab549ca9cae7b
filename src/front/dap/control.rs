//! The target's lock: taken for the session, or used where the user has one already.

use decimux_model::{AcquireLock, ErrorCode, GetTarget, LockMode, LockStatus};

use super::mistake;
use super::session::Session;
use super::transport::Editor;
use crate::client::{Error, LockGuard, Remote, Result};

const NOTE: &str = "decimux dap: debugging in an editor";

pub enum Control {
    None,
    Own(LockGuard),
    /// Under a lock that the user took elsewhere or was given a share of, or where locks only inform.
    Borrowed,
}

impl Control {
    /// `decimux with` hands its lock down.
    pub fn new(remote: &Remote) -> Self {
        if remote.fence.is_some() { Self::Borrowed } else { Self::None }
    }

    pub fn is_held(&self) -> bool {
        !matches!(self, Self::None)
    }

    /// Cancel-safe.
    pub async fn lost(&self) -> Error {
        match self {
            Self::Own(guard) => guard.lost().await,
            _ => std::future::pending().await,
        }
    }

    pub async fn release(self) -> Result<()> {
        match self {
            Self::Own(guard) => guard.release().await,
            _ => Ok(()),
        }
    }
}

impl Session {
    fn may_use(&self, lock: &LockStatus) -> bool {
        lock.user == self.user || lock.shared_with.contains(&self.user)
    }

    /// A refusal names the holder.
    pub async fn take_lock(&mut self) -> Result<()> {
        if self.configuration.watch {
            return Err(mistake("this session only watches; take `watch` out of its configuration"));
        }
        if self.control.is_held() {
            return Ok(());
        }
        let ttl_s = Some(LockGuard::TERM.as_secs_f64());
        let note = Some(NOTE.to_owned());
        self.control = match self.remote.ask(AcquireLock { ttl_s, note, wait_s: None }).await {
            Ok(grant) => {
                self.remote = self.remote.with_fence(Some(&grant.id));
                Control::Own(LockGuard::keep(&self.remote.client, &grant))
            }
            Err(error) if error.code() == Some(ErrorCode::Locked) => {
                let status = self.remote.ask(GetTarget {}).await?;
                if status.lock_mode != LockMode::Off && !status.lock.is_some_and(|lock| self.may_use(&lock)) {
                    return Err(error);
                }
                Control::Borrowed
            }
            Err(error) => return Err(error),
        };
        Ok(())
    }

    /// Before every command that controls the target. It makes up for what a watcher could not do.
    pub async fn take_control(&mut self, editor: &mut Editor) -> Result<()> {
        if !self.control.is_held() {
            self.take_lock().await?;
            editor.say(format!("You now control {}.", self.remote.target));
            self.send_symbols().await.unwrap_or_else(|error| editor.alert(error));
            self.check_breakpoints(editor).await?;
            self.follow_places(editor, false).await;
        }
        Ok(())
    }

    pub fn lose_control(&mut self, editor: &mut Editor, cause: impl std::fmt::Display) {
        (self.control, self.remote) = (Control::None, self.remote.with_fence(None));
        editor.alert(format!("Watching only: the lock on {} has ended ({cause})", self.remote.target));
    }

    /// Tells a watcher how the lock stands after a change of hands.
    pub fn lock_changed(&mut self, editor: &mut Editor, lock: Option<&LockStatus>, has_ended: bool) {
        match (&self.control, lock) {
            (Control::Borrowed, _) if has_ended => self.lose_control(editor, "it was not this session's"),
            (Control::None, Some(lock)) => {
                editor.say(format!("{} now holds {}.", lock.user, self.remote.target))
            }
            (Control::None, None) => editor.say(format!("{} is free.", self.remote.target)),
            _ => {}
        }
    }
}
