//! What happens to the target, as packets for one client.

use decimux_engine::Notice;
use decimux_engine::driver::CoreId;
use decimux_model::{NativeStop, RunState, Stop, StopReason};
use decimux_wire::deci2::dbgp::{Config, Header, Reply, code, kind, result};
use decimux_wire::deci2::dcmp::{self, Refusal, Status};
use decimux_wire::deci2::{Packet, netmp, node, protocol, ttyp};

use super::Client;

/// Where the run state lies in the body of a GETCONFR.
const RUN_STATE: usize = Header::LEN + 14 * 4;
/// What a stock manager's RESETR carries when it has lost its target.
const LINK_LOST: u8 = 0xff;

impl Client {
    pub(super) fn notice(&mut self, notice: Notice) {
        match notice {
            Notice::Native(bytes) => {
                let Ok(packet) = Packet::parse(bytes) else { return };
                if (packet.protocol(), packet.source()) == (protocol::DCMP, node::HOST)
                    && let Ok(dcmp::Message::Error(Refusal::Locked, quote)) = dcmp::Message::decode(&packet)
                {
                    self.locked_out.insert(quote.packet().protocol());
                }
                self.output.push(packet);
            }
            // It wakes the loop, which then looks whether UNLOCKED is due.
            Notice::LockChanged => {}
            Notice::Console { channel, bytes } => {
                let terminal =
                    if self.native { protocol::terminal_named(&channel) } else { Some(protocol::I0TTYP) };
                if let Some(terminal) = terminal.filter(|&terminal| self.has_open(terminal)) {
                    self.print(terminal, &bytes);
                }
            }
            Notice::ConsoleLost => {
                self.say("some console output was dropped, because this client did not read it in time")
            }
            Notice::Loaded { words, .. } => self.say(&words),
            // The port has no place for a core that was found after this client connected.
            Notice::Running { core, .. } | Notice::Stopped { core, .. } if core >= self.views.len() => {}
            Notice::Running { core, yours } => self.running(core, yours),
            Notice::Stopped { core, stop, yours } => self.stopped(core, &stop, yours),
            Notice::Reset => {
                self.start_over(None);
                // A monitor may need installing again before it answers, and a debugger waits for this.
                if !self.native && !self.views.is_empty() {
                    self.announce(0);
                }
            }
            Notice::LinkLost(cause) if !self.told_of_reset => {
                self.say(&format!("the link is down: {cause}"));
                self.start_over(Some(LINK_LOST));
            }
            Notice::LinkLost(_) => {}
        }
    }

    /// Tells a tool that waits after a LOCKED when its request is worth sending again.
    pub(super) fn end_lock_out(&mut self) {
        if !self.locked_out.is_empty() && self.session.may_control() {
            for number in std::mem::take(&mut self.locked_out) {
                self.output
                    .push(dcmp::Message::Status(Status::Unlocked(number)).encode(node::HOST, node::HOST));
            }
        }
    }

    fn print(&mut self, terminal: u16, bytes: &[u8]) {
        self.output.extend(ttyp::data(terminal, protocol::node_of(terminal), node::HOST, bytes));
    }

    pub(super) fn replay_unseen_output(&mut self) {
        let terminals = if self.native {
            &protocol::TERMINALS[..]
        } else {
            &[(protocol::I0TTYP, decimux_model::MAIN_CONSOLE)]
        };
        for &(terminal, channel) in terminals {
            if self.has_open(terminal) {
                let unseen = self.session.unseen_output(terminal, channel);
                self.print(terminal, &unseen);
            }
        }
    }

    /// RESETR ends whatever a debugger waits for.
    fn start_over(&mut self, info: Option<u8>) {
        for view in &mut self.views {
            (view.announced, view.waits_for_stop) = (false, false);
        }
        self.told_of_reset = true;
        if self.registrations.is_some() {
            self.output.push(netmp::Reply::Reset { info }.encode(netmp::result::OK));
        }
    }

