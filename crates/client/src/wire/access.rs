//! Who may do what.

use serde::{Deserialize, Serialize};

use super::{AppName, TokenName};

/// What a token may do. Each scope includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    /// Update from a private app, and list releases, patches and channels.
    Read,
    /// Publish releases, build patches and move channels.
    Publish,
    /// Withdraw releases and make apps private. With every app, manage tokens too.
    Admin,
}

impl Scope {
    /// Every scope, weakest first.
    pub const ALL: [Self; 3] = [Self::Read, Self::Publish, Self::Admin];

    /// As JSON spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Publish => "publish",
            Self::Admin => "admin",
        }
    }
}

/// A token to create.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    /// What it is for.
    pub name: TokenName,
    /// What it may do.
    pub scope: Scope,
    /// The apps that it is for. Default: every app.
    pub apps: Option<Vec<AppName>>,
}

/// A token, without its secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Token {
    /// The number by which it is revoked.
    pub id: i64,
    /// What it is for.
    pub name: TokenName,
    /// What it may do.
    pub scope: Scope,
    /// The apps that it is for. Null is every app.
    pub apps: Option<Vec<AppName>>,
    /// When it was created.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub created_at: String,
    /// It no longer works.
    pub revoked: bool,
}

/// A new token. The server keeps only a hash of the secret, and cannot show it again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct CreatedToken {
    /// The token.
    #[serde(flatten)]
    pub details: Token,
    /// What to send as `Authorization: Bearer`.
    pub token: String,
}

/// The settings of an app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct AppSettings {
    /// Its plans and blobs need a token or a signed URL.
    pub private: bool,
}
