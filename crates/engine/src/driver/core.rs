//! What a driver says of each core, beyond its abilities.

use std::sync::Arc;

use decimux_arch::Arch;
use decimux_model::{Register, Space};

/// An index into the list of cores.
pub type CoreId = usize;

/// One core, and the limits of its monitor.
#[derive(Clone)]
pub struct CoreSpec {
    pub name: String,
    pub arch: Arc<dyn Arch>,
    /// The registers that this monitor can reach.
    pub registers: Arc<[Register]>,
    /// The first is the default.
    pub spaces: Vec<Space>,
    /// An earlier core that this one runs and stops with.
    pub runs_with: Option<CoreId>,
    /// The first core that has the same main memory, if that is another.
    pub shares_memory_with: Option<CoreId>,
    /// Nothing changes plain memory while no core runs.
    pub memory_rests: bool,
    /// To read the memory of the running core, the driver stops it for a moment.
    pub reads_interrupt: bool,
    /// The longest `Move::Step`. With 0, the host steps by breakpoint.
    pub most_steps: u32,
    /// The longest `Move::Next`. With 0, the host steps over a call by breakpoint.
    pub most_nexts: u32,
    /// Execution breakpoints that can be set at once.
    pub most_breakpoints: usize,
    /// The monitor counts the passes of its execution breakpoints. If not, the host does.
    pub counts_passes: bool,
    /// Resuming at a monitor's breakpoint runs its instruction. If not, the host lifts it for one step.
    pub resumes_past_breakpoint: bool,
    /// A breakpoint may fire only through the mirror that it names, so the monitor is given each that was named.
    pub compares_addresses: bool,
    /// Beside the ordinary ones, it has execution breakpoints in debug registers. They come with its watchpoints.
    pub has_hardware_breakpoints: bool,
    /// Its watchpoints can have an `AddressTest`.
    pub compares_accesses: bool,
    /// A watchpoint stops the core before the access, so the host lifts them all for the next step.
    pub traps_before_access: bool,
    /// That may be so, and the driver then gets past the access by itself.
    pub may_trap_before_access: bool,
    /// The monitor does not say how many steps a point has cut off, so while one is set they go one by one.
    pub counts_only_without_points: bool,
}

/// How a program gets into a core and starts. It follows from the driver's abilities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loading {
    /// The host halts the core, writes the segments and calls `prepare`. A resume starts it.
    ByMemory,
    /// The same, but `Move::Launch` starts it.
    ByLaunch,
    /// The host calls `boot` until it is done, and the program then runs.
    ByBootLoader,
    /// The target's loader places it while the core runs. A resume starts it.
    AsModule,
}

impl CoreSpec {
    /// A core with all the registers of its CPU, which steps one instruction at a time.
    pub fn new(name: impl Into<String>, arch: Arc<dyn Arch>) -> Self {
        Self {
            name: name.into(),
            registers: arch.registers().into(),
            arch,
            spaces: vec![Space::Main],
            runs_with: None,
            shares_memory_with: None,
            memory_rests: true,
            reads_interrupt: false,
            most_steps: 1,
            most_nexts: 0,
            most_breakpoints: 32,
            counts_passes: false,
            resumes_past_breakpoint: true,
            compares_addresses: false,
            has_hardware_breakpoints: false,
            compares_accesses: false,
            traps_before_access: false,
            may_trap_before_access: false,
            counts_only_without_points: false,
        }
    }

    pub fn register(&self, name: &str) -> Option<&Register> {
        self.registers.iter().find(|register| register.name == name)
    }
}
