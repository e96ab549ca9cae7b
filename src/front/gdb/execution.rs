//! Attaching, running and stopping, on a core that others may move too.

use std::ops::Range;
use std::time::{Duration, Instant};

use decimux_engine::Notice;
use decimux_engine::driver::{Launch, Loading, Move};
use decimux_model::{Error, ErrorCode, Halt, Result, RunState, Stop, StopReason};
use gdbstub::common::Signal;
use gdbstub::stub::SingleThreadStopReason;

use super::debuggee::Debuggee;

/// A stop, as GDB is told of it.
pub type Outcome = SingleThreadStopReason<u64>;

/// How often a waiting GDB's breakpoints are looked for: they go silently with its lock.
pub const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A write no longer than this is a variable or a patch, not part of a program.
const LONGEST_PATCH: usize = 16;

/// The first of these words in an exception's description gives its signal.
const SIGNALS: &[(&str, Signal)] = &[
    ("address error", Signal::SIGBUS),
    ("bus error", Signal::SIGBUS),
    ("break", Signal::SIGTRAP),
    ("trap", Signal::SIGTRAP),
    ("reserved", Signal::SIGILL),
    ("undefined", Signal::SIGILL),
    ("unusable", Signal::SIGILL),
    ("overflow", Signal::SIGFPE),
    ("system call", Signal::SIGSYS),
    ("interrupt", Signal::SIGINT),
];

/// GDB prints "Program stopped.", gives up its command, and reads the registers again.
const BACK_TO_PROMPT: Outcome = signal(Signal::SIGZERO);

const fn signal(signal: Signal) -> Outcome {
    Outcome::SignalWithThread { tid: (), signal }
}

#[derive(Default)]
enum Phase {
    #[default]
    Prompt,
    /// Until the notice of our own start, a stop belongs to an earlier run.
    Starting,
    Waiting,
    Over(Outcome),
}

/// What GDB believes that the core is doing.
#[derive(Default)]
pub struct Run {
    phase: Phase,
    attached: bool,
    stepping: bool,
    /// Ctrl-C came between two steps of one command.
    interrupted: bool,
    /// Where GDB has put the PC since the last stop.
    pub jumped_to: Option<u64>,
    /// Another client has moved the core while GDB was at its prompt.
    moved: bool,
    /// The extent of what GDB has loaded since the last stop.
    loaded: Range<u64>,
    checked: Option<Instant>,
}

impl Run {
    fn check_is_due(&mut self) -> bool {
        let is_due = self.checked.is_none_or(|time| time.elapsed() >= CHECK_INTERVAL);
        if is_due {
            self.checked = Some(Instant::now());
        }
        is_due
    }

    /// A load sets no register before the PC. A call does, and must find the program as it was.
    pub fn note_register(&mut self) {
        self.loaded = 0..0;
    }

    pub fn note_write(&mut self, start: u64, length: usize) {
        let end = start.saturating_add(length as u64);
        if length > LONGEST_PATCH {
            let earlier = if self.loaded.is_empty() { start..end } else { self.loaded.clone() };
            self.loaded = earlier.start.min(start)..earlier.end.max(end);
        }
    }
}

impl Debuggee {
    /// GDB takes it that connecting stops the core. That is done only to a target that is free or ours.
    pub fn attach(&mut self) {
        if std::mem::replace(&mut self.run.attached, true) {
            return;
        }
        let status = self.session.target().status();
        let user = self.session.caller().user;
        if status.lock.is_some_and(|lock| lock.user != *user) {
            self.say(&format!("{}; attaching leaves it as it is", self.lock_in_words()));
        } else if self.core_state().0 != RunState::Stopped
            && let Err(error) = self.halt()
        {
            self.say(&format!("cannot halt {}: {error}", self.spec.name));
        }
        match self.core_state() {
            (RunState::Running, _) => self.say(&format!(
                "{} is still running, whatever GDB shows; `continue` waits for its next stop",
                self.spec.name
            )),
            (_, stop) => {
                let mishap = |stop: &Stop| matches!(stop.reason, StopReason::Exception | StopReason::Exit);
                stop.filter(mishap).inspect(|stop| self.tell_of(stop));
            }
        }
        if self.spec.arch.big_endian() {
            self.say("this core is big-endian; without an ELF file, tell GDB with `set endian big`");
        }
        self.acknowledge_moves();
    }

