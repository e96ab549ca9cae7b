use std::collections::BTreeSet;

use super::*;

const AT: u64 = 0x8001_0000;

fn decoded(arch: &Arc<dyn Arch>, word: u32) -> Decoded {
    arch.decode(AT, &word.to_le_bytes()).unwrap()
}

fn number(arch: &Arc<dyn Arch>, name: &str) -> Option<(u8, u8)> {
    let register = arch.registers().into_iter().find(|register| register.name == name).unwrap();
    register.dbgp.map(|dbgp| (dbgp.kind, dbgp.number))
}

#[test]
fn every_core_has_a_pc_and_unique_names_and_numbers() {
    for (arch, count) in [(ps1(), 110), (iop(), 110), (ee(), 104), (vu(0), 59), (vu(1), 60)] {
        let registers = arch.registers();
        let names: BTreeSet<_> = registers.iter().map(|register| &register.name).collect();
        let numbers: BTreeSet<_> = names.iter().map(|name| number(&arch, name)).collect();
        assert_eq!((registers.len(), names.len(), numbers.len()), (count, count, count));
        assert!(registers.iter().any(|register| register.name == "pc" && register.group == "general"));
    }
}

#[test]
fn registers_have_their_dbgp_numbers() {
    let r3000 =
        [("ra", 2, 31), ("lo", 1, 0), ("sr", 3, 12), ("epc", 3, 14), ("lzcr", 6, 31), ("flag", 7, 31)];
    let r5900 = [("hi", 1, 0), ("status", 2, 12), ("badpaddr", 2, 23), ("errorepc", 2, 30), ("fcr31", 6, 1)];
    let vu1 = [("vf31", 9, 31), ("status", 10, 16), ("p", 10, 23), ("pc", 10, 26), ("cmsar1", 10, 31)];
    for (arch, table) in [(iop(), &r3000[..]), (ee(), &r5900), (vu(1), &vu1)] {
        for &(name, kind, index) in table {
            assert_eq!(number(&arch, name), Some((kind, index)), "{name}");
        }
    }
    assert_eq!(number(&ee(), "pc"), None);
}

#[test]
fn instructions_read_as_assembly_and_the_rest_as_data() {
    for (arch, word, text) in [
        (ps1(), 0x0000_0000, "nop"),
        (ps1(), 0x27bd_ffe8, "addiu sp, sp, -0x18"),
        (ps1(), 0x0c00_4010, "jal 0x80010040"),
        (ps1(), 0x1440_ffff, "bnez v0, 0x80010000"),
        (ps1(), 0x4a18_0001, "rtps"),
        (ps1(), 0xafbe_0010, "sw fp, 0x10(sp)"),
        (ps1(), 0x8fc2_0018, "lw v0, 0x18(fp)"),
        (ps1(), 0x4088_6000, "mtc0 t0, sr"),
        (ps1(), 0x4848_f800, "cfc2 t0, flag"),
        (ps1(), 0xc880_0000, "lwc2 vxy0, 0(a0)"),
        (ee(), 0x4008_6000, "mfc0 t0, status"),
        (ee(), 0x460d_6000, "add.s fpr0, fpr12, fpr13"),
        (ee(), 0x4448_f800, "cfc1 t0, fcr31"),
        (ee(), 0xd885_0010, "lqc2 vf05, 0x10(a0)"),
        (ps1(), 0x7fbf_0010, ".word 0x7fbf0010"),
        (ee(), 0x7fbf_0010, "sq ra, 0x10(sp)"),
    ] {
        assert_eq!(decoded(&arch, word).text, text);
    }
    assert_eq!(vu(0).decode(8, &[1, 0, 0, 0, 0, 0, 0, 0x80]).unwrap().text, ".dword 0x8000000000000001");
    assert_eq!(ps1().decode(AT, &[0; 3]), None);
}

#[test]
fn any_word_at_any_address_decodes() {
    for arch in [ps1(), ee()] {
        for word in (0..50_000u32).map(|n| n.wrapping_mul(0x9e37_79b1)) {
            let address = if word & 1 == 0 { 0xffff_fffc } else { 0 };
            let decoded = arch.decode(address, &word.to_le_bytes()).unwrap();
            assert!(!decoded.text.is_empty() && !decoded.text.contains("/*"), "{}", decoded.text);
        }
    }
}

#[test]
fn a_call_returns_after_its_delay_slot() {
    for call in [0x0c00_4010, 0x0040_f809, 0x0411_0004_u32] {
        assert_eq!(decoded(&ps1(), call).returns_to, Some(AT + 8));
        assert!(ps1().bond(&call.to_le_bytes()).is_some());
    }
    assert_eq!(decoded(&ps1(), 0x03e0_0008).returns_to, None);
    let beql = 0x5040_0004_u32.to_le_bytes();
    assert!(ee().bond(&beql).is_some() && ps1().bond(&beql).is_none());
}

#[test]
fn registers_decide_where_a_branch_leads() {
    let after = |arch: Arc<dyn Arch>, word: u32, value| arch.successors(AT, &word.to_le_bytes(), &|_| value);
    let bltz = 0x0440_0004;
    let taken = Successor::At(AT + 20);
    let onward = Successor::At(AT + 8);
    assert_eq!(after(ps1(), bltz, Some(0x8000_0000)), [taken]);
    assert_eq!(after(ee(), bltz, Some(0x8000_0000)), [onward]);
    assert_eq!(after(ps1(), bltz, None), [taken, onward]);
    assert_eq!(after(ps1(), 0x03e0_0008, Some(0x1234)), [Successor::At(0x1234)]);
    assert_eq!(after(ps1(), 0x03e0_0008, None), []);
    assert_eq!(after(ps1(), 0, None), [Successor::At(AT + 4)]);
}

#[test]
fn mirrors_share_a_physical_address() {
    for address in [0x0001_0000, 0x8001_0000, 0xa061_0000] {
        assert_eq!(ps1().key(address).0, 0x1_0000);
    }
    assert_eq!(iop().key(0xa061_0000).0, 0x61_0000);
    assert_eq!(ee().key(0x3010_0000).0, 0x10_0000);
    assert_eq!(ee().key(0x7000_0000).0, 0x7000_0000);
}

#[test]
fn one_device_byte_makes_a_range_io() {
    assert_eq!(ps1().region(AT, 0x1000), Region::Plain);
    assert_eq!(ps1().region(0x807f_fffc, 8), Region::Other);
    assert_eq!(ps1().region(0xbf80_0ffc, 5), Region::Io);
    assert_eq!(ps1().region(0, u32::MAX), Region::Io);
    assert_eq!(ps1().region(0xbfc0_0000, 4), Region::Other);
    assert_eq!(ee().region(0xb000_f000, 4), Region::Io);
    assert_eq!(ee().region(0x7000_0000, 0x4000), Region::Plain);
}
