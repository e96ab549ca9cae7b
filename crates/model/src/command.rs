//! The one command set that every front carries.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// The parameters of one API method.
pub trait Method: Serialize + DeserializeOwned + ToSchema + Send + 'static {
    /// Its name over the WebSocket.
    const NAME: &str;
    const SUMMARY: &str;
    type Reply: Serialize + DeserializeOwned + ToSchema + Send;
}

/// A method that one target carries out.
pub trait Request: Method + Into<Command> {
    fn unwrap_reply(reply: Reply) -> Option<Self::Reply>;

    /// The reply as this method's.
    fn answer(reply: Reply) -> Result<Self::Reply> {
        Self::unwrap_reply(reply).ok_or_else(|| Error::internal("the driver gave the wrong kind of answer"))
    }
}

/// A reply without the name of its method.
pub struct ReplyContent<'a>(pub &'a Reply);

macro_rules! methods {
    ($($name:literal $request:ident -> $reply:ty, $summary:literal;)*) => {
        $(impl Method for $request {
            const NAME: &str = $name;
            const SUMMARY: &str = $summary;
            type Reply = $reply;
        })*
    };
}

macro_rules! commands {
    ($($name:literal $request:ident -> $reply:ty, $summary:literal;)*) => {
        methods! { $($name $request -> $reply, $summary;)* }

        /// Any request that one target carries out.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Command {
            $(#[serde(rename = $name)] $request($request)),*
        }

        /// The answer to the [`Command`] of the same name.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        #[allow(clippy::large_enum_variant, reason = "a reply is moved a few times, and never kept")]
        pub enum Reply {
            $(#[serde(rename = $name)] $request($reply)),*
        }

        /// Writes the answer alone, as clients get it. The plain form names the method too.
        impl Serialize for ReplyContent<'_> {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self.0 {
                    $(Reply::$request(reply) => reply.serialize(serializer)),*
                }
            }
        }

        $(
            impl From<$request> for Command {
                fn from(request: $request) -> Self {
                    Self::$request(request)
                }
            }

            impl Request for $request {
                fn unwrap_reply(reply: Reply) -> Option<$reply> {
                    match reply {
                        Reply::$request(reply) => Some(reply),
                        _ => None,
                    }
                }
            }
        )*
    };
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ListTargets {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct GetTarget {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct GetIdentity {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Identity {
    pub user: String,
    pub role: Role,
    /// `open` or `token`.
    pub auth: String,
    /// The server's version.
    pub version: String,
    /// The server's clock, against which locks expire.
    pub time: Timestamp,
}

methods! {
    "whoami" GetIdentity -> Identity, "Tell who the caller is";
    "list_targets" ListTargets -> TargetList, "List the targets";
    "lock_any" AcquireAnyLock -> Grant, "Lock any target that has the tags";
    "list_events" ListEvents -> EventList, "List past events";
    "list_audit" ListAudit -> AuditList, "List who controlled what";
    "subscribe" Subscribe -> Subscribed, "Start notifications with the method `event`";
}

commands! {
    "get_target" GetTarget -> TargetStatus, "Show one target";
    "lock" AcquireLock -> Grant, "Take the lock, or wait for it";
    "renew_lock" RenewLock -> Grant, "Renew a lock";
    "unlock" ReleaseLock -> Done, "Release a lock";
    "share_lock" ShareLock -> LockStatus, "Let named users control under the caller's lock";
    "break_lock" BreakLock -> Done, "End the lock without its id: one's own, or as an admin anyone's";
    "start_maintenance" StartMaintenance -> Maintenance, "Take the target out of service";
    "end_maintenance" EndMaintenance -> Done, "Put the target back in service";
    "reset" Reset -> Done, "Reset the target";
    "power" Power -> Done, "Run one of the target's power commands";
    "monitor" RunMonitorCommand -> MonitorOutput, "Run one of the commands that only this kind of target has";
    "save_state" SaveState -> Done, "Save an emulator's state";
    "load_state" LoadState -> Done, "Load an emulator's state";
    "start_capture" StartCapture -> CaptureStatus, "Start recording the link";
    "stop_capture" StopCapture -> CaptureStatus, "Stop recording the link";
    "get_capture" GetCapture -> CaptureStatus, "Show how the recording stands";
    "read_capture" ReadCapture -> CaptureFile, "Download the recording, as pcapng";
    "read_console" ReadConsole -> ConsoleOutput, "Read the console output that is kept";
    "write_console" WriteConsole -> Done, "Type on the console";
    "read_memory" ReadMemory -> Memory, "Read memory";
    "write_memory" WriteMemory -> Done, "Write memory";
    "read_registers" ReadRegisters -> Registers, "Read a bank of registers";
    "write_registers" WriteRegisters -> Registers, "Write registers";
    "describe_registers" DescribeRegisters -> RegisterTable, "List the registers and their banks";
    "halt" Halt -> Stop, "Stop the core";
    "resume" Resume -> Done, "Let the core run";
    "step" Step -> Stop, "Run some instructions or source lines, or until the function returns";
    "list_breakpoints" ListBreakpoints -> BreakpointList, "List breakpoints and watchpoints";
    "add_breakpoint" AddBreakpoint -> Breakpoint, "Set a breakpoint or watchpoint";
    "change_breakpoint" ChangeBreakpoint -> Breakpoint, "Switch a breakpoint on or off, or change its condition or log text";
    "remove_breakpoint" RemoveBreakpoint -> Done, "Remove a breakpoint or watchpoint";
    "disassemble" Disassemble -> Disassembly, "Disassemble";
    "load_program" LoadProgram -> ProgramStatus, "Load an executable";
    "attach_symbols" AttachSymbols -> ProgramStatus, "Use a file's symbols without loading it";
    "list_symbols" ListSymbols -> SymbolList, "List symbols";
    "locate" Locate -> Place, "Turn an address, symbol or source line into the other two";
    "list_sources" ListSources -> SourceList, "List the program's source files";
    "read_source" ReadSource -> Source, "Read a source file and its line table";
    "supply_source" SupplySource -> Done, "Supply the text of a source file";
    "read_stack" ReadStack -> Stack, "Read the call stack";
    "list_variables" ListVariables -> VariableList, "List a frame's variables, or the parts of one";
    "evaluate" Evaluate -> Variable, "Evaluate an expression, which changes nothing";
    "assign" Assign -> Variable, "Give a variable a new value";
    "list_stops" ListStops -> StopList, "List the kept stops";
    "read_stop" ReadStop -> KeptStop, "Read a kept stop with its frames and registers";
    "sample" TakeSample -> Sample, "Evaluate several expressions while the core runs";
    "profile" TakeProfile -> Profile, "Find the functions in which a running core spends its time";
    "search_memory" SearchMemory -> SearchResult, "Search memory for bytes or text";
    "read_configuration" ReadConfiguration -> Configuration, "Read the DBGP configuration";
    "list_threads" ListThreads -> ThreadList, "List EE threads";
    "read_thread" ReadThread -> ThreadContext, "Read an EE thread's registers";
    "list_semaphores" ListSemaphores -> SemaphoreList, "List EE semaphores";
    "list_handlers" ListHandlers -> HandlerList, "List EE interrupt and DMA handlers";
    "list_modules" ListModules -> ModuleList, "List loaded modules";
    "read_memory_list" ReadMemoryList -> MemoryList, "Read the module loader's list of memory blocks";
    "read_gs_image" ReadGsImage -> Picture, "Read a picture from GS memory, as PNG";
    "trace_xgkick" TraceXgkick -> Done, "Start an XGKICK trace";
    "set_debug_control" SetDebugControl -> Done, "Switch a vector unit's debug bit";
    "set_break_function" SetBreakFunction -> Done, "Set or clear the break function";
}