    /// Lets the core go on, unless this GDB only looked or another debugger is at work.
    pub fn detach(&mut self) {
        if self.has_controlled && !self.session.another_debugger_drives() {
            let resumed = self.remove_all_points().and_then(|()| self.set_going(Move::Continue));
            if let Err(error) = resumed {
                tracing::debug!(%error, "GDB has detached, and the core is left as it was");
            }
        }
    }

    pub fn halt(&mut self) -> Result<Stop> {
        let stop = self.ask(Halt {})?;
        self.has_controlled = true;
        Ok(stop)
    }

    pub fn go(&mut self, how: Move) {
        self.catch_up();
        if std::mem::take(&mut self.run.moved) {
            self.say(&format!("since GDB last looked, the core has moved: {}", self.core_in_words()));
        }
        self.run.stepping = how != Move::Continue;
        self.run.phase = self.start(how).unwrap_or_else(|error| self.refused(&error));
    }

    fn start(&mut self, how: Move) -> Result<Phase> {
        let is_running = self.core_state().0 == RunState::Running;
        if std::mem::take(&mut self.run.interrupted) {
            return Ok(Phase::Over(signal(Signal::SIGINT)));
        }
        self.restore_points()?;
        // A target runs the instruction that it is resumed at, but GDB expects a breakpoint there to fire.
        if let Some(hit) = self.run.jumped_to.and_then(|pc| self.points.at(&*self.spec.arch, pc)) {
            self.run.jumped_to = None;
            return Ok(Phase::Over(hit));
        }
        if self.run.stepping && is_running {
            return self.halt().map(|_| Phase::Over(signal(Signal::SIGTRAP)));
        }
        self.set_going(how).map(|()| Phase::Starting)
    }

    /// `load` only writes memory and then the PC. The target gets the rest of the start state here.
    pub fn jumped(&mut self, pc: u64) -> Result<()> {
        self.run.jumped_to = Some(pc);
        let has_loaded = std::mem::take(&mut self.run.loaded).contains(&pc);
        if !has_loaded || !matches!(self.spec.loading, Loading::ByMemory | Loading::ByLaunch) {
            return Ok(());
        }
        self.say("the PC was set into code that GDB has just written, so that was given the start state of a new program");
        let launch = Launch { entry: pc, gp: None, sp: None, arguments: vec!["gdb".into()] };
        self.socket.wait(self.session.prepare_launch(self.core, launch))
    }

    fn set_going(&mut self, how: Move) -> Result<()> {
        self.run.loaded = 0..0;
        self.run.jumped_to = None;
        self.socket.wait(self.session.start(self.core, how))?;
        self.has_controlled = true;
        Ok(())
    }

    /// One who may not control can still wait for a running core to stop.
    fn refused(&mut self, error: &Error) -> Phase {
        self.say(&error.detail);
        let only_watches = matches!(error.code, ErrorCode::Locked | ErrorCode::Forbidden);
        if only_watches && !self.run.stepping && self.core_state().0 == RunState::Running {
            self.say("waiting for its next stop; Ctrl-C ends the wait without halting it");
            return Phase::Waiting;
        }
        Phase::Over(BACK_TO_PROMPT)
    }

    pub fn interrupt(&mut self) {
        if !matches!(self.run.phase, Phase::Starting | Phase::Waiting) {
            self.run.interrupted = true;
            return;
        }
        let halted = self.halt();
        // The output that came before the stop is wanted, but the stop is ours to name.
        self.run.phase = Phase::Prompt;
        self.acknowledge_moves();
        self.run.phase = Phase::Over(match halted {
            Ok(Stop { reason: StopReason::Halt | StopReason::Step, .. }) => signal(Signal::SIGINT),
            Ok(stop) => self.explain(&stop),
            Err(error) => {
                self.say(&format!("{} was not halted: {error}", self.spec.name));
                BACK_TO_PROMPT
            }
        });
    }

    /// Whatever the core has done so far is no news to GDB's user.
    pub fn acknowledge_moves(&mut self) {
        self.catch_up();
        (self.run.moved, self.run.jumped_to) = (false, None);
    }

