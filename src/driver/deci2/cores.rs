//! A PS2's four cores, and what its two monitors say that they can do.

use std::sync::LazyLock;

use crate::arch::mips;
use crate::driver::{CoreId, CoreSpec, Loading};
use crate::model::{Capability::*, Space};
use crate::wire::deci2::dbgp::{Config, Endpoint, cpu};

/// The first two cores are also the indices of their monitors.
pub const EE: CoreId = 0;
pub const IOP: CoreId = 1;
const VU0: CoreId = 2;

pub fn endpoint(core: CoreId) -> Endpoint {
    match core {
        EE => Endpoint::EE,
        IOP => Endpoint::IOP,
        VU0 => Endpoint::EE.with_cpu(cpu::VU0),
        _ => Endpoint::EE.with_cpu(cpu::VU1),
    }
}

pub fn monitor_of(core: CoreId) -> usize {
    if core == IOP { IOP } else { EE }
}

/// Built once, so that hundreds of targets share the register tables.
static PLAIN: LazyLock<[CoreSpec; 4]> = LazyLock::new(|| {
    let processor = |name, arch| {
        let spec = CoreSpec { memory_rests: false, counts_passes: true, ..CoreSpec::new(name, arch) };
        spec.with(&[Configuration, Modules])
            .without(
                &[Watchpoints],
                "DBGP has no watchpoints; the hardware debug registers can be written by hand",
            )
            .without(&[Threads, GsImage, BreakFunction], "only the ee core has this")
            .without(&[XgkickTrace], "only the vu1 core has this")
            .without(&[DebugControl], "only the vu0 and vu1 cores have this")
    };
    let vector_unit = |name, unit| {
        let spaces = vec![Space::Data, Space::Micro];
        CoreSpec { spaces, runs_with: Some(EE), most_breakpoints: 0, ..processor(name, mips::vu(unit)) }
            .with(&[DebugControl])
            .without(
                &[Halt, Resume, Step, StepOver, RunTo, Breakpoints],
                "a vector unit stops with the ee core, or at its D bit",
            )
            .without(&[Load, Configuration, Modules], "only the ee and iop cores have this")
            .without(&[Disassemble], "there is no disassembler for microprograms; read the micro space")
    };
    [
        CoreSpec { loading: Loading::ByLaunch, ..processor("ee", mips::ee()) }.with(&[
            Threads,
            GsImage,
            BreakFunction,
        ]),
        processor("iop", mips::iop())
            .without(&[Load], "IOP programs are relocatable modules; start them with dsidb or dsistart"),
        vector_unit("vu0", 0),
        vector_unit("vu1", 1).with(&[XgkickTrace]),
    ]
});

pub fn describe(configs: [Option<Config>; 2]) -> Vec<CoreSpec> {
    let mut cores = PLAIN.to_vec();
    for (spec, config) in cores.iter_mut().zip(configs) {
        let Some(config) = config else { continue };
        (spec.most_steps, spec.most_nexts) = (config.max_step.min(255), config.max_next.min(255));
        // The stock debuggers trust no breakpoint of a monitor that cannot step, and neither do we.
        if config.max_step == 0 || config.max_breakpoints == 0 {
            (spec.planted_break, spec.most_breakpoints) = (Some(mips::BREAK), 255);
        } else {
            spec.most_breakpoints = config.max_breakpoints.min(255) as usize;
        }
    }
    if configs[EE].is_some_and(|config| (config.major_version, config.minor_version) < (3, 10)) {
        cores[EE].unsupported.insert(Threads, "its monitor is older than DBGP 3.10");
    }
    cores
}
