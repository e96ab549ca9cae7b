//! What can be told of a command without carrying it out.

use crate::{Capability, Command, Count, Data, Reply};

/// Covers the answers that do not grow with the request: a status, a bank of registers.
pub const USUAL_ANSWER: usize = 16 << 10;
/// Covers console history at its worst in JSON, and the lists of a large program.
pub const LONG_ANSWER: usize = 16 << 20;
/// The most that one answer to `read_memory` holds. The REST route streams longer reads.
pub const LONGEST_READ: u32 = 16 << 20;
/// What the audit trail calls a request for a lock.
pub const TAKE_LOCK: &str = "take the lock";
/// What it calls a monitor command.
pub const RUN_MONITOR_COMMAND: &str = "run a monitor command";
/// What it calls an assignment, a profile, and a sample that halts the core.
pub const ASSIGN: &str = "assign to a variable";
pub const PROFILE: &str = "profile";
pub const SAMPLE: &str = "interrupt for a sample";
/// With a long symbol and source path.
const INSTRUCTION_SIZE: usize = 512;

/// How a request must be ordered among those of its client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It neither changes the target nor depends on it.
    Independent,
    Read,
    Change,
    /// A change that goes on for a while after it has started.
    Step,
    /// A change that must not wait for a step to end or for a long read.
    Halt,
}

impl Command {
    pub fn effect(&self) -> Effect {
        use Command::*;
        match self {
            // A lock must not run out behind its holder's long load.
            RenewLock(_) => Effect::Independent,
            Halt(_) => Effect::Halt,
            Step(_) | TakeProfile(_) => Effect::Step,
            TakeSample(request) if !request.interrupt => Effect::Read,
            ReadStack(_) | ListVariables(_) | Evaluate(_) | ListStops(_) | ReadStop(_) | SearchMemory(_) => {
                Effect::Read
            }
            GetTarget(_) | GetCapture(_) | ReadCapture(_) | ReadConsole(_) | ReadMemory(_)
            | ReadRegisters(_) | DescribeRegisters(_) | ListBreakpoints(_) | Disassemble(_)
            | ListSymbols(_) | Locate(_) | ListSources(_) | ReadSource(_) | ReadConfiguration(_)
            | ListThreads(_) | ReadThread(_) | ListSemaphores(_) | ListHandlers(_) | ListModules(_)
            | ReadMemoryList(_) | ReadGsImage(_) => Effect::Read,
            _ => Effect::Change,
        }
    }

    /// For a command that needs more than the right to watch, what the audit trail calls it.
    pub fn control_action(&self) -> Option<&'static str> {
        use Command::*;
        Some(match self {
            AcquireLock(_) => TAKE_LOCK,
            RenewLock(_) => "renew the lock",
            ReleaseLock(_) => "release the lock",
            ShareLock(_) => "share the lock",
            BreakLock(_) => "break the lock",
            StartMaintenance(_) => "start maintenance",
            EndMaintenance(_) => "end maintenance",
            Power(request) => request.action.command_name(),
            RunMonitorCommand(_) => RUN_MONITOR_COMMAND,
            StartCapture(_) => "start a capture",
            StopCapture(_) => "stop a capture",
            ReadCapture(_) => "read a capture",
            AttachSymbols(_) => "attach symbols",
            SupplySource(_) => "supply a source file",
            Reset(_) => Capability::Reset.words(),
            WriteConsole(_) => Capability::ConsoleInput.words(),
            WriteMemory(_) => Capability::WriteMemory.words(),
            WriteRegisters(_) => Capability::WriteRegisters.words(),
            Halt(_) => Capability::Halt.words(),
            Resume(_) => Capability::Resume.words(),
            Step(_) => Capability::Step.words(),
            AddBreakpoint(_) | ChangeBreakpoint(_) | RemoveBreakpoint(_) => Capability::Breakpoints.words(),
            Assign(_) => ASSIGN,
            TakeProfile(_) => PROFILE,
            TakeSample(request) if request.interrupt => SAMPLE,
            LoadProgram(_) => Capability::Load.words(),
            _ if self.effect() == Effect::Read => return None,
            _ => self.own_capability().map_or("control", Capability::words),
        })
    }

    /// For a command that only one protocol has, the capability that stands for it.
    pub fn own_capability(&self) -> Option<Capability> {
        use Command::*;
        Some(match self {
            SaveState(_) | LoadState(_) => Capability::SaveState,
            ReadConfiguration(_) => Capability::Configuration,
            ListThreads(_) | ReadThread(_) | ListSemaphores(_) | ListHandlers(_) => Capability::Threads,
            ListModules(_) | ReadMemoryList(_) => Capability::Modules,
            ReadGsImage(_) => Capability::GsImage,
            TraceXgkick(_) => Capability::XgkickTrace,
            SetDebugControl(_) => Capability::DebugControl,
            SetBreakFunction(_) => Capability::BreakFunction,
            _ => return None,
        })
    }

    /// The bytes to set aside for the answer in JSON. The answer to a change is too small to count.
    pub fn answer_size(&self) -> usize {
        use Command::*;
        let number = |count: Option<Count>, default| count.map_or(default, |count| count.0 as usize);
        match self {
            ReadMemory(request) if request.length.0 <= LONGEST_READ => {
                (request.length.0 as usize).div_ceil(3) * 4 + 256
            }
            Disassemble(request) => (number(request.count, 16) * INSTRUCTION_SIZE).min(LONG_ANSWER),
            ReadGsImage(request) => {
                (number(request.width, 640).saturating_mul(number(request.height, 448))).min(LONG_ANSWER / 4)
                    * 8
            }
            // A core has at most 1024 of them.
            ListBreakpoints(_) => 16 * USUAL_ANSWER,
            ReadStack(_) | ListVariables(_) | ListStops(_) | ReadStop(_) | SearchMemory(_) => {
                LONG_ANSWER / 16
            }
            ReadCapture(_) => 4 * LONG_ANSWER,
            ReadConsole(_) | ListSymbols(_) | ListSources(_) | ReadSource(_) => LONG_ANSWER,
            _ if self.effect() == Effect::Read => USUAL_ANSWER,
            _ => 0,
        }
    }

    /// The bytes that the request carries, which REST and the farm send outside the JSON.
    pub fn data_mut(&mut self) -> Option<&mut Data> {
        match self {
            Self::WriteMemory(request) => Some(&mut request.data),
            Self::LoadProgram(request) => Some(&mut request.data),
            Self::AttachSymbols(request) => Some(&mut request.data),
            Self::SupplySource(request) => Some(&mut request.data),
            Self::WriteConsole(request) => request.data.as_mut(),
            _ => None,
        }
    }
}

impl Reply {
    /// The bytes that the answer carries.
    pub fn data_mut(&mut self) -> Option<&mut Data> {
        match self {
            Self::ReadMemory(reply) => Some(&mut reply.data),
            Self::ReadConsole(reply) => Some(&mut reply.data),
            Self::ReadCapture(reply) => Some(&mut reply.data),
            Self::ReadGsImage(reply) => Some(&mut reply.data),
            _ => None,
        }
    }
}
