//! What GDB learns from the target description alone.

use serde_json::json;

use super::*;
use crate::harness::number;

/// Checks that GDB has the API's value under each of these names.
async fn agree(gdb: &mut Gdb, server: &Server, core: &str, names: &[&str]) {
    let all = server.user("observer").get(&format!("/targets/t/cores/{core}/registers?group=all")).await.ok();
    for name in names {
        assert_eq!(
            gdb.number(&format!("${name}")).await,
            number(&all["registers"][name]) & 0xffff_ffff,
            "{name}"
        );
    }
}

#[tokio::test]
async fn a_ps1_shows_its_gte_and_cop0_without_an_elf_file() {
    let lab = simulated("pcsx", &[]).await;
    let mut gdb = on_port(&lab, None).await;
    gdb.shows("show architecture", "mips:3000").await;
    for (name, value) in [("trx", 0x1234), ("vxy0", 0x55), ("lo", 3), ("hi", 4), ("bpc", 0x40)] {
        gdb.quietly(&format!("set var ${name} = {value}")).await;
    }
    agree(&mut gdb, &lab, "cpu", &["pc", "sp", "ra", "lo", "hi", "sr", "cause", "epc", "bpc", "trx", "vxy0"])
        .await;
    gdb.shows("info registers gte_control", "trx: 0x1234").await;
    gdb.shows("print $f0", "<unavailable>").await;
    gdb.shows("x/i 0x80010024", "jr\tra").await;
}

#[tokio::test]
async fn the_ee_shows_all_128_bits_and_keeps_the_upper_half() {
    let lab = ps2("ee", "lock = 'off'").await;
    let api = lab.user("alice");
    api.post(&format!("{EE}/halt"), json!({})).await.ok();
    let values =
        json!({"s3": "0x00112233445566778899aabbccddeeff", "hi1": "0x100000002", "fpr2": "0x3fc00000"});
    api.patch(&format!("{EE}/registers"), json!({"registers": values})).await.ok();

    let mut gdb = on_port(&lab, None).await;
    gdb.shows("show architecture", "mips:5900").await;
    agree(&mut gdb, &lab, "ee", &["pc", "sp", "ra", "s3", "status", "epc", "prid"]).await;
    gdb.shows("info registers", "s3_wide: 0x112233445566778899aabbccddeeff").await;
    gdb.shows("print/x $s3_wide.u32", "{0xccddeeff, 0x8899aabb, 0x44556677, 0x112233}").await;
    gdb.shows("print/x $hi1", "0x100000002").await;
    gdb.shows("print $f2", "= 1.5").await;

    gdb.quietly("set var $s3 = 1").await;
    gdb.quietly("set var $s3_wide.u32[3] = 2").await;
    let registers = api.get(&format!("{EE}/registers")).await.ok();
    assert_eq!(registers["registers"]["s3"], "0x00000002445566770000000000000001");

    // Programs for the PS2 mostly have 64-bit registers, and GDB then extends the sign of addresses.
    gdb.run("set mips abi n32").await;
    gdb.shows("print/x $s3 = 0x123456789", "0x123456789").await;
    assert_eq!(gdb.number("*(int *) 0xffffffff80100000").await, gdb.number("*(int *) 0x100000").await);
}

#[tokio::test]
async fn a_big_endian_arm_has_its_bytes_in_order() {
    let lab = simulated("rdp", &["--big-endian"]).await;
    let mut gdb = on_port(&lab, None).await;
    assert!(gdb.greeting.contains("`set endian big`"), "{}", gdb.greeting);
    gdb.run("set endian big").await;
    gdb.shows("show architecture", "\"arm\"").await;
    gdb.quietly("set var $r5 = 0x01020304").await;
    gdb.quietly("set var *(int *) 0x9000 = $r5").await;
    agree(&mut gdb, &lab, "cpu", &["r5", "pc", "sp", "cpsr", "sp_svc", "spsr_irq"]).await;
    let memory = lab.user("observer").get("/targets/t/cores/cpu/memory?address=0x9000&length=4").await;
    assert_eq!(memory.bytes(), [1, 2, 3, 4]);
}
