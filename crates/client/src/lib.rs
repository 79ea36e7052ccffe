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
//! file is replaced only by bytes that have the target's size and hash. [`Client::check`] only
//! asks, and [`Client::publish`] uploads a release.
//!
//! [`wire`] holds the types that client and server exchange, and [`files`] the ways in which both
//! read and write large files. [`image`] applies a disk image's payload as it arrives, from an
//! [`HttpStream`] or any other reader.

mod check;
mod download;
mod error;
pub mod files;
mod http;
pub mod image;
mod private_folder;
mod publish;
mod server_url;
mod staging;
mod stream;
mod update;
pub mod wire;

pub use check::Query;
pub use error::{Error, Result};
pub use http::Client;
pub use patchway_delta::{Format, Progress};
pub use publish::{PublishOptions, Published};
pub use server_url::{InvalidServerUrl, ServerUrl};
pub use stream::HttpStream;
pub use update::{Failure, Outcome, UpdateOptions};
