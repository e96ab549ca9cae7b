//! The call stack, by the program's call frame information.

use gimli::{self, CfaRule, RegisterRule, UnwindSection};

use super::{DebugInfo, Memory, Reader};

/// One call on the stack, with the registers that are known for it.
#[derive(Clone, Default)]
pub struct Frame {
    pub pc: u32,
    /// By DWARF's numbers, as far as they are known.
    pub registers: Vec<Option<u64>>,
    /// The stack pointer before the call that made this frame.
    pub base: Option<u32>,
    /// Its PC is a return address.
    pub is_caller: bool,
}

impl Frame {
    /// An address within the instruction that it is at. A return address may belong to another line.
    pub fn place(&self) -> u32 {
        self.pc.saturating_sub(self.is_caller.into())
    }

    pub(super) fn register(&self, register: gimli::Register) -> Option<u64> {
        *self.registers.get(usize::from(register.0))?
    }
}

struct Rules {
    base: CfaRule<usize>,
    registers: Vec<(gimli::Register, RegisterRule<usize>)>,
    return_address: gimli::Register,
}

fn rules_in<'a, S: UnwindSection<Reader<'a>>>(section: &S, address: u32, pc: u32) -> Option<Rules> {
    let bases = gimli::BaseAddresses::default().set_eh_frame(address.into());
    let mut context = gimli::UnwindContext::new();
    let entry = section.fde_for_address(&bases, pc.into(), S::cie_from_offset).ok()?;
    let row = entry.unwind_info_for_address(section, &bases, &mut context, pc.into()).ok()?;
    Some(Rules {
        base: row.cfa().clone(),
        registers: row.registers().cloned().collect(),
        return_address: entry.cie().return_address_register(),
    })
}

impl DebugInfo {
    fn rules_at(&self, pc: u32) -> Option<Rules> {
        let mut debug_frame = gimli::DebugFrame::new(&self.debug_frame, self.order());
        let mut eh_frame = gimli::EhFrame::new(&self.eh_frame.1, self.order());
        debug_frame.set_address_size(4);
        eh_frame.set_address_size(4);
        rules_in(&debug_frame, 0, pc).or_else(|| rules_in(&eh_frame, self.eh_frame.0, pc))
    }

    /// Fills in the frame's base.
    pub fn anchored(&self, frame: Frame) -> Frame {
        let base = self.rules_at(frame.place()).and_then(|rules| match rules.base {
            CfaRule::RegisterAndOffset { register, offset } => {
                Some(frame.register(register)?.wrapping_add_signed(offset) as u32)
            }
            CfaRule::Expression(_) => None,
        });
        Frame { base, ..frame }
    }

    /// `None` where the information or the stack ends. `sp` is the stack pointer's number.
    pub async fn caller(&self, frame: &Frame, sp: usize, memory: &impl Memory) -> Option<Frame> {
        let rules = self.rules_at(frame.place())?;
        let base = frame.base?;
        let mut registers = frame.registers.clone();
        *registers.get_mut(sp)? = Some(base.into());
        for (register, rule) in rules.registers {
            let Some(slot) = registers.get_mut(usize::from(register.0)) else { continue };
            *slot = match rule {
                RegisterRule::SameValue => *slot,
                RegisterRule::Offset(offset) => {
                    let saved = memory.read(base.wrapping_add(offset as u32), 4).await;
                    saved.ok().map(|bytes| self.number_in(&bytes) as u64)
                }
                RegisterRule::ValOffset(offset) => Some(base.wrapping_add(offset as u32).into()),
                RegisterRule::Register(other) => frame.register(other),
                _ => None,
            };
        }
        // Bit 0 only says that the caller is Thumb code.
        let pc = (*registers.get(usize::from(rules.return_address.0))?)? as u32 & !1;
        let caller = self.anchored(Frame { pc, registers, base: None, is_caller: true });
        // A stack that does not rise is damaged, and would never end.
        let rises = caller.base.is_none_or(|above| above > base || (above == base && !frame.is_caller));
        (pc != 0 && rises).then_some(caller)
    }
}
