//! A PS2's debug registers and break function: the API's points in them, and who owns what tools leave there.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::deci2_port::debugger;
use crate::harness::*;

const PUTREG: u8 = 0x06;
const BPFUNC: u8 = 0x2e;
/// The word that the simulated IOP counts in, and the instruction that stores it.
const IOP_COUNTER: u32 = 0x2000;
const IOP_STORE: u32 = 0x1010;

async fn put(tool: &mut Deci2, protocol: u16, registers: &[(u8, u8, u32)]) -> u8 {
    let padding = if protocol == ESDBGP { 12 } else { 0 };
    let entry = |&(kind, number, value): &(u8, u8, u32)| {
        [vec![kind, number, 0, 0], words(&[value]), vec![0; padding]].concat()
    };
    tool.ask(
        protocol,
        PUTREG,
        0,
        registers.len() as u8,
        &registers.iter().flat_map(entry).collect::<Vec<_>>(),
    )
    .await[12]
}

async fn register(user: &Rest, core: &str, name: &str) -> u64 {
    number(&user.get(&format!("{core}/registers?names={name}&fresh=true")).await.ok()["registers"][name])
}

async fn next_stop(user: &Rest, core: &str) -> Value {
    let seq = user.seq().await;
    user.post(&format!("{core}/resume"), json!({})).await.ok();
    user.event(seq, "stopped", |_| true).await
}

async fn word(user: &Rest, core: &str, address: u32) -> u32 {
    word_at(&user.get(&format!("{core}/memory?address={address}&length=4")).await.bytes(), 0)
}

#[tokio::test]
async fn what_a_debugger_sets_in_the_hardware_ends_with_it() {
    let lab = WiredLab::start("").await;
    let ann = lab.user("ann");
    let mut dsedb = debugger(&lab, "ann").await;
    let mut dsidb = lab.deci2("ann", DSIDB).await;
    assert_eq!(put(&mut dsedb, ESDBGP, &[(4, 0, 0xa220_0000)]).await, 0);
    assert_eq!(put(&mut dsidb, ISDBGP, &[(3, 9, u32::MAX), (3, 7, 0xea80_0000)]).await, 0);
    assert_eq!(dsedb.ask(ESDBGP, BPFUNC, 0, 0, &words(&[0x10_0358])).await[12], 0);

    drop(dsedb);
    lab.has_sent(ESDBGP, |sent| sent[10] == BPFUNC && word_at(sent, 16) == 0).await;
    assert_eq!(register(&ann, EE, "bpc").await & 0xe000_0000, 0);
    assert_eq!(register(&ann, IOP, "dcic").await, 0xea80_0000, "dsidb is still there");
    drop(dsidb);
    eventually("dcic", async || (register(&ann, IOP, "dcic").await & 0x0300_0000 == 0).then_some(())).await;
}

#[tokio::test]
async fn what_a_crash_leaves_in_the_hardware_is_taken_out() {
    let Lab { server, sim: _sim } = Lab::ps2("").await;
    let ann = server.user("ann");
    ann.post("/targets/t/lock", json!({})).await.ok();
    ann.patch(
        &format!("{EE}/registers"),
        json!({ "registers": { "iabm": "0xffffffff", "bpc": "0x84000000" } }),
    )
    .await
    .ok();
    let point = json!({ "address": 0x3000, "kind": "read" });
    let id = ann.post(&format!("{IOP}/breakpoints"), point).await.ok()["id"].take();

    let server = server.restart(Signal::SIGKILL).await;
    server.link_is("t", "up").await;
    server.core_is("iop", "running").await;
    let ann = server.user("ann");
    ann.delete(&format!("{IOP}/breakpoints/{id}")).await.ok();
    assert_eq!(register(&ann, EE, "bpc").await & 0xe000_0000, 0);
    assert_eq!(register(&ann, IOP, "dcic").await & 0x0300_0000, 0);
}

