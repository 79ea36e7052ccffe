//! What an operator can tune. Each setting is a flag and an environment variable.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, ValueEnum, value_parser};
use patchway_delta::Effort;

use crate::token_file::DEFAULT_DATA_DIR;

/// What every long-running process needs.
#[derive(Args, Clone, Debug)]
pub struct NodeSettings {
    /// The folder for unfinished files and the admin token, and by default the catalog and blobs
    #[arg(long, env = "PATCHWAY_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    pub data_dir: PathBuf,
    /// The most that unfinished files may take there: uploads, and jobs' inputs and outputs [default: no limit]
    #[arg(long, env = "PATCHWAY_MAX_SPOOL", value_name = "SIZE")]
    pub max_spool: Option<ByteSize>,
    /// How to write log lines; PATCHWAY_LOG filters them
    #[arg(long, env = "PATCHWAY_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    pub log_format: LogFormat,
    #[command(flatten)]
    pub catalog: CatalogSettings,
    /// The blobs: s3://, gs:// or az://BUCKET/PREFIX, or file:///FOLDER [default: in the data folder]
    #[arg(long, env = "PATCHWAY_STORE_URL", value_name = "URL")]
    #[arg(default_value = "", hide_default_value = true, hide_env_values = true)]
    pub store_url: UrlSetting,
}

/// Where the catalog is.
#[derive(Args, Clone, Debug)]
pub struct CatalogSettings {
    /// The catalog: postgres://USER:PASSWORD@HOST/DATABASE or sqlite:FILE [default: in the data folder]
    #[arg(long, env = "PATCHWAY_DATABASE_URL", value_name = "URL")]
    #[arg(default_value = "", hide_default_value = true, hide_env_values = true)]
    pub database_url: UrlSetting,
    /// The most connections that this process opens to the database
    #[arg(long, env = "PATCHWAY_DATABASE_CONNECTIONS", default_value_t = 10, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..=1000))]
    pub database_connections: u32,
    /// How long a statement or a migration may run, or wait for a lock
    #[arg(long, env = "PATCHWAY_DATABASE_TIMEOUT", default_value = "30s", value_name = "TIME")]
    #[arg(value_parser = duration)]
    pub database_timeout: Duration,
}

/// How blobs reach clients.
#[derive(Args, Clone, Debug, Default)]
pub struct DeliverySettings {
    /// Redirect downloads to the bucket, with presigned URLs that last this long
    #[arg(long, env = "PATCHWAY_PRESIGN", value_name = "TIME", value_parser = duration)]
    pub presign: Option<Duration>,
    /// Redirect downloads of public blobs to this CDN, whose origin is the store
    #[arg(long, env = "PATCHWAY_CDN_URL", value_name = "URL")]
    #[arg(default_value = "", hide_default_value = true, hide_env_values = true)]
    pub cdn_url: UrlSetting,
    /// The memory for small blobs that are in demand; 0 turns it off
    #[arg(long, env = "PATCHWAY_BLOB_CACHE", default_value = "64MiB", value_name = "SIZE")]
    pub blob_cache: ByteSize,
}

/// A URL that may hold a password. Its user parses it, since clap would quote it in an error.
#[derive(Clone, Default)]
pub struct UrlSetting(String);

impl UrlSetting {
    /// An empty variable, as a template leaves one, counts as none.
    pub fn get(&self) -> Option<&str> {
        Some(self.0.trim()).filter(|url| !url.is_empty())
    }
}

impl std::str::FromStr for UrlSetting {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.into()))
    }
}

impl std::fmt::Debug for UrlSetting {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("UrlSetting").finish_non_exhaustive()
    }
}

/// How log lines are written.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// The limits of the HTTP service.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Uploads and the queue")]
pub struct ServiceSettings {
    /// The largest release
    #[arg(long, env = "PATCHWAY_MAX_UPLOAD", default_value = "8GiB", value_name = "SIZE")]
    pub max_upload: ByteSize,
    /// How many earlier releases an upload queues patches from
    #[arg(long, env = "PATCHWAY_BASES", default_value_t = 3, value_name = "N")]
    pub bases: u32,
    /// The most unfinished jobs from uploads and admin requests
    #[arg(long, env = "PATCHWAY_ADMIN_QUEUE", default_value_t = 1024, value_name = "N")]
    pub admin_queue: u32,
    /// The most unfinished jobs from anonymous requests
    #[arg(long, env = "PATCHWAY_CLIENT_QUEUE", default_value_t = 64, value_name = "N")]
    pub client_queue: u32,
    /// How soon clients' reports can have the same patch or release verified again
    #[arg(long, env = "PATCHWAY_RECHECK_INTERVAL", default_value = "15m", value_name = "TIME")]
    #[arg(value_parser = duration)]
    pub recheck_interval: Duration,
}

/// How patches are built.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Building patches")]
pub struct WorkerSettings {
    /// The memory that one diff may allocate; its mapped inputs do not count
    #[arg(long, env = "PATCHWAY_DIFF_MEMORY", default_value = "4GiB", value_name = "SIZE")]
    pub diff_memory: ByteSize,
    /// The time that one diff may take, verification included
    #[arg(long, env = "PATCHWAY_DIFF_TIMEOUT", default_value = "30m", value_name = "TIME")]
    #[arg(value_parser = duration)]
    pub diff_timeout: Duration,
    /// The threads of one diff; 0 is one for each core
    #[arg(long, env = "PATCHWAY_DIFF_THREADS", default_value_t = 0, value_name = "N")]
    pub diff_threads: usize,
    /// How hard to try for a small patch: fast, default or best
    #[arg(long, env = "PATCHWAY_EFFORT", default_value = "default")]
    pub effort: Effort,
    /// The most that one archive may expand to; clients stop at the default
    #[arg(long, env = "PATCHWAY_MAX_EXPANDED", default_value = "1GiB", value_name = "SIZE")]
    pub max_expanded: ByteSize,
    /// The share of the full file that a patch must save to be offered
    #[arg(long, env = "PATCHWAY_MIN_SAVING", default_value_t = 5, value_name = "PERCENT")]
    #[arg(value_parser = value_parser!(u8).range(0..100))]
    pub min_saving: u8,
    /// How often a job is tried before it counts as failed
    #[arg(long, env = "PATCHWAY_MAX_ATTEMPTS", default_value_t = 3, value_name = "N")]
    #[arg(value_parser = value_parser!(u64).range(1..=10))]
    pub max_attempts: u64,
    /// How long a dead worker's job waits before another takes it
    #[arg(long, env = "PATCHWAY_LEASE", default_value = "10s", value_name = "TIME")]
    #[arg(value_parser = duration)]
    pub lease: Duration,
}

/// Reads a time such as `90s` or `1h 30m`.
pub fn duration(text: &str) -> anyhow::Result<Duration> {
    let duration = humantime::parse_duration(text)?;
    anyhow::ensure!(!duration.is_zero(), "it must be more than zero");
    Ok(duration)
}
