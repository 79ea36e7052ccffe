//! `#[serde(with = "by_name")]`: a value as the text that it displays as and parses from.

use std::fmt::Display;
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

pub fn serialize<S: Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

pub fn deserialize<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
}

/// The same, for a value inside an `Option` or a `Vec`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(transparent, bound = "T: FromStr<Err: Display>")]
pub struct Named<T>(#[serde(deserialize_with = "deserialize")] pub T);
