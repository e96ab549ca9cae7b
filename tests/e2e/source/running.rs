//! Samples, profiles and searches.

use super::*;

#[tokio::test]
async fn a_profile_and_interrupting_samples_obey_the_lock_and_nobody_sees_their_halts() {
    for program in ["c-thumb-gcc-O2", "c-arm-gcc-O0"] {
        let (lab, user) = loaded(program).await;
        user.0.post("/targets/t/lock", json!({})).await.ok();
        user.run_to(&marked("main.c", "END")).await;
        user.post("profile", json!({})).await.fails(409, "wrong_state");
        user.post("resume", json!({})).await.ok();
        let seq = user.0.seq().await;

        let watcher = User(lab.user("bob"));
        let sample = json!({ "expressions": ["head.id + 1", "nobody"], "interrupt": true });
        watcher.post("profile", json!({})).await.fails(423, "locked");
        watcher.post("sample", sample.clone()).await.fails(423, "locked");
        watcher.get("stack").await.fails(409, "wrong_state");

        let profile = user.post("profile", json!({ "samples": 10, "interval_ms": 2 })).await.ok();
        assert_eq!(
            (&profile["functions"][0]["function"], &profile["functions"][0]["samples"]),
            (&json!("main"), &json!(10))
        );
        assert_eq!(profile["cost"]["interruptions"], 10);
        let sample = user.post("sample", sample).await.ok();
        assert_eq!(
            (&sample["values"][0]["number"], &sample["values"][1]["available"]),
            (&json!(2.0), &json!(false))
        );
        assert_eq!((&sample["cost"]["interruptions"], &sample["cost"]["running"]), (&json!(1), &json!(true)));
        assert_eq!(user.events_after(seq).await, Vec::<Value>::new());
        assert_eq!(user.post("halt", json!({})).await.ok()["reason"], "halt");
    }
}

#[tokio::test]
async fn a_playstation_is_interrupted_only_by_the_holder_and_its_breakpoints_still_count() {
    let lab = Lab::start(&["psn00b", "--strict", "--baud", "3000000"], "protocol = 'psn00b'").await;
    let user = User(lab.user("ann"));
    user.0.post("/targets/t/lock", json!({})).await.ok();
    user.0.post_bytes(&format!("{CPU}/program"), project_file("programs/ps1-counter/counter.elf")).await.ok();
    user.run_to("tick").await;
    user.post("resume", json!({})).await.ok();
    let profile = async || user.post("profile", json!({ "samples": 10, "interval_ms": 1 })).await.ok();
    assert_eq!(profile().await["samples"], 10);
    user.post("breakpoints", json!({ "address": "tick", "log": "{counter}" })).await.ok();
    let seq = user.0.seq().await;
    profile().await;
    for _ in 0..10 {
        user.post("halt", json!({})).await.ok();
        user.post("resume", json!({})).await.ok();
    }
    let watcher = User(lab.user("bob"));
    watcher.post("sample", json!({ "expressions": ["counter"] })).await.fails(409, "wrong_state");
    watcher.get("search?address=counter&length=4&text=a").await.fails(423, "locked");
    let is_log = |event: &&Value| event["type"] == "log";
    eventually("some passes", async || user.events_after(seq).await.iter().filter(is_log).nth(3).map(drop))
        .await;
    let events = user.events_after(seq).await;
    let counts =
        Vec::from_iter(events.iter().filter_map(|event| event["text"].as_str()?.parse::<u32>().ok()));
    assert!(counts.len() > 3 && counts.windows(2).all(|pair| pair[1] == pair[0] + 1), "{counts:?}");
}

#[tokio::test]
async fn a_watcher_samples_a_running_ps2_without_a_halt() {
    let lab = Lab::ps2("").await;
    lab.user("ann").post("/targets/t/lock", json!({})).await.ok();
    let sample = async || {
        lab.user("bob").post("/targets/t/cores/ee/sample", json!({ "expressions": ["counter"] })).await.ok()
    };
    let first = sample().await;
    assert_eq!((&first["cost"]["bytes"], &first["cost"]["interruptions"]), (&json!(4), &json!(0)));
    eventually("a new value", async || (sample().await["values"] != first["values"]).then_some(())).await;
}

#[tokio::test]
async fn a_search_finds_matches_across_pieces_and_goes_on_from_its_limit() {
    let (_lab, user) = loaded("c-mips-gcc-O0").await;
    let found = user.get("search?address=head&length=64&text=one").await.ok();
    assert_eq!(found["matches"][0]["symbol"], "head+0x14");

    user.0.put_bytes(&format!("{CPU}/memory?address=0x80100000"), b"ab-".repeat(3000)).await.bytes();
    let mut addresses = Vec::new();
    let mut from = Some(0x8010_0000);
    while let Some(start) = from {
        let found = user
            .get(&format!("search?address={start}&length={}&bytes=62??6162&limit=1000", 0x8010_4000 - start))
            .await
            .ok();
        addresses.extend(found["matches"].as_array().unwrap().iter().map(|each| number(&each["address"])));
        from = found["next"].is_string().then(|| number(&found["next"]));
    }
    assert_eq!(addresses, Vec::from_iter((0..2999).map(|index| 0x8010_0001 + 3 * index)));
    for query in
        ["address=0x1f801000&length=16&text=a", "address=head&length=4&bytes=6", "address=head&length=4"]
    {
        user.get(&format!("search?{query}")).await.fails(400, "bad_request");
    }
}
