//! A target's cores: what each can do, and how it stands.

use std::collections::BTreeSet;
use std::ops::{Deref, Index, IndexMut};
use std::sync::Arc;

use decimux_arch::Key;
use decimux_debug::source::instances_at;
use decimux_model::{Capability, CoreStatus, Error, Place, Result, RunState, Stop};

use super::KnownProgram;
use crate::control::plants::Memory;
use crate::driver::{CoreId, CoreSpec, Driver, Lacks, Launch, Loading, Point, lacks_of_core};

/// A driver's description of a core, with all that follows from the driver's abilities.
pub struct CoreInfo {
    pub id: CoreId,
    spec: CoreSpec,
    lacks: Lacks,
    /// The monitor keeps no breakpoints, so the host writes break instructions while the core runs.
    pub plants_breaks: bool,
    pub loading: Loading,
}

impl Deref for CoreInfo {
    type Target = CoreSpec;

    fn deref(&self) -> &CoreSpec {
        &self.spec
    }
}

impl CoreInfo {
    /// Describes every core of a driver.
    pub fn all_of(driver: &mut dyn Driver) -> Vec<Arc<Self>> {
        let specs = driver.cores();
        let describe = |(id, spec): (CoreId, CoreSpec)| {
            let lacks = lacks_of_core(driver, id, &spec);
            let plants_breaks =
                !lacks.contains_key(&Capability::Breakpoints) && driver.breakpoints(id).is_err();
            let loading = match driver.loader(id).map(|loader| loader.needs_launch()) {
                Ok(true) => Loading::ByLaunch,
                Ok(false) => Loading::ByMemory,
                Err(_) if driver.module_loader(id).is_ok() => Loading::AsModule,
                Err(_) => Loading::ByBootLoader,
            };
            Arc::new(Self { id, spec, lacks, plants_breaks, loading })
        };
        specs.into_iter().enumerate().map(describe).collect()
    }

    /// Why the core lacks a capability, if it does.
    pub fn lacks(&self, capability: Capability) -> Option<&'static str> {
        self.lacks.get(&capability).copied()
    }

    /// The key by which an address of this core is compared with others.
    pub fn key(&self, address: u64) -> Key {
        self.arch.key(address)
    }

    /// The breakpoint for a code address, as far as it can be told without reading the code.
    pub(crate) fn unchecked_point(&self, pc: u64) -> Point {
        let code = self.arch.locate(pc);
        code.map_or(Point::execute(pc, 4), |code| {
            Point::execute(code.pc, code.set.break_length().unwrap_or(4))
        })
    }

    /// Its main memory, which other cores may share.
    pub(crate) fn memory(&self) -> Memory {
        Memory { id: self.shares_memory_with.unwrap_or(self.id), mirrors: self.arch.mirrors() }
    }

    /// Whether both describe one core, so that addresses and programs mean the same on them.
    pub(crate) fn is_same_core(&self, other: &Self) -> bool {
        let identity =
            |core: &Self| (core.id, core.memory().id, core.arch.big_endian(), core.arch.address_bits());
        self.name == other.name && self.arch.name() == other.arch.name() && identity(self) == identity(other)
    }

    /// Whether clients were shown anything of `other` that does not hold for this one.
    fn differs_from(&self, other: &Self) -> bool {
        !self.is_same_core(other) || self.lacks != other.lacks || self.spaces != other.spaces
    }
}

/// One core, as everyone has been told of it.
pub struct Core {
    pub info: Arc<CoreInfo>,
    pub state: RunState,
    pub stop: Option<Stop>,
    pub program: Option<KnownProgram>,
    /// The bytes of code that debuggers have made differ from those of `program`.
    pub patches: BTreeSet<Key>,
    /// A program was loaded and not started, and only the monitor's own way of starting it will do.
    pub pending_launch: Option<Launch>,
    pub pending_module: Option<PendingModule>,
}

/// A module that has been loaded, and starts when this user resumes the core.
pub struct PendingModule {
    pub id: u32,
    pub user: Arc<str>,
    pub arguments: Vec<bytes::Bytes>,
}

impl Core {
    fn new(info: Arc<CoreInfo>) -> Self {
        Self {
            info,
            state: RunState::Unknown,
            stop: None,
            program: None,
            patches: BTreeSet::new(),
            pending_launch: None,
            pending_module: None,
        }
    }

    /// A PC with its symbol and source line.
    pub fn place(&self, pc: u64) -> Place {
        let (symbol, source) =
            self.program.as_ref().map(|program| program.symbols.describe_code(pc)).unwrap_or_default();
        Place { address: self.info.arch.address(pc), symbol, source }
    }

    /// The same, with the line of the outermost inlined call that has not been entered.
    pub fn place_within(&self, pc: u64, unentered: usize) -> Place {
        let place = self.place(pc);
        let call = unentered
            .checked_sub(1)
            .zip(self.program.as_ref())
            .and_then(|(callee, program)| instances_at(&program.symbols, pc).into_iter().nth(callee)?.call);
        Place { source: call.or(place.source), ..place }
    }

    /// The same for an address in memory, which on some CPUs is another thing.
    pub fn place_in_memory(&self, address: u64) -> Place {
        let symbols = self.program.as_ref().map(|program| &program.symbols);
        Place {
            address: self.info.arch.address(address),
            symbol: symbols.and_then(|symbols| symbols.describe(address)),
            source: symbols.and_then(|symbols| symbols.line_at(address)),
        }
    }

