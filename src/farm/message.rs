//! What nodes say on a stream: JSON of the API's own types, with bulk bytes after it as they are.

use bytes::{Buf, BufMut, Bytes};
use decimux_model::{
    AcquireLock, AuditList, Caller, Command, Data, Error, Event, EventKind, Grant, ListAudit, PortKind,
    Reply, Result, TargetStatus, Wish,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::stream::{Input, Output, Stream};
use crate::hub::PortClient;

/// A gateway's first message on a stream. Events go by their ordinals throughout.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Opening {
    /// Answered with an `Answer`. Closing the stream cancels it.
    Call(Call),
    /// Answered with `()` once a target can be had. The gateway may then send `()` to take it, gets
    /// the `Grant`, and confirms that its client is still there.
    Queue {
        targets: Vec<String>,
        caller: Caller,
        request: AcquireLock,
        /// As in a `Call`.
        #[serde(default)]
        tell_start: bool,
        /// These two are those of the `Terms`. The first release neither sends nor reads them.
        #[serde(default)]
        wish: Option<Wish>,
        #[serde(default)]
        waited_ms: u64,
    },
    /// Lasts until the stream is closed.
    Attend { target: String, caller: Caller, program: String },
    /// Answered with `()`. Then each message is plain bytes, and an empty one is their end.
    Tunnel {
        target: String,
        #[serde(rename = "door")]
        kind: PortKind,
        #[serde(rename = "visitor")]
        client: PortClient,
    },
    /// Answered with one `News` after another. The gateway sends a `bool` to start or stop the events.
    Feed {
        after: Option<u64>,
        with_events: bool,
        /// The gateway can read addresses above 32 bits, which the first release cannot.
        #[serde(default)]
        is_wide: bool,
    },
    /// Answered with those of these events that are still kept.
    Recall {
        after: u64,
        through: u64,
        /// As in a `Feed`.
        #[serde(default)]
        is_wide: bool,
    },
    /// Answered with an `AuditList`.
    Audit(ListAudit),
}

/// A command for a target of the node that receives it.
#[derive(Serialize, Deserialize)]
pub struct Call {
    pub target: String,
    pub caller: Caller,
    pub core: Option<String>,
    pub command: Command,
    /// That of a `ReadMemory`, which leaves it out of its JSON.
    pub whole_length: Option<u32>,
    /// The owner sends an empty message first if the request has taken effect and now only waits.
    #[serde(default)]
    pub tell_start: bool,
}

/// The outcome of a call, and how far the owner's events had come by then.
#[derive(Serialize, Deserialize)]
pub struct Answer<T> {
    pub result: Result<T>,
    /// The owner's last event. Its feed reaches this soon, and then shows what the request did.
    pub through: u64,
}

/// What has happened on a node since its last news.
#[derive(Default, Serialize, Deserialize)]
pub struct News {
    pub through: u64,
    /// How often the gateway had started or stopped the events by then.
    pub switches: u64,
    /// `targets` are all that there are.
    pub is_whole: bool,
    pub targets: Vec<TargetStatus>,
    /// Targets that have changed, without their capabilities. A change to those puts a target in `targets`.
    pub changed: Vec<TargetStatus>,
    pub removed: Vec<String>,
    pub events: Vec<Event>,
    /// The node knows `tell_start`, which the first release does not.
    #[serde(default)]
    pub tells_start: bool,
}

/// Anything that is sent on a stream.
pub trait Message: Serialize + DeserializeOwned + Send {
    /// The fields that travel outside the JSON.
    fn bulk(&mut self) -> Vec<&mut Data> {
        Vec::new()
    }
}

impl Message for () {}
impl Message for bool {}
impl Message for Grant {}
impl Message for AuditList {}

impl<T: Message> Message for Result<T> {
    fn bulk(&mut self) -> Vec<&mut Data> {
        self.as_mut().map(T::bulk).unwrap_or_default()
    }
}

impl<T: Message> Message for Answer<T> {
    fn bulk(&mut self) -> Vec<&mut Data> {
        self.result.bulk()
    }
}

impl Message for Opening {
    fn bulk(&mut self) -> Vec<&mut Data> {
        let Self::Call(call) = self else { return Vec::new() };
        call.command.data_mut().into_iter().collect()
    }
}

