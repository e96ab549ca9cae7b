//! Reading instructions, and what they say about where the core can go and stop.

use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::{Bond, CodeAddress, Home, LONGEST_BOND, Region, Successor};
use decimux_debug::program::Symbols;
use decimux_model::{Error, GENERAL_GROUP, Result, RunState, Space};

use super::{Worker, link_failure};
use crate::control::motion::Call;
use crate::driver::{CoreId, Point, Span};

impl Worker {
    /// The code address of the next instruction, which also says in which set the core runs.
    pub(crate) async fn code_pc(&mut self, core: CoreId) -> Result<u64> {
        let pc = self.pc(core).await?;
        let Some((register, bit)) = self.cores[core].arch.mode_bit() else { return Ok(pc) };
        let status = self.read_named(core, register).await?;
        Ok(pc | u64::from(status.is_some_and(|status| status & bit != 0)))
    }

    pub(crate) fn symbols(&self, core: CoreId) -> Arc<Symbols> {
        self.state().cores[core].program.as_ref().map(|program| program.symbols.clone()).unwrap_or_default()
    }

    /// A number as a code address, as far as the symbols tell.
    fn known_code_address(&self, core: CoreId, number: u64) -> u64 {
        self.symbols(core).code_address(number)
    }

    /// The code address that a user means. Where neither the symbols nor a function's
    /// first instruction tell its instruction set, it is the one that runs.
    pub(crate) async fn code_address(&mut self, core: CoreId, number: u64) -> Result<u64> {
        let is_open =
            self.cores[core].arch.mode_bit().is_some() && self.symbols(core).is_thumb(number).is_none();
        if !is_open || self.run_state(core) != RunState::Stopped {
            return Ok(self.known_code_address(core, number));
        }
        if self.symbols(core).starts_symbol(number) {
            let code = self.read_code(core, number | 1, 2).await;
            link_failure(&code)?;
            if let Some(bit) = code.ok().and_then(|code| self.cores[core].arch.mode_of_entry(number, &code)) {
                return Ok(number | u64::from(bit));
            }
        }
        Ok(number | self.code_pc(core).await? & 1)
    }

    /// The instructions before `pc` that may change what it means. Unreadable code changes nothing.
    pub(crate) async fn prefixes_of(&mut self, core: CoreId, mut pc: u64) -> Result<Vec<u8>> {
        let arch = self.cores[core].arch.clone();
        let mut count = 0;
        while let Some(before) = arch.predecessor(pc).filter(|_| count < arch.prefix_reach()) {
            pc = before;
            count += 1;
        }
        let code = if count == 0 { Ok(Bytes::new()) } else { self.read_code(core, pc, count as u32).await };
        link_failure(&code).map(|()| code.unwrap_or_default().into())
    }

    /// The breakpoint of a debugger that has checked the place itself.
    pub(crate) fn unchecked_point_at(&self, core: CoreId, address: u64) -> Point {
        self.cores[core].unchecked_point(self.known_code_address(core, address))
    }

    /// Enough bytes for `count` instructions at a code address.
    pub(crate) async fn read_code(&mut self, core: CoreId, pc: u64, count: u32) -> Result<Bytes> {
        let arch = self.cores[core].arch.clone();
        let CodeAddress { set, home, .. } = arch.locate(pc)?;
        let (space, address) = match home {
            Home::At(space, address) => (space, address),
            Home::FromOrigin(offset) => (Space::Main, self.driver.memory(core)?.code_origin(core)? + offset),
        };
        arch.check_range(address, 1)?;
        let room = (arch.last_address() - address).saturating_add(1);
        let length = u64::from(count * set.lengths().1).min(room) as u32;
        let span = Span { space, address, length, width: None };
        if self.region(core, span) == Region::Io {
            let address = arch.address(address);
            return Err(Error::bad_request(format!("{address} is among I/O registers, which hold no code")));
        }
        self.read_memory(core, span, false).await
    }

    /// The breakpoint for a code address, whether or not it can fire.
    pub(crate) async fn point_at(&mut self, core: CoreId, pc: u64) -> Result<Point> {
        let arch = self.cores[core].arch.clone();
        let code = arch.locate(pc)?;
        let length = match code.set.break_length() {
            Some(length) => length,
            None => {
                let bytes = self.read_code(core, pc, 1).await?;
                code.set.length(&bytes, arch.big_endian()).unwrap_or(code.set.lengths().1)
            }
        };
        Ok(Point::execute(code.pc, length))
    }

    /// The instruction before `pc`, if execution cannot stop between the two. Unreadable code binds nothing.
    async fn bound_to(&mut self, core: CoreId, pc: u64) -> Result<Option<(u64, Bond)>> {
        let arch = self.cores[core].arch.clone();
        let Some(before) = arch.predecessor(pc) else { return Ok(None) };
        let code = self.read_code(core, before, 1).await;
        link_failure(&code)?;
        Ok(code.ok().and_then(|code| arch.bond(&code)).map(|bond| (before, bond)))
    }

