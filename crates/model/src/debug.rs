//! Requests and answers about memory, registers, execution and the console.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Address, Count, Data, Location, SourceLine, Value as Bits};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Space {
    Main,
    /// A vector unit's data memory.
    Data,
    /// A vector unit's program memory.
    Micro,
    /// A cog's registers, four bytes each.
    Cog,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadMemory {
    pub address: Location,
    pub length: Count,
    pub space: Option<Space>,
    /// Bytes in each access that the target makes. Default: whatever is quickest.
    pub width: Option<Count>,
    /// Ask the target even if the answer is cached.
    #[serde(default)]
    pub fresh: bool,
    /// Refuse I/O registers, where a read has effects, even to the lock holder.
    #[serde(default)]
    pub no_io: bool,
    /// The length of the stream that this read starts, so that all of it is checked first.
    #[serde(skip)]
    pub whole_length: Option<u32>,
}

impl ReadMemory {
    pub fn new(address: u64, length: u32) -> Self {
        Self {
            address: address.into(),
            length: Count(length),
            space: None,
            width: None,
            fresh: false,
            no_io: false,
            whole_length: None,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WriteMemory {
    pub address: Location,
    pub data: Data,
    pub space: Option<Space>,
    /// Bytes in each access that the target makes. Default: whatever is quickest.
    pub width: Option<Count>,
    /// Read the bytes back and compare them.
    #[serde(default)]
    pub verify: bool,
}

impl WriteMemory {
    pub fn new(address: u64, data: bytes::Bytes) -> Self {
        Self { address: address.into(), data: Data(data), space: None, width: None, verify: false }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Memory {
    pub address: Address,
    pub data: Data,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReadRegisters {
    /// A bank, or `all`. Default `general`.
    pub group: Option<String>,
    /// Only these registers, from any bank.
    pub names: Vec<String>,
    /// Ask the target even if the answer is cached.
    pub fresh: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WriteRegisters {
    pub registers: BTreeMap<String, Bits>,
    /// Not needed: no name is in two banks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Registers {
    pub registers: BTreeMap<String, Bits>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DescribeRegisters {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegisterTable {
    /// In the order that suits a display.
    pub registers: Vec<Register>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RegisterFormat {
    Integer,
    Float,
    /// Four single-precision floats, x lowest.
    FloatVector,
}

/// The bank that is read when none is named. It holds `pc`.
pub const GENERAL_GROUP: &str = "general";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Register {
    pub name: String,
    pub group: String,
    pub bits: u8,
    pub format: RegisterFormat,
    pub writable: bool,
    /// Its name in DBGP. Null for a register that is derived from others.
    pub dbgp: Option<DbgpRegister>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct DbgpRegister {
    pub kind: u8,
    pub number: u8,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Halt {}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Resume {
    /// Also stop here, this once.
    pub until: Option<Location>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    /// Instructions or lines to run. Default 1.
    pub count: Option<Count>,
    /// Count a call and all that it runs as one instruction, or as part of its line.
    pub over: bool,
    #[serde(skip_serializing_if = "StepUnit::is_instruction")]
    pub by: StepUnit,
    /// Run until the function returns.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub out: bool,
    /// With `out`, the frame that must return. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<Count>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StepUnit {
    #[default]
    Instruction,
    Line,
}

impl StepUnit {
    fn is_instruction(&self) -> bool {
        *self == Self::Instruction
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StopReason {
    Halt,
    Breakpoint,
    Watchpoint,
    Step,
    Exception,
    Exit,
    /// The core was found stopped.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Stop {
    pub reason: StopReason,
    /// Null if the target would not tell.
    pub pc: Option<Address>,
    /// The cause in words, such as the kind of exception.
    pub detail: Option<String>,
    /// The symbol at `pc`, as `name+0x10`.
    pub symbol: Option<String>,
    pub source: Option<SourceLine>,
    pub exit_code: Option<i32>,
    /// The data address of a watchpoint.
    pub data_address: Option<Address>,
    /// The ids of the breakpoints that fired.
    pub breakpoints: Vec<u64>,
    /// The steps that were asked for and not made.
    pub steps_left: u32,
    /// Its id among the kept stops, if it is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept: Option<u64>,
    /// The inlined calls that start at `pc`, and that count as not entered yet.
    #[serde(skip)]
    pub unentered: usize,
    #[serde(skip)]
    pub native: Option<NativeStop>,
}

/// A target's own account of a stop, kept so that a client of the same protocol sees it as it was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NativeStop {
    pub cpu: u8,
    pub code: u8,
    pub result: u8,
    pub count: u8,
}

/// Completes a sentence that starts with the core's name.
impl std::fmt::Display for Stop {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self.reason {
            StopReason::Halt => "was halted",
            StopReason::Breakpoint => "hit a breakpoint",
            StopReason::Watchpoint => "hit a watchpoint",
            StopReason::Step => "stepped",
            StopReason::Exception => "took an exception",
            StopReason::Exit => "ended its program",
            StopReason::Unknown => "is stopped",
        })?;
        self.exit_code.map_or(Ok(()), |code| write!(f, " with status {code}"))?;
        self.pc.map_or(Ok(()), |pc| write!(f, " at {pc}"))?;
        self.symbol.as_ref().map_or(Ok(()), |symbol| write!(f, " in {symbol}"))?;
        self.source.as_ref().map_or(Ok(()), |source| write!(f, " ({}:{})", source.file, source.line))?;
        self.detail.as_ref().map_or(Ok(()), |detail| write!(f, ": {detail}"))
    }
}

impl Stop {
    pub fn new(reason: StopReason) -> Self {
        Self {
            reason,
            pc: None,
            detail: None,
            symbol: None,
            source: None,
            exit_code: None,
            data_address: None,
            breakpoints: Vec::new(),
            steps_left: 0,
            kept: None,
            unentered: 0,
            native: None,
        }
    }

    pub fn at(self, pc: impl Into<u64>) -> Self {
        Self { pc: Some(Address::new(pc.into())), ..self }
    }

    pub fn because(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Disassemble {
    /// Default: the PC.
    pub address: Option<Location>,
    /// Instructions. Default 16.
    pub count: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Disassembly {
    pub instructions: Vec<Instruction>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Instruction {
    pub address: Address,
    /// In hex, in memory order.
    pub bytes: String,
    pub text: String,
    /// The symbol at this address, as `name` or `name+0x10`.
    pub symbol: Option<String>,
    pub source: Option<SourceLine>,
    /// Where it branches to.
    pub target: Option<Address>,
    pub target_symbol: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResetKind {
    #[default]
    Hard,
    Soft,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reset {
    /// A target with one kind of reset does that one.
    pub kind: ResetKind,
    /// PS2 boot parameter for the EE. Default: the last one.
    pub ee_boot: Option<Bits>,
    /// PS2 boot parameter for the IOP. Default: the last one.
    pub iop_boot: Option<Bits>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SaveState {
    pub slot: Count,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadState {
    pub slot: Count,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReadConsole {
    /// One terminal, such as `e0` or `i0` on a PS2. Default: all.
    pub channel: Option<String>,
    /// Only output after the event with this `seq`.
    pub after: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ConsoleOutput {
    pub text: String,
    /// The exact bytes.
    pub data: Data,
    /// Pass this as `after` to go on from here.
    pub seq: u64,
    /// Older output that was asked for is no longer kept.
    pub truncated: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WriteConsole {
    /// Default: the target's first terminal.
    pub channel: Option<String>,
    /// Give this or `data`.
    pub text: Option<String>,
    pub data: Option<Data>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RunMonitorCommand {
    /// `help` lists those that the target has.
    pub command: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MonitorOutput {
    pub output: String,
}

/// The answer of a command that has nothing to tell.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Done {}

/// The channel of a target that has only one terminal.
pub const MAIN_CONSOLE: &str = "main";