impl Message for Reply {
    fn bulk(&mut self) -> Vec<&mut Data> {
        self.data_mut().into_iter().collect()
    }
}

impl Message for Vec<Event> {
    fn bulk(&mut self) -> Vec<&mut Data> {
        self.iter_mut()
            .filter_map(|event| match &mut event.kind {
                EventKind::Console { data, .. } | EventKind::Xgkick { data, .. } => Some(data),
                _ => None,
            })
            .collect()
    }
}

impl Message for News {
    fn bulk(&mut self) -> Vec<&mut Data> {
        self.events.bulk()
    }
}

/// The JSON and then each bulk field. All but the last field have their length in front.
pub fn encode(mut message: impl Message) -> impl Buf + Send {
    let mut fields: Vec<_> = message.bulk().into_iter().map(|data| std::mem::take(&mut data.0)).collect();
    // A program is by far the largest field, and this way it is not copied.
    let last = fields.pop().unwrap_or_default();
    let json = Bytes::from(serde_json::to_vec(&message).unwrap_or_default());
    let mut head = Vec::new();
    for part in [json].into_iter().chain(fields) {
        head.put_u32(part.len() as u32);
        head.put_slice(&part);
    }
    Bytes::from(head).chain(last)
}

const ADVICE: &str = "run one version of decimux on all nodes";

/// An older node answers a request that it does not know with a list of all that it does.
pub fn explain_refusal(error: Error, target: &str) -> Error {
    let is_unknown = ["unknown variant", "unknown field"].iter().any(|words| error.detail.contains(words));
    if is_unknown && error.detail.ends_with(ADVICE) {
        return Error::unsupported(format!(
            "the node that has {target} runs an older decimux, which cannot do this; upgrade that node"
        ));
    }
    error
}

pub fn decode<M: Message>(mut bytes: Bytes) -> Result<M> {
    let garbled = |cause: &dyn std::fmt::Display| {
        Error::unsupported(format!("another node's message was not understood ({cause}); {ADVICE}"))
    };
    let mut part = || {
        let length =
            bytes.try_get_u32().ok().map(|length| length as usize).filter(|&length| length <= bytes.len());
        length.map(|length| bytes.split_to(length)).ok_or_else(|| garbled(&"it is too short"))
    };
    let mut message: M = serde_json::from_slice(&part()?).map_err(|error| garbled(&error))?;
    let mut fields = message.bulk();
    let last = fields.pop();
    for field in fields {
        // A copy, or one kept event would pin the whole message.
        field.0 = Bytes::copy_from_slice(&part()?);
    }
    if let Some(field) = last {
        field.0 =
            if bytes.len() < super::stream::LONGEST_PIECE { Bytes::copy_from_slice(&bytes) } else { bytes };
    }
    Ok(message)
}

impl Output {
    pub async fn say(&mut self, message: impl Message) -> Result<()> {
        self.send(encode(message)).await
    }
}

impl Input {
    /// Cancel-safe.
    pub async fn hear<M: Message>(&mut self) -> Result<M> {
        decode(self.next().await?)
    }
}

impl Stream {
    pub async fn ask<M: Message>(&mut self, question: impl Message) -> Result<M> {
        self.output.say(question).await?;
        self.input.hear().await
    }
}

#[cfg(test)]
mod tests {
    use decimux_model::{Address, Memory};

    use super::*;

    #[test]
    fn bulk_bytes_follow_the_json_as_they_are() {
        let memory = Memory { address: Address::new(16), data: Data(Bytes::from_static(b"\xff\0raw")) };
        let mut encoded = encode(Reply::ReadMemory(memory));
        let bytes = encoded.copy_to_bytes(encoded.remaining());
        assert_eq!(
            bytes,
            &b"\0\0\0\x32{\"read_memory\":{\"address\":\"0x00000010\",\"data\":\"\"}}\xff\0raw"[..]
        );
        let Ok(Reply::ReadMemory(memory)) = decode(bytes.clone()) else { panic!("another reply") };
        assert_eq!(memory.data.0, &b"\xff\0raw"[..]);
        assert!((0..0x36).all(|length| decode::<Reply>(bytes.slice(..length)).is_err()));
    }
}