    /// The breakpoint for a code address. It refuses one that could never fire.
    pub(crate) async fn checked_point_at(&mut self, core: CoreId, pc: u64) -> Result<Point> {
        self.checked_point(core, pc, false).await
    }

    /// The same for either kind of breakpoint.
    pub(crate) async fn checked_point(&mut self, core: CoreId, pc: u64, is_hardware: bool) -> Result<Point> {
        let info = self.cores[core].clone();
        let pc = self.code_address(core, pc).await?;
        let point = self.point_at(core, pc).await?;
        let address = info.arch.address(point.address);
        if let Some((mut first, bond)) = self.bound_to(core, point.address).await? {
            for _ in 1..if bond == Bond::Prefix { LONGEST_BOND } else { 1 } {
                let Some((earlier, _)) = self.bound_to(core, first).await? else { break };
                first = earlier;
            }
            return Err(Error::bad_request(format!(
                "{address} {}, where a breakpoint does not work; use {}",
                bond.words(),
                info.arch.address(first)
            )));
        }
        if is_hardware {
            let point = Point { is_hardware, ..point };
            return self.driver.watchpoints(core)?.check_point(core, point).await.map(|()| point);
        }
        let collides = self.state().breakpoints.of(core).any(|entry| {
            entry.is_execute()
                && entry.key != info.key(point.address)
                && info.arch.mirrors().overlap((entry.address, entry.length), (point.address, point.length))
        });
        if collides && info.plants_breaks {
            return Err(Error::bad_request(format!(
                "{address} is within the instruction of another breakpoint"
            )));
        }
        if info.plants_breaks {
            self.try_planting(core, point).await?;
        } else {
            self.driver.breakpoints(core)?.check_point(core, point).await?;
        }
        Ok(point)
    }

    /// The call at the PC, if that is what the instruction is.
    pub(super) async fn call_at_pc(&mut self, core: CoreId) -> Result<Option<Call>> {
        let pc = self.code_pc(core).await?;
        let code = self.read_code(core, pc, 1).await?;
        let decoded = self.cores[core].arch.decode(pc, &code);
        let Some(address) = decoded.and_then(|decoded| decoded.returns_to) else { return Ok(None) };
        let returns_to = self.point_at(core, address).await?;
        Ok(Some(Call { returns_to, sp: self.read_address(core, "sp").await? }))
    }

    /// A breakpoint for every place at which the next step can end.
    pub(super) async fn successors(&mut self, core: CoreId) -> Result<Vec<Point>> {
        let info = self.cores[core].clone();
        let general: Vec<_> =
            info.registers.iter().filter(|each| each.group == GENERAL_GROUP).cloned().collect();
        let values = self.read_registers(core, &general, false).await?;
        let register = |name: &str| {
            general.iter().zip(&values).find(|(each, _)| each.name == name).map(|(_, &value)| value)
        };
        let pc = self.code_pc(core).await?;
        let unknown = || {
            let pc = info.arch.address(pc);
            Error::unsupported(format!(
                "cannot tell where the instruction at {pc} leads; set a breakpoint and resume"
            ))
        };
        info.arch.locate(pc).map_err(|_| unknown())?;
        let code = self.read_code(core, pc, 1).await?;
        let mut successors = info.arch.successors(pc, &code, &register);
        // A core that stopped in a delay slot goes on from the branch.
        if let Some((branch, _)) = self.bound_to(core, pc).await? {
            let code = self.read_code(core, branch, 1).await?;
            successors.extend(info.arch.successors(branch, &code, &register));
        }
        let mut points: Vec<Point> = Vec::new();
        for successor in successors {
            let address = match successor {
                Successor::At(address) => address,
                Successor::Loaded { from, mask, is_thumb } => {
                    (self.read_word(core, from).await? & mask | u32::from(is_thumb)).into()
                }
            };
            // A return from an exception changes the instruction set without saying so.
            let address = address | u64::from(self.symbols(core).is_thumb(address) == Some(true));
            info.arch.locate(address).map_err(|_| unknown())?;
            if !points.iter().any(|point| info.key(point.address) == info.key(address)) {
                points.push(self.point_at(core, address).await?);
            }
        }
        if points.is_empty() { Err(unknown()) } else { Ok(points) }
    }

    async fn read_word(&mut self, core: CoreId, address: u64) -> Result<u32> {
        let arch = self.cores[core].arch.clone();
        arch.check_range(address, 4)?;
        let bytes = self.read_memory(core, Span::main(address, 4), true).await?;
        let word = bytes.first_chunk().copied().unwrap_or_default();
        Ok(if arch.big_endian() { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }
}