    /// Takes the notices that have come already.
    fn catch_up(&mut self) {
        while let Some(notice) = self.notices.try_next() {
            self.take_notice(notice);
        }
    }

    pub fn take_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Console { bytes, .. } => self.show(&bytes),
            Notice::ConsoleLost => self.say("output was dropped, because GDB did not read it in time"),
            Notice::LockChanged => {}
            Notice::Reset => self.say("the target was reset"),
            Notice::LinkLost(cause) => self.say(&format!("the link went down: {cause}")),
            Notice::Running { core, yours } if core == self.core => match self.run.phase {
                Phase::Starting if yours => self.run.phase = Phase::Waiting,
                Phase::Prompt => (self.run.moved, self.run.jumped_to) = (true, None),
                _ => {}
            },
            Notice::Stopped { core, stop, yours } if core == self.core => match self.run.phase {
                Phase::Waiting => self.run.phase = Phase::Over(self.explain(&stop)),
                Phase::Prompt => self.run.moved |= !yours,
                _ => {}
            },
            Notice::Loaded { core, words } if core == self.core => {
                self.say(&format!("{words}; if it is another build, give GDB its file"));
                self.run.moved |= matches!(self.run.phase, Phase::Prompt);
            }
            Notice::Running { .. } | Notice::Stopped { .. } | Notice::Loaded { .. } | Notice::Native(_) => {}
        }
    }

    /// What to report to a GDB that waits, once its wait is over.
    pub fn outcome(&mut self) -> Option<Outcome> {
        let outcome = if let Phase::Over(outcome) = self.run.phase {
            outcome
        } else if self.run.check_is_due() && self.take_lost_points() {
            self.say(&format!("GDB's breakpoints went with its lock; {}", self.lock_in_words()));
            BACK_TO_PROMPT
        } else {
            return None;
        };
        self.run.phase = Phase::Prompt;
        Some(outcome)
    }

    fn explain(&mut self, stop: &Stop) -> Outcome {
        if let Some(hit) = self.points.hit_by(&*self.spec.arch, stop) {
            if stop.detail.is_some() {
                self.tell_of(stop);
            }
            return hit;
        }
        let is_our_step =
            self.run.stepping && matches!(stop.reason, StopReason::Step | StopReason::Breakpoint);
        if (!is_our_step || stop.detail.is_some()) && stop.reason != StopReason::Exit {
            self.tell_of(stop);
        }
        match stop.reason {
            // Not named as a breakpoint: GDB passes over one that it does not know at this very address.
            StopReason::Breakpoint | StopReason::Watchpoint | StopReason::Step => signal(Signal::SIGTRAP),
            StopReason::Halt => signal(Signal::SIGINT),
            StopReason::Exception => signal(signal_for(stop.detail.as_deref().unwrap_or_default())),
            StopReason::Exit => Outcome::Exited(exit_status(stop.exit_code.unwrap_or(0))),
            StopReason::Unknown => BACK_TO_PROMPT,
        }
    }

    fn tell_of(&mut self, stop: &Stop) {
        self.say(&format!("{} {stop}", self.spec.name));
    }
}

fn signal_for(exception: &str) -> Signal {
    let exception = exception.to_lowercase();
    SIGNALS.iter().find(|(words, _)| exception.contains(words)).map_or(Signal::SIGSEGV, |&(_, signal)| signal)
}

/// GDB takes one byte, and a failure must not become a success in it.
fn exit_status(code: i32) -> u8 {
    (code as u8).max(u8::from(code != 0))
}

#[cfg(test)]
mod tests {
    use decimux_arch::mips::exception_in_words;

    use super::*;

    #[test]
    fn exceptions_get_the_signals_that_unix_gives_them() {
        let signals = [2, 5, 9, 10, 12].map(|code| signal_for(exception_in_words(code << 2)));
        assert_eq!(
            signals,
            [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGTRAP, Signal::SIGILL, Signal::SIGFPE]
        );
    }

    #[test]
    fn a_failing_status_stays_one() {
        assert_eq!([0, 7, 256, -1].map(exit_status), [0, 7, 1, 255]);
    }
}
