//! The DECI2 driver's side of the link.

use std::io::{Read, Write};

use serde_json::json;

use crate::harness::*;

const BARE: &str = "protocol = 'deci2'\npeer = 'target'";

fn dcmp_error(code: u8, refused: &[u8]) -> Vec<u8> {
    let quote: Vec<u8> = refused.iter().copied().chain([0; 24]).take(24).collect();
    packet(DCMP, b'E', b'H', &[&[3, code, 0, 0], &quote[..]].concat())
}

async fn round_trip(user: &Rest, length: usize) {
    let data: Vec<u8> = (0..length).map(|n| (n % 251) as u8).collect();
    user.put_bytes(&format!("{EE}/memory?address=0x200003"), data.clone()).await.ok();
    assert!(user.get(&format!("{EE}/memory?address=0x200003&length={length}")).await.bytes() == data);
}

#[tokio::test]
async fn every_kind_of_peer_moves_memory_and_comes_back_from_a_reset_with_its_breakpoints() {
    let tcp = ["deci2", "--listen", "127.0.0.1:0"];
    for (sim, keys, length) in [
        (&tcp[..], BARE, 200_001),
        (&tcp[..], "protocol = 'deci2'", 200_001),
        (&[&tcp[..], &["--close-on-reset"]].concat()[..], BARE, 5),
        (&["deci2", "--baud", "921600"], BARE, 20_001),
    ] {
        let lab = Lab::start(sim, keys).await;
        let user = lab.user("a");
        round_trip(&user, length).await;
        user.put_bytes(&format!("{EE}/symbols"), project_file(PS2_DEMO)).await.ok();
        user.post(&format!("{EE}/breakpoints"), json!({ "address": "tick+0" })).await.ok();
        lab.core_is("ee", "stopped").await;

        let seq = user.seq().await;
        user.post("/targets/t/reset", json!({})).await.ok();
        let reset = user.event(seq, "reset", |_| true).await;
        assert_eq!(reset["user"], "a", "{sim:?}");
        user.event(reset["seq"].as_u64().unwrap(), "stopped", |event| event["symbol"] == "tick").await;
    }
}

#[tokio::test]
async fn a_request_refused_for_want_of_space_is_sent_again_and_other_errors_end_it() {
    let lab = WiredLab::start("").await;
    let user = lab.user("a");
    let mut refused = std::collections::BTreeSet::new();
    lab.intercept(move |sent| {
        let space = packet(DCMP, b'E', b'H', &[2, 3, 0, 0, sent[4], sent[5]]);
        refused.insert(sent.to_vec()).then(|| vec![dcmp_error(3, sent), space])
    });
    round_trip(&user, 4).await;
    assert_eq!(lab.sent_of_type(ESDBGP, 0x0a).len(), 2);
    user.post("/targets/t/console", json!({ "text": "key" })).await.ok();
    eventually("the key to be sent again", async || (lab.sent(0x210).len() == 2).then_some(())).await;

    lab.intercept(|sent| Some(vec![dcmp_error(2, sent)]));
    assert!(
        user.get(&format!("{EE}/memory?address=0&length=4"))
            .await
            .fails(422, "target_error")
            .contains("locked")
    );
    let mut dsedb = lab.deci2("a", DSEDB).await;
    assert_eq!(dsedb.ask(ESDBGP, 0x08, 0, 1, &words(&[0, 0, 4])).await[8..10], [3, 2]);
}

#[tokio::test]
async fn clients_outlive_the_link_and_are_told_of_its_loss_and_return() {
    let folder = tempfile::tempdir().unwrap();
    let device = folder.path().join("tty").display().to_string();
    let server =
        Server::start(&format!("[[target]]\nname = 't'\nlink = '{device}'\ndeci2_listen = 0\n{BARE}")).await;
    let user = server.user("a");
    assert!(server.link_is("t", "down").await["link"]["error"].as_str().unwrap().contains("missing"));
    let mut dsedb = server.deci2("a", DSEDB).await;

    for _ in 0..2 {
        assert!(user.get(&format!("{EE}/registers")).await.fails(503, "link_down").contains("is down"));
        assert_eq!(dsedb.ask(ESDBGP, 0, 0, 0, &[0; 68]).await[8..10], [3, 5], "NOCONNECT");
        let sim = Sim::start(&["deci2", "--serial", &device]).await;
        dsedb.until(|packet| protocol_of(packet) == DCMP && packet[8..] == [2, 0, 0, 0, b'E', 0]).await;
        assert!(dsedb.read(ESDBGP, 0x20_0000, 4).await.is_some());
        drop(sim);
        assert_eq!(dsedb.until(|packet| protocol_of(packet) == NETMP).await[8..], [3, 0, 0xff]);
    }
}

#[tokio::test]
async fn on_serial_the_next_packet_is_found_after_noise_and_after_a_false_header() {
    let terminal = nix::pty::openpty(None, None).unwrap();
    let device = nix::unistd::ttyname(&terminal.slave).unwrap();
    let sim = Sim::start(&["deci2", "--stopped", "--listen", "127.0.0.1:0"]).await;
    let mut from_sim = std::net::TcpStream::connect(sim.link.trim_start_matches("tcp://")).unwrap();
    let mut to_sim = from_sim.try_clone().unwrap();
    let mut line = std::fs::File::from(terminal.master);
    let mut from_server = line.try_clone().unwrap();
    std::thread::spawn(move || std::io::copy(&mut from_server, &mut to_sim));
    std::thread::spawn(move || -> std::io::Result<()> {
        let false_header = &packet(ESDBGP, b'E', b'H', &[0; 5000])[..8];
        for noise in [&b"\xff\x13noise"[..], false_header].into_iter().cycle() {
            let mut length = [0; 2];
            from_sim.read_exact(&mut length)?;
            let mut rest = vec![0; usize::from(u16::from_le_bytes(length)) - 2];
            from_sim.read_exact(&mut rest)?;
            line.write_all(&[noise, &length, &rest].concat())?;
        }
        Ok(())
    });
    let server = Server::with_target(device.to_str().unwrap(), BARE).await;
    round_trip(&server.user("a"), 40).await;
}