    /// True if this is news. The client then asks for the configuration by itself.
    fn announce(&mut self, core: CoreId) -> bool {
        let node = self.views[core].endpoint.node;
        let is_news = !self.views[core].announced;
        if is_news {
            self.views
                .iter_mut()
                .filter(|view| view.endpoint.node == node)
                .for_each(|view| view.announced = true);
            self.told_of_reset = false;
            if self.registrations.is_some() {
                self.output
                    .push(dcmp::Message::Status(Status::Connected(node)).encode(node::HOST, node::HOST));
            }
        }
        is_news
    }

    /// Brings a debugger's idea of the run state up to date, with nothing on its screen.
    pub(super) fn correct(&mut self, core: CoreId, state: RunState) {
        let state = match state {
            RunState::Running => Config::RUNNING,
            RunState::Stopped => Config::STOPPED,
            RunState::Unknown => return,
        };
        self.output.extend(
            self.views[core].config.as_ref().map(|config| config.patched(RUN_STATE, &state.to_le_bytes())),
        );
    }

    fn running(&mut self, core: CoreId, yours: bool) {
        let is_news = self.announce(core);
        let view = &mut self.views[core];
        match view.starting.take_if(|_| yours).and_then(|request| Header::decode(&request).ok()) {
            Some(Header { kind: kind::RUN, .. }) => {
                (view.waits_for_stop, view.code) = (true, code::OTHER);
                self.output.extend(Reply::Run.encode(view.endpoint));
            }
            Some(Header { code, count, .. }) => {
                (view.waits_for_stop, view.code) = (true, code);
                self.output.extend(Reply::Continue { code, count }.encode(view.endpoint));
            }
            None if is_news => {}
            None => self.correct(core, RunState::Running),
        }
    }

    fn stopped(&mut self, core: CoreId, stop: &Stop, yours: bool) {
        let is_news = self.announce(core);
        let was_found_stopped = is_news && stop.reason == StopReason::Unknown;
        // Nothing in its packets shows that a debugger waits, as after `wait` or `mstart -d`.
        let may_be_waiting = !was_found_stopped
            && self.has_open(self.views[core].endpoint.protocol)
            && self.session.may_control();
        let view = &mut self.views[core];
        let is_awaited = (yours || may_be_waiting) && std::mem::take(&mut view.waits_for_stop);
        if is_awaited || may_be_waiting {
            let NativeStop { cpu, code, result, count } = stop.native.unwrap_or_else(|| NativeStop {
                cpu: view.endpoint.cpu,
                code: if is_awaited { view.code } else { code::OTHER },
                result: result_of(stop.reason),
                count: stop.steps_left.min(255) as u8,
            });
            self.output.extend(Reply::Break { result, code, count }.encode(view.endpoint.with_cpu(cpu)));
        } else if !is_news && view.config.is_some() {
            self.correct(core, RunState::Stopped);
        }
        // A word that the debugger has planted itself needs no explaining.
        let is_its_own = may_be_waiting
            && stop.breakpoints.is_empty()
            && stop
                .native
                .is_some_and(|native| matches!(native.result, result::EXCEPTION | result::DEBUG_EXCEPTION));
        // DBGP has no word for what another monitor adds, such as that the stop has cost the program its state.
        let has_more_to_tell = !self.native && stop.detail.is_some() && stop.reason != StopReason::Exception;
        if (!is_awaited || has_more_to_tell)
            && !is_its_own
            && !is_news
            && self.views[core].config.is_some()
            && let Ok(core) = self.session.target().core(core)
        {
            self.say(&format!("{} {stop}", core.name));
        }
    }
}

fn result_of(reason: StopReason) -> u8 {
    match reason {
        StopReason::Halt | StopReason::Unknown => result::HALTED,
        StopReason::Breakpoint => result::BREAKPOINT,
        StopReason::Step => result::STEPPED,
        StopReason::Watchpoint => result::DEBUG_EXCEPTION,
        StopReason::Exception => result::EXCEPTION,
        StopReason::Exit => result::PROGRAM_END,
    }
}