    /// The core has been moved and would not say where to, so the old PC must not be shown.
    pub fn forget_pc(&mut self) {
        self.stop = self.stop.take().map(|stop| Stop { pc: None, symbol: None, source: None, ..stop });
    }

    /// Describes the stop anew, at `pc` if that is given.
    pub fn place_stop(&mut self, pc: Option<u64>) {
        let Some(stop) = &mut self.stop else { return };
        let old = stop.pc.map(|pc| pc.value);
        if pc.is_some_and(|pc| Some(pc) != old) {
            stop.unentered = 0;
        }
        let unentered = stop.unentered;
        if let Some(Place { address, symbol, source }) = pc.or(old).map(|pc| self.place_within(pc, unentered))
            && let Some(stop) = &mut self.stop
        {
            stop.pc = Some(address);
            stop.symbol = symbol;
            stop.source = source;
        }
    }
}

/// The cores that the target has now. Only the worker may index it, since only the worker changes it.
pub struct Cores {
    target: Arc<str>,
    list: Vec<Core>,
}

impl Index<CoreId> for Cores {
    type Output = Core;

    fn index(&self, core: CoreId) -> &Core {
        &self.list[core]
    }
}

impl IndexMut<CoreId> for Cores {
    fn index_mut(&mut self, core: CoreId) -> &mut Core {
        &mut self.list[core]
    }
}

impl Cores {
    pub fn new(target: Arc<str>) -> Self {
        Self { target, list: Vec::new() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Core> {
        self.list.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Core> {
        self.list.iter_mut()
    }

    pub fn infos(&self) -> Vec<Arc<CoreInfo>> {
        self.iter().map(|core| core.info.clone()).collect()
    }

    /// The core that `info` describes, unless the target has turned out to be another since.
    pub fn get(&self, info: &CoreInfo) -> Result<&Core> {
        let is_current = |core: &&Core| std::ptr::eq(&*core.info, info) || core.info.is_same_core(info);
        self.list.get(info.id).filter(is_current).ok_or_else(|| self.have_changed())
    }

    pub fn numbered(&self, core: CoreId) -> Result<Arc<CoreInfo>> {
        self.list.get(core).map(|core| core.info.clone()).ok_or_else(|| self.have_changed())
    }

    fn have_changed(&self) -> Error {
        Error::wrong_state(format!("the cores of {} have changed; look at it again", self.target))
    }

    /// With no name, the first core if there is any.
    pub fn named(&self, name: Option<&str>) -> Result<Option<Arc<CoreInfo>>> {
        let found = self.iter().find(|core| name.is_none_or(|name| core.info.name == name));
        match (found, name) {
            (None, Some(name)) => {
                let names: Vec<_> = self.iter().map(|core| core.info.name.as_str()).collect();
                let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
                Err(Error::not_found(format!("{} has no core {name:?}; it has {names}", self.target)))
            }
            _ => Ok(found.map(|core| core.info.clone())),
        }
    }

    /// The cores that have the same memory as this one, and so the same program. It is among them.
    pub fn sharing(&self, info: &CoreInfo) -> Vec<CoreId> {
        let shares = |core: &&Core| core.info.memory().id == info.memory().id;
        self.iter().filter(shares).map(|core| core.info.id).collect()
    }

    /// Takes up a new description. A core that is the same keeps its state. True if clients must look again.
    pub fn replace(&mut self, infos: &[Arc<CoreInfo>]) -> bool {
        let has_changed = infos.len() != self.list.len()
            || infos.iter().zip(&self.list).any(|(new, old)| new.differs_from(&old.info));
        let mut old = std::mem::take(&mut self.list).into_iter();
        for info in infos.iter().cloned() {
            let core = match old.next().filter(|old| old.info.is_same_core(&info)) {
                Some(old) => Core { info, ..old },
                None => {
                    let first = info.shares_memory_with.and_then(|first| self.list.get(first));
                    Core { program: first.and_then(|first| first.program.clone()), ..Core::new(info) }
                }
            };
            self.list.push(core);
        }
        has_changed
    }

    pub fn status(&self) -> Vec<CoreStatus> {
        let name = |core: CoreId| Some(self.list.get(core)?.info.name.clone());
        let show = |core: &Core| {
            let info = &core.info;
            let leader = info.runs_with.and_then(|leader| self.list.get(leader));
            CoreStatus {
                name: info.name.clone(),
                arch: info.arch.name().to_owned(),
                big_endian: info.arch.big_endian(),
                address_bits: info.arch.address_bits(),
                word_addressed_below: info.arch.word_addressed_below().map(|end| info.arch.address(end)),
                runs_with: info.runs_with.and_then(name),
                shares_memory_with: info.shares_memory_with.and_then(name),
                state: leader.unwrap_or(core).state,
                stop: core.stop.clone(),
                capabilities: Capability::ALL
                    .iter()
                    .copied()
                    .filter(|&each| info.lacks(each).is_none())
                    .collect(),
                unsupported: info
                    .lacks
                    .iter()
                    .map(|(&capability, &reason)| (capability, reason.into()))
                    .collect(),
                hardware_breakpoints: info.has_hardware_breakpoints
                    && info.lacks(Capability::Watchpoints).is_none(),
                spaces: info.spaces.clone(),
                program: core.program.as_ref().map(|program| program.status.clone()),
            }
        };
        self.iter().map(show).collect()
    }
}
