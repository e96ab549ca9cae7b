//! The config file.

mod farm;
mod section;
mod target;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use crate::model::Settings;
pub use farm::FarmConfig;
use section::{Problems, Section};
pub use target::TargetConfig;

pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 7510);

pub struct Config {
    pub listen: SocketAddr,
    pub store: crate::store::Options,
    pub farm: Option<FarmConfig>,
    pub targets: Vec<TargetConfig>,
}

/// Everything that is wrong with a file, one line each, as `file:line: key: what`.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl Config {
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let bytes = std::fs::read(path)
            .map_err(|error| ConfigError(format!("{}: cannot read it: {error}", path.display())))?;
        Self::parse(&decode(&bytes, path)?, path)
    }

    /// Relative paths start at the folder of `path`.
    pub fn parse(text: &str, path: &Path) -> Result<Self, ConfigError> {
        let problems = Problems::new(path, text);
        let document = toml::de::DeTable::parse(text).map_err(|error| problems.syntax(&error))?;
        let mut root = Section::root(&problems, document.get_ref());

        let mut server = root.table("server");
        let listen = loopback_address(&mut server, "listen").unwrap_or(DEFAULT_LISTEN);
        let mut days =
            |key, default| Duration::from_secs(server.number(key, 1..=36_500).unwrap_or(default) * 24 * 3600);
        let store = crate::store::Options {
            history_age: days("history_days", 30),
            audit_age: days("audit_days", 365),
            history_bytes: server.number("history_mib", 1..=1 << 20).unwrap_or(256) << 20,
            folder: Some(server.path("data_dir").unwrap_or_else(|| problems.folder().join("data"))),
        };
        server.finish();

        let mut auth = root.table("auth");
        auth.choice("mode", &["open"]);
        auth.finish();

        let mut targets = Vec::new();
        for section in root.tables("target") {
            targets.extend(TargetConfig::read(section, &targets));
        }
        let farm = FarmConfig::read(&mut root);
        root.finish();
        problems.verdict().map(|()| Self { listen, store, farm, targets })
    }
}

fn loopback_address(section: &mut Section, key: &str) -> Option<SocketAddr> {
    section.parsed(key, |text| parse_listen(text).and_then(require_loopback))
}

/// `address:port`, `localhost:port` or a bare port on loopback.
pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = text
        .to_ascii_lowercase()
        .trim_start_matches("localhost:")
        .parse()
        .map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| format!("{text:?} is not an IP address and port, such as 127.0.0.1:7510"))
}

pub fn require_loopback(address: SocketAddr) -> Result<SocketAddr, String> {
    match address.ip().is_loopback() {
        true => Ok(address),
        false => Err(format!(
            "{address} is not on loopback, and in open mode whoever reaches it could run code on the targets"
        )),
    }
}

/// UTF-8, or UTF-16 as Windows tools save it.
fn decode(bytes: &[u8], path: &Path) -> Result<String, ConfigError> {
    let unmarked = match bytes {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let (text, encoding, damaged) = unmarked.decode(bytes);
    if damaged {
        let line =
            text.split(char::REPLACEMENT_CHARACTER).next().map_or(0, |good| good.matches('\n').count()) + 1;
        return Err(ConfigError(format!(
            "{}:{line}: this is not valid {}; save the file as UTF-8",
            path.display(),
            encoding.name()
        )));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TARGET: &str = "[[target]]\nname = \"a\"\nprotocol = \"deci2\"\nlink = \"tcp://devkit:8510\"\n";

    fn problem(text: &str) -> String {
        Config::parse(text, Path::new("lab.toml")).err().unwrap().to_string()
    }

    #[test]
    fn a_mistake_is_named_by_file_line_and_key() {
        for (text, expected) in [
            (format!("{TARGET}timeout_ms = \"soon\""), "lab.toml:5: timeout_ms: "),
            (format!("{TARGET}pear = \"target\""), "lab.toml:5: pear: unknown key; did you mean peer?"),
            (format!("{TARGET}lock = \"of\""), "lab.toml:5: lock: "),
            (
                format!("{TARGET}deci2_listen = \"0.0.0.0:8510\""),
                "lab.toml:5: deci2_listen: 0.0.0.0:8510 is not on loopback",
            ),
            (format!("{TARGET}host_root = \"no/such/folder\""), "lab.toml:5: host_root: "),
            (format!("{TARGET}{TARGET}"), "lab.toml:6: name: another target"),
            ("[[target]]\nname = \"a\"\nprotocol = \"deci2\"".to_owned(), "lab.toml:1: link: "),
            ("[server]\nlisten = 127.0.0.1:1".to_owned(), "lab.toml:2: listen: "),
        ] {
            assert!(problem(&text).starts_with(expected), "{}", problem(&text));
        }
    }

    #[test]
    fn every_mistake_is_reported_at_once() {
        assert_eq!(problem(&format!("{TARGET}lock = 3\ntags = 4\n[sever]")).lines().count(), 3);
    }

    #[test]
    fn the_way_people_save_and_spell_it_means_the_same() {
        let loose = "[[target]]\r\nname = \"a\"\r\nprotocol = \"DECI2\"\r\nlink = \"devkit:8510\"\r\ntimeout_ms = \"500\"\r\n";
        let utf16: Vec<u8> = format!("\u{feff}{loose}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [loose.as_bytes(), format!("\u{feff}{loose}").as_bytes(), &utf16, &utf16[2..]] {
            let path = Path::new("lab.toml");
            let setup = Config::parse(&decode(bytes, path).unwrap(), path).unwrap().targets.remove(0).setup;
            assert_eq!(
                (setup.protocol_name, setup.link.to_string(), setup.timeout.as_millis()),
                ("deci2", "tcp://devkit:8510".into(), 500)
            );
        }
    }
}
