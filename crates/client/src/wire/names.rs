//! Names that are safe in a URL, a file name, a log line and a metric label.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

const MAX_LEN: usize = 128;

/// Text that cannot be used as a name, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid {noun}: {reason}")]
pub struct InvalidName {
    noun: &'static str,
    reason: String,
}

/// What is wrong with `text` as a name made of ASCII letters, digits and `punctuation`.
fn fault(text: &str, punctuation: &str) -> Option<String> {
    let allowed = |c: &char| c.is_ascii_alphanumeric() || punctuation.contains(*c);
    if text.is_empty() {
        Some("it is empty".into())
    } else if text.len() > MAX_LEN {
        Some(format!("it is longer than {MAX_LEN} bytes"))
    } else if text.contains("..") {
        Some(format!("{text:?} contains \"..\""))
    } else if let Some(c) = text.chars().find(|c| !allowed(c)) {
        Some(format!("{text:?} contains {c:?}; use ASCII letters, digits and any of {punctuation}"))
    } else if !text.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        Some(format!("{text:?} does not start with a letter or a digit"))
    } else {
        None
    }
}

macro_rules! name {
    ($(#[$doc:meta])* $name:ident, $noun:literal, $punctuation:literal, $pattern:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[cfg_attr(feature = "openapi", schema(value_type = String, pattern = $pattern))]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            /// The name as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = InvalidName;

            fn try_from(text: String) -> Result<Self, InvalidName> {
                match fault(&text, $punctuation) {
                    Some(reason) => Err(InvalidName { noun: $noun, reason }),
                    None => Ok(Self(text)),
                }
            }
        }

        impl FromStr for $name {
            type Err = InvalidName;

            fn from_str(text: &str) -> Result<Self, InvalidName> {
                text.to_owned().try_into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

name! {
    /// Something that gets released: `browser`, `com.example.notes`.
    AppName, "app name", "._-", "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
}
name! {
    /// An opaque label such as `1.2.3-rc.1+build5`. Releases are ordered by publication, not by it.
    Version, "version", "._-+~:", "^[A-Za-z0-9][A-Za-z0-9._+~:-]{0,127}$"
}
name! {
    /// What a release runs on: `linux-x86_64`. The default is `any`.
    Platform, "platform", "._-", "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
}
name! {
    /// A named pointer to a release. The default is `stable`.
    ChannelName, "channel name", "._-", "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
}
name! {
    /// What a token is for: `ci`, `kiosks`.
    TokenName, "token name", "._-@", "^[A-Za-z0-9][A-Za-z0-9._@-]{0,127}$"
}
name! {
    /// A publisher's name for one upload, by which it can ask what came of it.
    UploadId, "upload id", "._-", "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
}

impl Default for Platform {
    fn default() -> Self {
        Self("any".into())
    }
}

impl Default for ChannelName {
    fn default() -> Self {
        Self("stable".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_opaque_labels() {
        for text in ["1.2.3-rc.1+build5", "2024.10", "v7", "1:2.3~beta_1"] {
            assert_eq!(text.parse::<Version>().unwrap().as_str(), text);
        }
    }

    #[test]
    fn a_refusal_names_the_cause() {
        let long = "a".repeat(MAX_LEN + 1);
        for (text, cause) in [
            ("", "empty"),
            ("1..2", "\"..\""),
            ("a/b", "'/'"),
            ("a\nb", "'\\n'"),
            (".", "does not start"),
            (&long, "longer than 128"),
        ] {
            let error = text.parse::<Version>().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
        assert!(serde_json::from_str::<AppName>("\"../x\"").is_err());
    }
}
