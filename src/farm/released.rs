//! Working with nodes of the first release: what they leave unsaid, and what they cannot read.

use decimux_arch::p2::HUB_START;
use decimux_model::{Address, Data, Event, EventKind, Stop, TargetStatus};

/// That release does not say how its cores belong together, but it has only these two cases.
pub fn complete(status: &mut TargetStatus) {
    for core in &mut status.cores {
        match core.arch.as_str() {
            "vu" => core.runs_with = Some("ee".to_owned()),
            "p2" => {
                core.word_addressed_below = Some(HUB_START.into());
                core.shares_memory_with = Some("cog0".to_owned()).filter(|first| *first != core.name);
            }
            _ => {}
        }
    }
}

fn fits(address: &Address) -> bool {
    u32::try_from(address.value).is_ok()
}

fn narrow_stop(stop: &mut Stop) {
    stop.pc = stop.pc.filter(fits);
    stop.data_address = stop.data_address.filter(fits);
}

/// Leaves out the addresses above 32 bits. For one of those, that release would drop all of this node's targets.
/// It knows no maintenance either, but its requests by tags pass over a target that has an error and no power switch.
pub fn narrow_status(status: &mut TargetStatus) {
    if let Some(mark) = &status.maintenance {
        status
            .link
            .error
            .get_or_insert_with(|| format!("out of service: {}", decimux_model::printable(&mark.note)));
        status.power.clear();
    }
    for core in &mut status.cores {
        core.stop.iter_mut().for_each(narrow_stop);
        core.program.take_if(|program| !fits(&program.entry));
    }
}

/// The same for an event. One that cannot do without its address becomes a gap, so that clients read the state again.
/// That release knows no `log` event, so it gets the text as console output.
pub fn narrow_event(event: &mut Event) {
    let is_readable = match &mut event.kind {
        EventKind::Stopped { stop, .. } => {
            narrow_stop(stop);
            true
        }
        EventKind::MemoryWritten { address, .. } => fits(address),
        EventKind::Breakpoints { breakpoints, .. } => breakpoints.iter().all(|each| fits(&each.address)),
        EventKind::Log { text, .. } => {
            let text = format!("{text}\n");
            event.kind =
                EventKind::Console { channel: "log".to_owned(), data: Data(text.clone().into()), text };
            true
        }
        EventKind::Program { program, .. } => fits(&program.entry),
        _ => true,
    };
    if !is_readable {
        event.kind = EventKind::Gap { after: 0 };
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn narrowed(mut fields: Value) -> Value {
        fields["seq"] = 7.into();
        fields["time"] = "2026-01-01T00:00:00.000Z".into();
        fields["core"] = "cpu".into();
        let mut event = serde_json::from_value(fields).unwrap();
        narrow_event(&mut event);
        json!(event)
    }

    #[test]
    fn an_old_gateway_is_sent_no_address_above_32_bits() {
        let written =
            |address| narrowed(json!({ "type": "memory_written", "address": address, "length": 4 }));
        assert_eq!(written("0xffffffff")["address"], "0xffffffff");
        assert_eq!(written("0x100000000")["type"], "gap");
        let mut stop = json!(Stop::new(decimux_model::StopReason::Step).at(1_u64 << 32));
        stop["type"] = "stopped".into();
        let stop = narrowed(stop);
        assert_eq!((&stop["reason"], &stop["pc"]), (&json!("step"), &Value::Null));
    }
}
