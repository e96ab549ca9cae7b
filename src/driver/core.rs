//! What a driver declares about each core.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::arch::Arch;
use crate::model::{Capability, Register, Space};

/// An index into the list of cores.
pub type CoreId = usize;

#[derive(Clone)]
pub struct CoreSpec {
    pub name: String,
    pub arch: Arc<dyn Arch>,
    /// Those that this monitor can reach.
    pub registers: Arc<[Register]>,
    /// The first is the default.
    pub spaces: Vec<Space>,
    /// Every capability that the core lacks, with the reason.
    pub unsupported: BTreeMap<Capability, &'static str>,
    /// The core runs and stops with that one.
    pub runs_with: Option<CoreId>,
    /// Nothing changes plain memory while no core runs.
    pub memory_rests: bool,
    /// The longest `Move::Step`. With 0, the host steps by breakpoint.
    pub most_steps: u32,
    /// The longest `Move::Next`. With 0, the host steps over a call by breakpoint.
    pub most_nexts: u32,
    /// Execution breakpoints that can be set at once.
    pub most_breakpoints: usize,
    /// The host writes this instruction at each execution breakpoint while the core runs,
    /// and the driver is never given one.
    pub planted_break: Option<[u8; 4]>,
    /// The monitor counts the passes of execution breakpoints. If not, the host does.
    pub counts_passes: bool,
    /// Resuming at a breakpoint runs its instruction. If not, the host lifts it for one step.
    pub resumes_past_breakpoint: bool,
    pub loading: Loading,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::enum_variant_names, reason = "each reads as a way of loading")]
pub enum Loading {
    /// The host halts the core, writes the segments and calls `prepare`. A resume starts it.
    ByMemory,
    /// The same, but `Move::Launch` starts it.
    ByLaunch,
    /// The host calls `boot` until it is done, and the program then runs.
    ByBootLoader,
}

impl CoreSpec {
    /// A core with all the registers of its CPU and the common capabilities, which steps one
    /// instruction at a time.
    pub fn new(name: impl Into<String>, arch: Arc<dyn Arch>) -> Self {
        use Capability::*;
        let only_ps2 = [Configuration, Threads, Modules, GsImage, XgkickTrace, DebugControl, BreakFunction];
        Self {
            name: name.into(),
            registers: arch.registers().into(),
            arch,
            spaces: vec![Space::Main],
            unsupported: BTreeMap::new(),
            runs_with: None,
            memory_rests: true,
            most_steps: 1,
            most_nexts: 0,
            most_breakpoints: 32,
            planted_break: None,
            counts_passes: false,
            resumes_past_breakpoint: true,
            loading: Loading::ByMemory,
        }
        .without(&only_ps2, "only a PS2 has this")
        .without(&[SaveState], "only an emulator has this")
    }

    pub fn with(mut self, capabilities: &[Capability]) -> Self {
        self.unsupported.retain(|lacking, _| !capabilities.contains(lacking));
        self
    }

    pub fn without(mut self, capabilities: &[Capability], reason: &'static str) -> Self {
        self.unsupported.extend(capabilities.iter().map(|&capability| (capability, reason)));
        self
    }

    pub fn register(&self, name: &str) -> Option<&Register> {
        self.registers.iter().find(|register| register.name == name)
    }
}
