//! What a debugger is told, and the bounded queue in which that waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use decimux_model::Stop;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::driver::CoreId;

/// Past this backlog a debugger misses console output, and is told so.
const CONSOLE_BACKLOG: usize = 4 << 20;
/// Past this it would miss what it cannot do without, so it is disconnected.
const LONGEST_BACKLOG: usize = 8 << 20;
const NOTICE_OVERHEAD: usize = 256;

/// What a debugger is told, in the order in which it happened.
#[derive(Clone, Debug)]
pub enum Notice {
    Console {
        channel: Arc<str>,
        bytes: Bytes,
    },
    /// Console output was dropped because this debugger did not read.
    ConsoleLost,
    /// `yours` if this debugger asked for it.
    Running {
        core: CoreId,
        yours: bool,
    },
    /// `yours` if this debugger started the run or asked for the halt.
    Stopped {
        core: CoreId,
        stop: Box<Stop>,
        yours: bool,
    },
    /// Another user has loaded a program, as these words say.
    Loaded {
        core: CoreId,
        words: String,
    },
    Reset,
    LinkLost(String),
    /// A request that was refused for the lock's sake may now be admitted.
    LockChanged,
    /// A message in the target's own protocol, for a front that speaks it too.
    Native(Bytes),
}

impl Notice {
    fn weight(&self) -> usize {
        NOTICE_OVERHEAD
            + match self {
                Self::Console { bytes, .. } | Self::Native(bytes) => bytes.len(),
                _ => 0,
            }
    }
}

/// The sending end.
pub struct Mailbox {
    sender: mpsc::UnboundedSender<Notice>,
    /// This is what bounds the channel.
    backlog: Arc<AtomicUsize>,
    losing_console: bool,
    dismissed: CancellationToken,
}

/// The receiving end.
pub struct Notices {
    receiver: mpsc::UnboundedReceiver<Notice>,
    backlog: Arc<AtomicUsize>,
}

impl Notices {
    /// `None` once the connection has been dismissed. Cancel-safe.
    pub async fn next(&mut self) -> Option<Notice> {
        self.receiver.recv().await.map(|notice| self.taken(notice))
    }

    /// A notice that has come already.
    pub fn try_next(&mut self) -> Option<Notice> {
        self.receiver.try_recv().ok().map(|notice| self.taken(notice))
    }

    fn taken(&self, notice: Notice) -> Notice {
        self.backlog.fetch_sub(notice.weight(), Ordering::Relaxed);
        notice
    }
}

/// Why a notice will not arrive.
pub enum Undelivered {
    Dropped,
    /// The debugger has stopped reading, and must be disconnected.
    Full,
}

impl Mailbox {
    /// `dismissed` is cancelled when the front must close the connection.
    pub fn new(dismissed: CancellationToken) -> (Self, Notices) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let backlog = Arc::<AtomicUsize>::default();
        (
            Self { sender, backlog: backlog.clone(), losing_console: false, dismissed },
            Notices { receiver, backlog },
        )
    }

    /// Never waits.
    pub fn send(&mut self, mut notice: Notice) -> Result<(), Undelivered> {
        let backlog = self.backlog.load(Ordering::Relaxed);
        if matches!(notice, Notice::Console { .. }) {
            let was_losing = self.losing_console;
            self.losing_console = backlog > if was_losing { CONSOLE_BACKLOG / 2 } else { CONSOLE_BACKLOG };
            match (was_losing, self.losing_console) {
                (true, true) => return Err(Undelivered::Dropped),
                (false, true) => notice = Notice::ConsoleLost,
                _ => {}
            }
        } else if backlog > LONGEST_BACKLOG {
            return Err(Undelivered::Full);
        }
        self.backlog.fetch_add(notice.weight(), Ordering::Relaxed);
        self.sender.send(notice).map_err(|_| Undelivered::Dropped)
    }

    pub fn dismiss(self) {
        self.dismissed.cancel();
    }
}
