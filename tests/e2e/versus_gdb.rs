//! The same programs under gdb-multiarch and under decimux, each on a QEMU of its own.
//!
//! The scripts in `versus_gdb/` run inside GDB and do the comparing. docs/gdb-comparison.md describes them.

use std::collections::BTreeMap;
use std::process::Stdio;

use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::process::Command;

use crate::gdb_target::qemu::{ARM, CORTEX_M, CORTEX_M7, MIPSEL, Qemu, Wire};
use crate::harness::{PATIENCE, project_file};

const FOLDER: &str = "programs/source/elf";
/// The percentage of what GDB shows that decimux must show too.
const LEAST_SHARE: f64 = 99.0;

#[derive(Default, Deserialize)]
struct Tally {
    /// By kind.
    same: BTreeMap<String, usize>,
    /// By their names in `known.toml`.
    listed: BTreeMap<String, usize>,
    missing: Vec<String>,
    wrong: Vec<String>,
}

impl Tally {
    fn add(mut self, other: Self) -> Self {
        for (sums, counts) in [(&mut self.same, other.same), (&mut self.listed, other.listed)] {
            counts.into_iter().for_each(|(name, count)| *sums.entry(name).or_default() += count);
        }
        self.missing.extend(other.missing);
        self.wrong.extend(other.wrong);
        self
    }
}

#[derive(Deserialize)]
struct Known {
    difference: Vec<Difference>,
}

#[derive(Deserialize)]
struct Difference {
    name: String,
    /// GDB is right, so it counts against the share.
    #[serde(default)]
    is_shortfall: bool,
}

/// `VERSUS_ONLY` picks those whose names hold its text.
fn programs(only: &str) -> Vec<String> {
    let files = std::fs::read_dir(format!("{}/{FOLDER}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut names: Vec<_> = files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| {
        let is_compared =
            ["c-", "classes-", "enums-", "floats-", "handlers-"].iter().any(|start| name.starts_with(start));
        is_compared && (name.ends_with("-O0.elf") || name.ends_with("-O2.elf")) && name.contains(only)
    });
    names.sort();
    names
}

async fn compare(name: String) -> Tally {
    let program = format!("{FOLDER}/{name}");
    let machine = match name.split('-').nth(1).unwrap() {
        "arm" | "thumb" => ARM,
        "m3" => CORTEX_M,
        "m7" => CORTEX_M7,
        _ => MIPSEL,
    };
    let start = || Qemu::with_program(&machine, Wire::Tcp, Some(&program));
    let (theirs, ours) = tokio::join!(start(), start());
    let server = ours.serve("").await;
    let gdb = Command::new("gdb-multiarch")
        .args(["-q", "-nx", "-batch", &program, "-x", "tests/e2e/versus_gdb/main.py"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .env_remove("DEBUGINFOD_URLS")
        .env("VERSUS_URL", &server.url)
        .env("VERSUS_STUB", theirs.link.trim_start_matches("tcp://"))
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .output();
    let output =
        tokio::time::timeout(5 * PATIENCE, gdb).await.unwrap_or_else(|_| panic!("{name} has not ended"));
    let output = output.expect("this test needs the package gdb-multiarch");
    let printed = String::from_utf8_lossy(&output.stdout);
    let tally = printed.lines().find_map(|line| line.strip_prefix("tally: "));
    let tally = tally.unwrap_or_else(|| panic!("{name}: {}", String::from_utf8_lossy(&output.stderr)));
    let tally: Tally = serde_json::from_str(tally).unwrap();
    assert!(
        ["value", "frame"].iter().all(|&kind| tally.same.get(kind) > Some(&10)),
        "too little of {name} was compared"
    );
    tally
}

#[tokio::test]
async fn no_value_differs_from_gdb_and_nearly_all_are_shown() {
    let only = std::env::var("VERSUS_ONLY").unwrap_or_default();
    let programs = programs(&only);
    let count = programs.len();
    let at_once = std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8));
    let tallies = stream::iter(programs).map(compare).buffer_unordered(at_once).collect::<Vec<_>>().await;
    let tally = tallies.into_iter().fold(Tally::default(), Tally::add);

    let known = String::from_utf8(project_file("tests/e2e/versus_gdb/known.toml")).unwrap();
    let known: Known = toml::from_str(&known).unwrap();
    let listed = |each: &Difference| tally.listed.get(&each.name).copied().unwrap_or(0);
    let shortfall: usize = known.difference.iter().filter(|each| each.is_shortfall).map(listed).sum();
    let same: usize = tally.same.values().sum();
    let share = |others: usize| {
        100.0 * same as f64 / (same + tally.missing.len() + tally.wrong.len() + others) as f64
    };
    println!("In {count} programs, the same as in GDB: {:?}", tally.same);
    println!("Listed differences: {:#?}\nNot shown: {:#?}", tally.listed, tally.missing);
    println!("decimux shows {:.2}% of what GDB shows rightly,", share(shortfall));
    println!("and {:.2}% if every listed difference counts against it.", share(tally.listed.values().sum()));

    assert!(tally.wrong.is_empty(), "these differ from GDB: {:#?}", tally.wrong);
    assert!(share(shortfall) >= LEAST_SHARE);
    for each in known.difference.iter().filter(|_| only.is_empty()) {
        assert!(listed(each) > 0, "{:?} is no difference any more; take it off the list", each.name);
    }
}