#[tokio::test]
async fn a_watchpoint_and_a_hardware_breakpoint_stop_at_each_pass_and_change_no_code() {
    let lab = Lab::ps2("").await;
    let ann = lab.user("ann");
    let ee = (EE, ann.address_of(EE, "counter").await, ann.address_of(EE, "add").await);
    for (core, counter, code) in [ee, (IOP, IOP_COUNTER, IOP_STORE)] {
        let add = async |body: Value| ann.post(&format!("{core}/breakpoints"), body).await;
        ann.post(&format!("{core}/halt"), json!({})).await.ok();
        let watch = add(json!({ "address": counter | 0x8000_0000, "kind": "write", "count": 2 })).await.ok();
        add(json!({ "address": 0x4000, "kind": "read" })).await.fails(413, "too_large");
        add(json!({ "address": counter + 2, "kind": "read" })).await.fails(400, "bad_request");
        next_stop(&ann, core).await;
        let before = word(&ann, core, counter).await;
        let stop = next_stop(&ann, core).await;
        assert_eq!((&stop["reason"], &stop["breakpoints"]), (&json!("watchpoint"), &json!([watch["id"]])));
        assert_eq!(word(&ann, core, counter).await, before + 2);
        ann.delete(&format!("{core}/breakpoints/{}", watch["id"])).await.ok();

        let point = add(json!({ "address": code, "hardware": true })).await.ok();
        assert_eq!(point["hardware"], true);
        for _ in 0..3 {
            let stop = next_stop(&ann, core).await;
            assert_eq!((&stop["reason"], number(&stop["pc"])), (&json!("breakpoint"), code.into()));
            assert_eq!(stop["breakpoints"], json!([point["id"]]));
        }
        assert!(word(&ann, core, counter).await > before + 2);
        let step = ann.post(&format!("{core}/step"), json!({ "over": true })).await.ok();
        assert_eq!(number(&step["pc"]), u64::from(code) + 4);
        ann.delete(&format!("{core}/breakpoints/{}", point["id"])).await.ok();
    }
}

#[tokio::test]
async fn hbp_and_the_api_never_take_a_slot_from_each_other() {
    let lab = WiredLab::start("lock = 'off'").await;
    let ann = lab.user("ann");
    let mut dsedb = debugger(&lab, "bob").await;
    ann.post(&format!("{EE}/breakpoints"), json!({ "address": 0x20_0000, "kind": "write" })).await.ok();
    let ours = register(&ann, EE, "bpc").await as u32;
    assert_ne!(put(&mut dsedb, ESDBGP, &[(4, 4, 0x30_0000), (4, 0, 0x4020_0000)]).await, 0);
    dsedb.screen_shows("data breakpoint is in use").await;

    assert_eq!(put(&mut dsedb, ESDBGP, &[(4, 2, 0x10_0000), (4, 0, ours | 0x8400_0000)]).await, 0);
    let refusal =
        ann.post(&format!("{EE}/breakpoints"), json!({ "address": 0x10_0000, "hardware": true })).await;
    assert!(refusal.fails(409, "wrong_state").contains("hub"));
    // This is `hub`.
    assert_eq!(put(&mut dsedb, ESDBGP, &[(4, 0, ours & 0x0fff_ffff)]).await, 0);
    assert_eq!(register(&ann, EE, "bpc").await as u32, ours);
}

#[tokio::test]
async fn a_new_holder_is_rid_of_what_was_set_without_a_lock() {
    let lab = Lab::ps2("").await;
    let bob = lab.user("bob");
    let trap = json!({ "registers": { "dabm": "0xffffffff", "bpc": "0x20380000" } });
    lab.user("ann").patch(&format!("{EE}/registers"), trap).await.ok();
    bob.post("/targets/t/lock", json!({})).await.ok();
    bob.post(&format!("{EE}/resume"), json!({})).await.ok();
    assert_eq!(register(&bob, EE, "bpc").await & 0xe000_0000, 0);
}
