//! One `[[target]]` table.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::loopback_address;
use super::section::Section;
use crate::driver::{CoreSpec, PROTOCOLS};
use crate::hostfs::HostRoot;
use crate::link::LinkAddress;
use crate::model::{Door, LockMode, PowerAction, Settings};
use crate::target::{Hooks, Setup};

const DEFAULT_TIMEOUT_MS: u64 = 2000;
const DEFAULT_COMMAND_TIMEOUT_MS: u64 = 30_000;
const LONGEST_NAME: usize = 64;

pub struct TargetConfig {
    pub setup: Setup,
    pub doors: Vec<(Door, SocketAddr)>,
}

/// Names go into URLs, metric labels and command lines as they are.
fn name(text: &str) -> Result<String, String> {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    match plain && text.starts_with(|c: char| c.is_ascii_alphanumeric()) && text.len() <= LONGEST_NAME {
        true => Ok(text.to_owned()),
        false => Err(format!(
            "{text:?} must start with a letter or digit, and have at most {LONGEST_NAME} of those, '-', '_' and '.'"
        )),
    }
}

impl TargetConfig {
    /// `None` if it has a mistake, which has then been noted.
    pub(super) fn read(mut section: Section, earlier: &[Self]) -> Option<Self> {
        for (key, example) in [("name", "tool1"), ("protocol", "deci2"), ("link", "tcp://devkit:8510")] {
            section.require(key, example);
        }
        let name =
            section.parsed("name", |text| match earlier.iter().any(|other| &*other.setup.name == text) {
                true => Err(format!("another target is already called {text:?}")),
                false => name(text),
            });
        let protocol_name =
            section.choice("protocol", &PROTOCOLS.iter().map(|&(name, _)| name).collect::<Vec<_>>());
        // Without the protocol there is no telling which other keys are right.
        let &(protocol_name, configure) = PROTOCOLS.iter().find(|(name, _)| Some(*name) == protocol_name)?;
        let protocol = configure(&mut section);
        let link = section.parsed("link", |text| LinkAddress::parse(text, protocol.default_baud()));
        if let Some(other) = earlier
            .iter()
            .find(|other| link.as_ref().is_some_and(|link| link.is_same_device(&other.setup.link)))
        {
            section.complain("link", &format!("the target {} already uses this device", other.setup.name));
        }
        let tags = section.list("tags", |text| {
            if text.is_empty() { Err("a tag is empty".to_owned()) } else { Ok(text.to_owned()) }
        });
        let lock_mode = match section.choice("lock", &["auto", "required", "off"]) {
            Some("required") => LockMode::Required,
            Some("off") => LockMode::Off,
            _ => LockMode::Auto,
        };
        let timeout =
            Duration::from_millis(section.number("timeout_ms", 10..=600_000).unwrap_or(DEFAULT_TIMEOUT_MS));
        let host_root = section.path("host_root").and_then(|path| {
            let complain = |error: &_| {
                section.complain("host_root", &format!("cannot open the folder {}: {error}", path.display()))
            };
            HostRoot::open(&path).inspect_err(complain).ok().map(Arc::new)
        });
        let console_encoding = section.parsed("console_encoding", encoding).unwrap_or(encoding_rs::UTF_8);
        let doors = doors(&mut section, &protocol.cores());
        let hooks = hooks(&mut section);
        section.finish();
        let (name, link) = (name?.into(), link?);
        let setup = Setup {
            name,
            protocol_name,
            protocol,
            link,
            tags,
            lock_mode,
            timeout,
            host_root,
            console_encoding,
            hooks,
            ports: Vec::new(),
        };
        Some(Self { setup, doors })
    }
}

fn hooks(section: &mut Section) -> Hooks {
    let mut table = section.table("power");
    let power = PowerAction::ALL
        .into_iter()
        .filter_map(|action| Some((action, table.command(action.name())?)))
        .collect();
    table.finish();
    let time_limit = Duration::from_millis(
        section.number("command_timeout_ms", 10..=3_600_000).unwrap_or(DEFAULT_COMMAND_TIMEOUT_MS),
    );
    Hooks { power, on_release: section.command("on_release"), time_limit, folder: section.folder() }
}

fn encoding(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    let label = if label.eq_ignore_ascii_case("cp932") { "shift_jis" } else { label };
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .filter(|encoding| encoding.output_encoding() == *encoding)
        .ok_or_else(|| {
            format!("{label:?} is not a console encoding; some are utf-8, shift_jis, euc-jp and windows-1252")
        })
}

fn doors(section: &mut Section, cores: &[CoreSpec]) -> Vec<(Door, SocketAddr)> {
    let mut doors = Vec::new();
    for (door, key) in [(Door::Deci2, "deci2_listen"), (Door::Console, "console_listen")] {
        doors.extend(loopback_address(section, key).map(|address| (door, address)));
    }
    let gdb = |core: &CoreSpec, address| (Door::Gdb { core: core.name.clone() }, address);
    if section.is_table("gdb_listen") {
        let mut table = section.table("gdb_listen");
        doors.extend(
            cores.iter().filter_map(|core| Some(gdb(core, loopback_address(&mut table, &core.name)?))),
        );
        table.finish();
    } else {
        doors.extend(
            cores
                .first()
                .zip(loopback_address(section, "gdb_listen"))
                .map(|(core, address)| gdb(core, address)),
        );
    }
    doors
}
