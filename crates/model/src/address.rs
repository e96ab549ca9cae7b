//! Addresses, as the API shows them and as users give them.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::scalar::{NumberOrText, checked, parse_number};

/// The length of `0x` and sixteen digits.
const WIDE_TEXT: usize = 18;

/// An address in an answer. Its width only decides how many digits are shown.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Address {
    pub value: u64,
    is_wide: bool,
}

schema!(Address, "An address, as `0x` and 8 hex digits, or 16 on a 64-bit core.", String);
serialize_as_text!(Address, Location);

impl Address {
    /// Shows eight digits if the value fits in them.
    pub fn new(value: u64) -> Self {
        Self::of_width(value, 32)
    }

    /// An address of a core whose addresses have this many bits.
    pub fn of_width(value: u64, bits: u32) -> Self {
        Self { value, is_wide: bits > 32 || value > u32::MAX.into() }
    }

    /// The width that it is shown with: 32 or 64.
    pub fn bits(self) -> u32 {
        if self.is_wide { 64 } else { 32 }
    }
}

impl From<u32> for Address {
    fn from(value: u32) -> Self {
        Self::new(value.into())
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "0x{:0digits$x}", self.value, digits = if self.is_wide { 16 } else { 8 })
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(NumberOrText)?;
        // Leading zeros tell the width, which must survive the way through a gateway.
        let bits = if text.starts_with("0x") && text.len() == WIDE_TEXT { 64 } else { 32 };
        checked(&text).map(|value| Self::of_width(value, bits))
    }
}

/// An address as a user gives it. Only the core can tell whether it fits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    Address(u64),
    /// `name`, `name+offset` or `file.c:line`.
    Named(String),
}

schema!(
    Location,
    "A number, a decimal or `0x` string, `symbol`, `symbol+offset` or `file.c:line`.",
    Integer,
    String
);

impl Location {
    /// Whether it is `file.c:line`.
    pub fn is_line(&self) -> bool {
        matches!(self, Self::Named(name) if name.rsplit_once(':').is_some_and(|(_, line)| line.parse::<u32>().is_ok()))
    }
}

impl std::str::FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let numeric = text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        match parse_number(text).map(u64::try_from) {
            Some(Ok(address)) => Ok(Self::Address(address)),
            Some(Err(_)) => Err(format!("the address {text} does not fit in 64 bits")),
            None if text.is_empty() || (numeric && !text.contains(':')) => {
                Err(format!("{text:?} is not an address; hex needs 0x in front"))
            }
            None => Ok(Self::Named(text.to_owned())),
        }
    }
}

impl From<u32> for Location {
    fn from(address: u32) -> Self {
        Self::Address(address.into())
    }
}

impl From<u64> for Location {
    fn from(address: u64) -> Self {
        Self::Address(address)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Address(address) => Address::new(*address).fmt(f),
            Self::Named(name) => f.write_str(name),
        }
    }
}

impl<'de> Deserialize<'de> for Location {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrText)?.parse().map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn an_address_may_be_a_number_decimal_hex_or_a_name() {
        for input in [json!(4096), json!("4096"), json!("0x1000"), json!(" 0X1000 ")] {
            assert_eq!(from_value::<Location>(input).unwrap(), Location::Address(4096));
        }
        assert_eq!(from_value::<Location>(json!("main")).unwrap(), Location::Named("main".into()));
    }

    #[test]
    fn what_is_no_address_is_refused() {
        for input in [json!(-1), json!(1.5), json!("0x10000000000000000"), json!("8001abcd"), json!("")] {
            assert!(from_value::<Location>(input.clone()).is_err(), "{input}");
        }
    }

    #[test]
    fn an_address_keeps_the_digits_of_its_core_when_it_is_passed_on() {
        for text in ["0x00001000", "0x0000000000001000", "0xffffffff80001000"] {
            assert_eq!(json!(from_value::<Address>(json!(text)).unwrap()), text);
        }
    }
}
