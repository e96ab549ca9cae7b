//! Call frame information: `.debug_frame` and `.eh_frame`.

use std::ops::Range;

use bytes::Bytes;
use decimux_arch::frames::{Layout, Origin};
use gimli::{
    BaseAddresses, CfaRule, CieOrFde, DebugFrame, EhFrame, EndianSlice, RegisterRule, RunTimeEndian,
    UnwindSection,
};

use crate::sections::Sections;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// The description of one function.
#[derive(Debug)]
struct Entry {
    /// As linked.
    code: Range<u64>,
    offset: usize,
    is_eh_frame: bool,
}

/// A program's unwind tables.
#[derive(Debug, Default)]
pub struct Tables {
    debug_frame: Bytes,
    eh_frame: Bytes,
    bases: BaseAddresses,
    big_endian: bool,
    address_size: u8,
    /// By their starts.
    entries: Vec<Entry>,
    /// A linker leaves the entries of discarded functions at 0, where there may be real code too.
    at_zero: Vec<Entry>,
}

/// What the tables say of one instruction.
pub(super) struct Row {
    /// How many bytes of its function lie before the instruction, and from it on.
    pub before: u64,
    pub after: u64,
    pub layout: Layout,
}

impl Tables {
    pub(crate) fn new(sections: &Sections) -> Self {
        let (address, eh_frame) = sections.by_name.get(".eh_frame").cloned().unwrap_or_default();
        let mut tables = Self {
            debug_frame: sections.data(".debug_frame"),
            eh_frame,
            bases: BaseAddresses::default().set_eh_frame(address),
            big_endian: sections.big_endian,
            address_size: sections.address_size,
            ..Self::default()
        };
        let mut entries = tables.index(&tables.eh_frame(), true);
        entries.extend(tables.index(&tables.debug_frame(), false));
        // Of two entries for one function the last is used, and `.debug_frame` is the one that covers every instruction.
        entries.sort_by_key(|entry| entry.code.start);
        (tables.at_zero, tables.entries) = entries.into_iter().partition(|entry| entry.code.start <= 1);
        tables
    }

    fn order(&self) -> RunTimeEndian {
        if self.big_endian { RunTimeEndian::Big } else { RunTimeEndian::Little }
    }

    fn debug_frame(&self) -> DebugFrame<Reader<'_>> {
        let mut section = DebugFrame::new(&self.debug_frame, self.order());
        section.set_address_size(self.address_size);
        section
    }

    fn eh_frame(&self) -> EhFrame<Reader<'_>> {
        let mut section = EhFrame::new(&self.eh_frame, self.order());
        section.set_address_size(self.address_size);
        section
    }

    fn index<'a, S: UnwindSection<Reader<'a>>>(&self, section: &S, is_eh_frame: bool) -> Vec<Entry> {
        let mut entries = Vec::new();
        let mut all = section.entries(&self.bases);
        while let Ok(Some(entry)) = all.next() {
            if let CieOrFde::Fde(partial) = entry
                && let Ok(entry) = partial.parse(S::cie_from_offset)
                && entry.initial_address() < entry.end_address()
            {
                let code = entry.initial_address()..entry.end_address();
                entries.push(Entry { code, offset: entry.offset(), is_eh_frame });
            }
        }
        entries
    }

    /// `size_at_zero` is that of the function at address 0, if the instruction is in it. It is 0 if it is not known.
    pub(super) fn row(&self, linked: u64, size_at_zero: Option<u64>) -> Option<Row> {
        let before = &self.entries[..self.entries.partition_point(|entry| entry.code.start <= linked)];
        let entry = before.last().or_else(|| self.entry_at_zero(size_at_zero?))?;
        let layout = match entry.is_eh_frame {
            true => self.layout(&self.eh_frame(), entry, linked),
            false => self.layout(&self.debug_frame(), entry, linked),
        }?;
        Some(Row {
            before: linked.checked_sub(entry.code.start)?,
            after: entry.code.end.checked_sub(linked)?,
            layout,
        })
    }

    /// In doubt there is none.
    fn entry_at_zero(&self, size: u64) -> Option<&Entry> {
        let mut fitting = self.at_zero.iter().filter(|entry| size == 0 || entry.code.end == size);
        fitting.next().filter(|_| fitting.next().is_none())
    }

    fn layout<'a, S: UnwindSection<Reader<'a>>>(
        &self,
        section: &S,
        entry: &Entry,
        linked: u64,
    ) -> Option<Layout> {
        let entry = section.fde_from_offset(&self.bases, entry.offset.into(), S::cie_from_offset).ok()?;
        let mut context = gimli::UnwindContext::new();
        let row = entry.unwind_info_for_address(section, &self.bases, &mut context, linked).ok()?;
        let &CfaRule::RegisterAndOffset { register: gimli::Register(anchor), offset: base } = row.cfa()
        else {
            return None;
        };
        let link = entry.cie().return_address_register().0;
        let mut layout = Layout {
            base: Origin::Register(anchor, base),
            return_address: Origin::Register(link, 0),
            registers: Vec::new(),
        };
        for (gimli::Register(number), rule) in row.registers() {
            let origin = match *rule {
                RegisterRule::Undefined => Origin::Lost,
                RegisterRule::SameValue => Origin::Register(*number, 0),
                RegisterRule::Offset(offset) => Origin::Memory(anchor, base.wrapping_add(offset)),
                RegisterRule::ValOffset(offset) => Origin::Register(anchor, base.wrapping_add(offset)),
                RegisterRule::Register(other) => Origin::Register(other.0, 0),
                // Compilers use expressions on none of the CPUs whose code we can read instead.
                _ => return None,
            };
            if *number == link {
                layout.return_address = origin;
            } else {
                layout.registers.push((*number, origin));
            }
        }
        Some(layout)
    }
}
