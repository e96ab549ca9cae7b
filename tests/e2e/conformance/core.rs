//! One core under test, and the moves that the checks share.

use serde_json::{Value, json};

use super::{Guide, Loop, Role, Subject};
use crate::harness::{Answer, Rest, eventually, number, project_file};

pub struct Core<'a> {
    pub user: &'a Rest,
    pub subject: &'a Subject,
    pub name: String,
    index: usize,
    /// As it was when the suite began.
    pub declared: Value,
}

impl<'a> Core<'a> {
    pub fn new(user: &'a Rest, subject: &'a Subject, index: usize, status: &Value) -> Self {
        Self {
            user,
            subject,
            index,
            name: status["name"].as_str().unwrap().to_owned(),
            declared: status.clone(),
        }
    }

    pub fn guide(&self) -> &Guide {
        &self.subject.cores[self.index]
    }

    pub fn places(&self) -> &Loop {
        match &self.guide().role {
            Role::Runs(places) => places,
            _ => panic!("{} declares a capability that needs a program, and its guide gives none", self.name),
        }
    }

    pub fn can(&self, capability: &str) -> bool {
        self.declared["capabilities"].as_array().unwrap().contains(&json!(capability))
    }

    pub fn refusal(&self, capability: &str) -> Option<&str> {
        let reason = self.declared["unsupported"][capability].as_str();
        assert_ne!(self.can(capability), reason.is_some(), "{capability} must be declared or have a reason");
        reason
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/targets/t/cores/{}/{}", self.name, rest.replace('+', "%2B"))
    }

    pub async fn get(&self, rest: &str) -> Answer {
        self.user.get(&self.path(rest)).await
    }

    pub async fn post(&self, rest: &str, body: Value) -> Answer {
        self.user.post(&self.path(rest), body).await
    }

    pub async fn status(&self) -> Value {
        self.user.get("/targets/t").await.ok()["cores"][self.index].take()
    }

    pub async fn address(&self, place: &str) -> u64 {
        number(&self.get(&format!("location?address={place}")).await.ok()["address"])
    }

    pub async fn read(&self, address: u64, length: usize) -> Vec<u8> {
        self.get(&format!("memory?address={address}&length={length}&fresh=true")).await.bytes()
    }

    pub async fn write(&self, address: u64, bytes: &[u8]) {
        self.user.put_bytes(&self.path(&format!("memory?address={address}")), bytes).await.ok();
    }

    pub async fn register(&self, name: &str) -> Value {
        self.get(&format!("registers?names={name}&fresh=true")).await.ok()["registers"][name].take()
    }

    pub async fn counter(&self) -> u32 {
        let address = self.address(&self.places().counter).await;
        self.in_its_order(u32::from_le_bytes(self.read(address, 4).await.try_into().unwrap()))
    }

    pub async fn set_counter(&self, value: u32) {
        self.write(self.address(&self.places().counter).await, &self.in_its_order(value).to_le_bytes()).await;
    }

    fn in_its_order(&self, word: u32) -> u32 {
        if self.declared["big_endian"] == true { word.swap_bytes() } else { word }
    }

    pub async fn type_text(&self, text: &str) -> Answer {
        self.user.post("/targets/t/console", json!({ "text": text })).await
    }

    pub async fn load(&self, query: &str) {
        self.user
            .post_bytes(&self.path(&format!("program?run=true&{query}")), project_file(self.subject.elf))
            .await
            .ok();
    }

    async fn await_stop(&self) -> Value {
        eventually("a stop", async || Some(self.status().await["stop"].take()).filter(Value::is_object)).await
    }

    /// After a start, a core that cannot be halted stops by itself.
    pub async fn stop_after_start(&self) {
        if self.can("halt") {
            self.post("halt", json!({})).await.ok();
        }
        self.await_stop().await;
    }

    pub async fn stop(&self) -> Value {
        if self.status().await["state"] != "stopped" {
            match &self.guide().stop_key {
                Some(key) => self.type_text(key).await.ok(),
                None => self.post("halt", json!({})).await.ok(),
            };
        }
        self.await_stop().await
    }

    /// Resumes, and returns the event of the next stop.
    pub async fn run(&self, body: Value) -> Value {
        let seq = self.user.seq().await;
        self.post("resume", body).await.ok();
        self.user.event(seq, "stopped", |event| event["core"] == self.name).await
    }

    pub async fn run_to(&self, place: &str) {
        let stop = self.run(json!({ "until": place })).await;
        assert_eq!(number(&stop["pc"]), self.address(place).await, "{stop}");
    }

    /// Leaves the core stopped at the start of its loop's body.
    pub async fn reach_body(&self) {
        self.stop().await;
        self.run_to(self.places().body).await;
    }

    pub async fn step(&self, body: Value) -> u64 {
        let stop = self.post("step", body).await.ok();
        assert_eq!(stop["reason"], "step", "{stop}");
        number(&stop["pc"])
    }

    /// Runs once with this breakpoint. Returns the stop, which must be its doing.
    pub async fn run_into(&self, breakpoint: Value) -> Value {
        let id = self.post("breakpoints", breakpoint).await.ok()["id"].take();
        let stop = self.run(json!({})).await;
        assert_eq!(stop["breakpoints"], json!([id]), "{stop}");
        self.user.delete(&self.path(&format!("breakpoints/{id}"))).await.ok();
        stop
    }

    /// Lets this core and the first run, since a stopped core can hold up the others.
    pub async fn release(&self, first: &Self) {
        for core in [self, first] {
            if core.can("resume") && core.status().await["state"] == "stopped" {
                core.post("resume", json!({})).await.ok();
            }
        }
    }
}
