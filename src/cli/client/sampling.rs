//! `profile` and `search`.

use std::time::Duration;

use decimux_model::{Cost, Count, Locate, SearchMemory, SearchResult, TakeProfile};
use serde_json::json;

use super::aim::look;
use super::failure::{Failure, Result};
use super::memory::encode;
use super::{Plain, output, values};

/// What a look has cost the program, as the end of a sentence.
fn cost_in_words(cost: &Cost) -> String {
    match cost {
        Cost { running: false, .. } => "the core was not running, so it lost no time".to_owned(),
        Cost { interruptions: 0, busy_ms, .. } => {
            format!("the program was held up for at most {busy_ms:.0} ms")
        }
        Cost { interruptions, busy_ms, .. } => {
            format!("the program was halted {interruptions} times, for at most {busy_ms:.0} ms in all")
        }
    }
}

#[derive(clap::Args)]
pub struct Profile {
    /// How often to look at the PC [default: 100]
    #[arg(long, short = 'n', value_name = "N", value_parser = values::count)]
    samples: Option<Count>,
    /// How long the program runs between two samples, on average [default: 20ms]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    interval: Option<Duration>,
    #[command(flatten)]
    plain: Plain,
}

pub async fn profile(Profile { samples, interval, plain }: Profile) -> Result {
    let interval_ms = interval.map(|time| Count(time.as_millis().try_into().unwrap_or(u32::MAX)));
    plain.format.show(&plain.aim.remote()?.call(TakeProfile { samples, interval_ms }).await?, |profile| {
        let rows = profile.functions.iter().map(|each| {
            [
                format!("{:5.1}%", 100.0 * f64::from(each.samples) / f64::from(profile.samples.max(1))),
                each.samples.to_string(),
                each.pc.to_string(),
                each.function.clone().unwrap_or_else(|| "(no symbol)".to_owned()),
            ]
        });
        output::table(["SHARE", "SAMPLES", "BUSIEST PC", "FUNCTION"], rows)?;
        let seconds = profile.elapsed_ms / 1000.0;
        output::remark(format!(
            "{} samples in {seconds:.1} s; {}",
            profile.samples,
            cost_in_words(&profile.cost)
        ));
        Ok(())
    })
}

#[derive(clap::Args)]
#[command(override_usage = "decimux search [OPTIONS] [TARGET] <ADDRESS> <LENGTH> [DATA]...")]
pub struct Search {
    /// Search for this text, in the console's encoding
    #[arg(long, short)]
    text: Option<String>,
    /// The bytes in a 0x number
    #[arg(long, value_name = "N", default_value_t = 4)]
    width: u8,
    /// The most matches
    #[arg(long, short = 'n', value_name = "N", default_value = "100", value_parser = values::count)]
    limit: Count,
    #[command(flatten)]
    plain: Plain,
    /// A number, SYMBOL or SYMBOL+OFFSET
    address: Option<String>,
    /// Bytes, such as 64, 0x40 or 2M
    length: Option<String>,
    /// Bytes in hex, such as de??beef, where ?? is any byte; or 0x numbers in the core's byte order
    data: Vec<String>,
}

pub async fn search(Search { text, width, limit, plain, address, length, data }: Search) -> Result {
    let operands = Vec::from_iter(address.into_iter().chain(length).chain(data));
    let count = if text.is_some() { 2..=2 } else { 3..=usize::MAX };
    let (remote, operands) =
        plain.aim.with_operands(&operands, count, "ADDRESS LENGTH, and either data or --text").await?;
    let length = values::count(&operands[1]).map_err(Failure::usage)?;
    let (_, core) = look(&remote).await?;
    let in_hex = |word: &String| match word.to_ascii_lowercase().starts_with("0x") {
        true => encode(word, width.into(), core.big_endian).map(hex::encode),
        false => Ok(word.replace(' ', "")),
    };
    let bytes = operands[2..].iter().map(in_hex).collect::<Result<String>>()?;
    let start = remote.ask(Locate { address: values::location(&operands[0])? }).await?.address.value;

    // The server ends a search that takes long, and says where to go on.
    let bar = output::progress("searching", length.0.into());
    let mut all = SearchResult { matches: Vec::new(), next: None, cost: Cost::default() };
    let mut done = 0;
    loop {
        let request = SearchMemory {
            address: start.wrapping_add(done.into()).into(),
            length: Count(length.0 - done),
            bytes: text.is_none().then(|| bytes.clone()),
            text: text.clone(),
            limit: Some(Count(limit.0 - all.matches.len() as u32)),
        };
        let SearchResult { matches, next, cost } = remote.ask(request).await?;
        all.matches.extend(matches);
        all.next = next;
        all.cost = Cost {
            running: all.cost.running || cost.running,
            interruptions: all.cost.interruptions.saturating_add(cost.interruptions),
            busy_ms: all.cost.busy_ms + cost.busy_ms,
            bytes: all.cost.bytes.saturating_add(cost.bytes),
        };
        let reached = next.and_then(|next| u32::try_from(next.value.wrapping_sub(start)).ok());
        match reached.filter(|&reached| done < reached && reached < length.0) {
            Some(reached) if all.matches.len() < limit.0 as usize => done = reached,
            _ => break,
        }
        bar.set_position(done.into());
    }
    drop(bar);
    if plain.format.json {
        return output::json(&json!(all));
    }
    output::table(
        [""; 2],
        all.matches.iter().map(|each| [each.address.to_string(), each.symbol.clone().unwrap_or_default()]),
    )?;
    let rest = all.next.map(|next| format!(" before {next}, where the search ended")).unwrap_or_default();
    output::remark(format!("{} found{rest}; {}", all.matches.len(), cost_in_words(&all.cost)));
    Ok(())
}
