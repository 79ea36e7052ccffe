//! The client side of Patchway: blocking, and free of server and generator code.
//!
//! ```no_run
//! use patchway_client::{Client, UpdateOptions};
//!
//! let client = Client::new("http://127.0.0.1:8080".parse()?);
//! let outcome = client.update(&"notes".parse()?, "notes.apk".as_ref(), &UpdateOptions::default())?;
//! println!("now at {}", outcome.target.version);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Client::update`] hashes the local file, asks for a [`wire::Plan`] and tries its options in
//! order. Each is downloaded beside the file, resuming where an earlier attempt stopped, and the
//! file is replaced only by bytes that have the target's size and hash. Only a bad option leads
//! to the next: an outage is [waited out](Client::with_patience), or ends the call and keeps what
//! has arrived. [`Client::check`] only asks.
//! With a [`PublicKey`] among its options, an update takes only what the publisher signed.
//!
//! A [`folder`] is updated by the same call, and as a whole.
//!
//! A client [with a token](Client::with_token) can also [publish](Client::publish) a release, signed
//! by a [`PrivateKey`], and manage channels, tokens and apps.
//!
//! [`wire`] holds the types that client and server exchange, and [`files`] the ways in which both
//! read and write large files. [`image`] applies a disk image's payload as it arrives, from an
//! [`HttpStream`] or any other reader.
//!
//! The types of `patchway-delta` that appear in this API are re-exported, its error as
//! [`PatchError`].
//!
//! # Request errors
//!
//! Any call to a server may fail with [`Error::Connection`], [`Error::Refused`], [`Error::Later`],
//! [`Error::Intercepted`] or [`Error::Protocol`], once waiting has not helped.

#![warn(clippy::missing_errors_doc)]

mod admin;
mod cancel;
mod check;
mod client;
mod client_id;
mod download;
mod error;
pub mod files;
pub mod folder;
pub mod image;
mod net;
pub mod pem;
mod publish;
mod staging;
mod trust;
mod update;
pub mod wire;

pub use admin::ChannelId;
pub use check::Query;
pub use client::Client;
pub use client_id::{default_client_id, state_folder};
pub use error::{Error, Result};
pub use files::Warning;
pub use net::{HttpStream, InvalidServerUrl, Roots, ServerUrl};
pub use patchway_delta::crau::{KeyError, VerifyingKey};
pub use patchway_delta::{
    ApplyOptions, BsdiffApplier, Encoding, Error as PatchError, Format, Progress, UnknownName,
};
pub use publish::{PublishOptions, Published};
pub use trust::{Distrust, PrivateKey, PublicKey, Verifier, Vouchers};
pub use update::{Failure, Outcome, UpdateOptions};
