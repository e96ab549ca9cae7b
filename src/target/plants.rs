//! Break instructions that stand in the target's memory, with the words that they replaced.

use bytes::Bytes;

use super::breakpoints::Owner;
use crate::arch::Arch;
use crate::driver::{CoreId, Span};
use crate::model::{SessionId, Space};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Planter {
    /// We did, for the breakpoint table.
    Host,
    /// A debugger that steps by writing memory, as dsidb does.
    Debugger(Owner),
    /// Its debugger has gone, or has lost the lock.
    Orphan,
}

#[derive(Clone, Debug)]
pub struct Plant {
    pub core: CoreId,
    pub address: u32,
    pub word: [u8; 4],
    pub original: [u8; 4],
    pub planter: Planter,
}

impl Plant {
    /// Where each of the word's bytes lies in a span that holds it, through whichever mirror.
    fn places(
        &self,
        core: CoreId,
        arch: &dyn Arch,
        span: Span,
    ) -> impl Iterator<Item = (usize, usize)> + use<> {
        let offset = arch.physical(self.address).wrapping_sub(arch.physical(span.address));
        let length = if core == self.core && span.space == Space::Main { span.length } else { 0 };
        (0..4).filter_map(move |byte| {
            let place = offset.wrapping_add(byte);
            (place < length).then_some((byte as usize, place as usize))
        })
    }
}

#[derive(Default)]
pub struct Plants(pub Vec<Plant>);

impl Plants {
    pub fn at(&self, core: CoreId, address: u32) -> Option<&Plant> {
        self.0.iter().find(|plant| (plant.core, plant.address) == (core, address))
    }

    pub fn record(&mut self, plant: Plant) {
        self.forget(plant.core, plant.address);
        self.0.push(plant);
    }

    pub fn forget(&mut self, core: CoreId, address: u32) {
        self.0.retain(|plant| (plant.core, plant.address) != (core, address));
    }

    /// Forgets the plants that a write has replaced. True if there were any.
    pub fn overwritten(&mut self, core: CoreId, arch: &dyn Arch, span: Span) -> bool {
        let before = self.0.len();
        self.0.retain(|plant| plant.places(core, arch, span).next().is_none());
        self.0.len() < before
    }

    /// The bytes as they are without any plant but the reader's own; `None` if that changes nothing.
    pub fn hide(
        &self,
        core: CoreId,
        arch: &dyn Arch,
        span: Span,
        data: &[u8],
        reader: Option<SessionId>,
    ) -> Option<Bytes> {
        let mut copy: Option<Vec<u8>> = None;
        for plant in &self.0 {
            if matches!(&plant.planter, Planter::Debugger(owner) if owner.session == reader) {
                continue;
            }
            // If the program has replaced the word since, its new word is the truth.
            if plant.places(core, arch, span).all(|(byte, place)| data.get(place) == Some(&plant.word[byte]))
            {
                for (byte, place) in plant.places(core, arch, span) {
                    copy.get_or_insert_with(|| data.to_vec())[place] = plant.original[byte];
                }
            }
        }
        copy.map(Bytes::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::mips;

    fn planted_by(session: u64) -> Plants {
        let planter = Planter::Debugger(Owner { user: "a".into(), session: Some(SessionId(session)) });
        Plants(vec![Plant { core: 0, address: 0x1004, word: mips::BREAK, original: [1, 2, 3, 4], planter }])
    }

    #[test]
    fn others_see_the_original_word_through_any_mirror_and_the_planter_its_own() {
        let (plants, iop) = (planted_by(7), mips::iop());
        let (span, data) = (Span::main(0x8000_1002, 4), [9, 9, 0x0d, 0]);
        assert_eq!(plants.hide(0, &*iop, span, &data, None).unwrap(), &[9, 9, 1, 2][..]);
        assert_eq!(plants.hide(0, &*iop, span, &data, Some(SessionId(7))), None);
    }

    #[test]
    fn only_a_write_that_touches_the_word_ends_the_plant() {
        let (mut plants, iop) = (planted_by(7), mips::iop());
        assert!(!plants.overwritten(0, &*iop, Span::main(0x1000, 4)));
        assert!(!plants.overwritten(1, &*iop, Span::main(0x1004, 4)));
        assert!(plants.overwritten(0, &*iop, Span::main(0xa000_1007, 1)));
    }
}
