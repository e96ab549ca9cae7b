//! What the drivers' tests share: a host that listens, settings, and a cable that can be damaged.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::deci2::Switchboard;
use super::{Report, Reports};
use crate::model::Settings;

#[derive(Default)]
pub struct Log {
    pub reports: Mutex<Vec<Report>>,
    pub console: Mutex<Vec<u8>>,
}

impl Reports for Log {
    fn report(&self, report: Report) {
        self.reports.lock().unwrap().push(report);
    }

    fn console(&self, _channel: &str, bytes: Bytes) {
        self.console.lock().unwrap().extend(bytes);
    }

    fn switchboard(self: Arc<Self>) -> Arc<dyn Switchboard> {
        unreachable!("the DECI2 driver is tested through a server")
    }
}

/// Keys and their values.
pub struct Keys<'a>(pub &'a [(&'a str, &'a str)]);

impl Keys<'_> {
    fn value(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|setting| setting.0 == key).map(|setting| setting.1)
    }
}

impl Settings for Keys<'_> {
    fn flag(&mut self, key: &'static str) -> Option<bool> {
        self.value(key)?.parse().ok()
    }

    fn number(&mut self, key: &'static str, _range: RangeInclusive<u64>) -> Option<u64> {
        self.value(key)?.parse().ok()
    }

    fn numbers(&mut self, key: &'static str, range: RangeInclusive<u64>) -> Vec<u64> {
        self.number(key, range).into_iter().collect()
    }

    fn text(&mut self, key: &'static str) -> Option<String> {
        self.value(key).map(str::to_owned)
    }

    fn choice(&mut self, key: &'static str, choices: &[&'static str]) -> Option<&'static str> {
        choices.iter().copied().find(|&choice| self.value(key) == Some(choice))
    }
}

/// Changes bursts of bytes in one direction, until it returns true.
pub type Change = Box<dyn FnMut(&mut Vec<u8>) -> bool + Send>;
pub type Damage = Arc<Mutex<Option<Change>>>;
pub type Harm = fn(&mut Vec<u8>);

/// Changes the next burst only.
pub fn once(harm: Harm) -> Option<Change> {
    Some(Box::new(move |bytes| {
        harm(bytes);
        true
    }))
}

pub async fn carry(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin, damage: &Damage) {
    let mut bytes = Vec::with_capacity(4096);
    while from.read_buf(&mut bytes).await.is_ok_and(|length| length > 0) {
        damage.lock().unwrap().take_if(|change| change(&mut bytes));
        if to.write_all(&bytes).await.is_err() {
            return;
        }
        bytes.clear();
    }
}
