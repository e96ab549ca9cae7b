//! Small values with a fixed spelling in JSON.

use std::borrow::Cow;
use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use serde::de::{self, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

/// Reads `0x1f` or `31`.
pub fn parse_number(text: &str) -> Option<u128> {
    let text = text.trim();
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Accepts a string, or a whole number as its decimal text.
struct NumberOrText;

impl de::Visitor<'_> for NumberOrText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a whole number from 0, or a string such as \"0x1000\"")
    }

    fn visit_u64<E>(self, value: u64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_str<E>(self, value: &str) -> Result<String, E> {
        Ok(value.to_owned())
    }
}

fn number<'de, D: Deserializer<'de>, T: TryFrom<u128>>(deserializer: D) -> Result<T, D::Error> {
    checked(&deserializer.deserialize_any(NumberOrText)?)
}

fn checked<T: TryFrom<u128>, E: de::Error>(text: &str) -> Result<T, E> {
    let value =
        parse_number(text).ok_or_else(|| E::custom(format!("{text:?} is not a decimal or 0x number")))?;
    T::try_from(value).map_err(|_| E::custom(format!("{text} does not fit in {} bits", size_of::<T>() * 8)))
}

macro_rules! schema {
    ($name:ident, $description:literal, $($kind:ident),+) => {
        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let choices = OneOfBuilder::new()
                    $(.item(ObjectBuilder::new().schema_type(Type::$kind)))+;
                Schema::OneOf(choices.description(Some($description)).build()).into()
            }
        }

        impl ToSchema for $name {
            fn name() -> Cow<'static, str> {
                stringify!($name).into()
            }
        }
    };
}

macro_rules! serialize_as_text {
    ($($name:ident),+) => {
        $(impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        })+
    };
}

serialize_as_text!(Address, Value, Location, Timestamp);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u32);

schema!(Address, "An address, as `0x` and eight hex digits.", String);

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#010x}", self.0)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number(deserializer).map(Self)
    }
}

/// A register's content. The width only decides how many digits are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub value: u128,
    pub bits: u8,
}

schema!(Value, "Up to 128 bits, as a `0x` string. Numbers and decimal strings work on input.", String);

impl Value {
    pub fn new(value: u128, bits: u8) -> Self {
        Self { value, bits }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "0x{:0digits$x}", self.value, digits = usize::from(self.bits).div_ceil(4))
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(NumberOrText)?;
        // Leading zeros tell the width, which must survive being read and written again.
        let bits = text.strip_prefix("0x").map_or(32, |digits| (digits.len() * 4).min(128) as u8);
        checked(&text).map(|value| Self::new(value, bits))
    }
}

/// A count or a length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Count(pub u32);

schema!(Count, "A number, or a decimal or `0x` string.", Integer, String);

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number(deserializer).map(Self)
    }
}

/// An address as a user gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    Address(u32),
    /// `name`, `name+offset` or `file.c:line`.
    Named(String),
}

schema!(
    Location,
    "A number, a decimal or `0x` string, `symbol`, `symbol+offset` or `file.c:line`.",
    Integer,
    String
);

impl std::str::FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let numeric = text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        match parse_number(text).map(u32::try_from) {
            Some(Ok(address)) => Ok(Self::Address(address)),
            Some(Err(_)) => Err(format!("the address {text} does not fit in 32 bits")),
            None if text.is_empty() || (numeric && !text.contains(':')) => {
                Err(format!("{text:?} is not an address; hex needs 0x in front"))
            }
            None => Ok(Self::Named(text.to_owned())),
        }
    }
}

impl From<u32> for Location {
    fn from(address: u32) -> Self {
        Self::Address(address)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Address(address) => Address(*address).fmt(f),
            Self::Named(name) => f.write_str(name),
        }
    }
}

impl<'de> Deserialize<'de> for Location {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrText)?.parse().map_err(D::Error::custom)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Data(pub Bytes);

schema!(Data, "Bytes in Base64.", String);

impl Serialize for Data {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Data {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BASE64_STANDARD
            .decode(String::deserialize(deserializer)?)
            .map(|bytes| Self(bytes.into()))
            .map_err(|error| D::Error::custom(format!("not Base64: {error}")))
    }
}

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub u64);

schema!(Timestamp, "A time in RFC 3339, in UTC.", String);

impl Timestamp {
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub fn after(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis() as u64))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(self.0)).fmt(f)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        humantime::parse_rfc3339(&String::deserialize(deserializer)?)
            .map(Self::from)
            .map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{from_value, json};

    #[test]
    fn an_address_may_be_a_number_decimal_hex_or_a_name() {
        for input in [json!(4096), json!("4096"), json!("0x1000"), json!(" 0X1000 ")] {
            assert_eq!(from_value::<Location>(input).unwrap(), Location::Address(4096));
        }
        assert_eq!(from_value::<Location>(json!("main")).unwrap(), Location::Named("main".into()));
    }

    #[test]
    fn what_is_no_address_is_refused() {
        for input in [json!(-1), json!(1.5), json!("0x100000000"), json!("8001abcd"), json!("")] {
            assert!(from_value::<Location>(input.clone()).is_err(), "{input}");
        }
    }

    #[test]
    fn a_value_shows_the_digits_of_its_width() {
        assert_eq!(Value::new(0x12, 32).to_string(), "0x00000012");
        assert_eq!(Value::new(1 << 127, 128).to_string(), "0x80000000000000000000000000000000");
    }
}
