//! Prometheus metrics: here those that each process counts, in [`fleet`] those of the catalog.
//!
//! No label takes its value from a request: apps come from the catalog, routes from the router, and
//! the rest from fixed lists.

mod fleet;
mod ledger;

use std::time::Duration;

use axum::http::{Method, StatusCode};
use patchway_client::wire::{AppName, Stage};
use patchway_delta::Format;
use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry, TextEncoder,
    exponential_buckets,
};

use crate::catalog::{Product, ServedBlob, Traffic};
pub use fleet::FleetMetrics;
use ledger::Ledger;

/// How an attempt to verify a stored blob again ended.
#[derive(Clone, Copy)]
pub enum RecheckOutcome {
    Sound,
    Damaged,
    Inconclusive,
}

impl RecheckOutcome {
    const ALL: [Self; 3] = [Self::Sound, Self::Damaged, Self::Inconclusive];

    fn name(self) -> &'static str {
        match self {
            Self::Sound => "sound",
            Self::Damaged => "damaged",
            Self::Inconclusive => "inconclusive",
        }
    }
}

/// What this process has counted. Clones share the counts.
#[derive(Clone)]
pub struct Metrics {
    pub ledger: Ledger,
    registry: Registry,
    generation: HistogramVec,
    cache_hits: IntCounter,
    cache_misses: IntCounter,
    bytes_served: IntCounterVec,
    bytes_saved: IntCounterVec,
    requests: HistogramVec,
    updates: IntCounterVec,
    failures: IntCounterVec,
    fallbacks: IntCounterVec,
    rechecks: IntCounterVec,
    damaged_releases: IntCounter,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let counter = |name, help| register(&registry, IntCounter::new(name, help)?);
        let counters = |name, help, labels: &[&str]| {
            register(&registry, IntCounterVec::new(Opts::new(name, help), labels)?)
        };
        let histograms = |name, help, labels: &[&str], shortest| {
            let buckets = exponential_buckets(shortest, 2.5, 13)?;
            let options = HistogramOpts::new(name, help).buckets(buckets);
            register(&registry, HistogramVec::new(options, labels)?)
        };
        let metrics = Self {
            generation: histograms(
                "patchway_generation_seconds",
                "Time to build and verify a patch, by the state it entered.",
                &["format", "state"],
                0.05,
            )?,
            cache_hits: counter(
                "patchway_cache_hits_total",
                "Requests from a known base that found a patch ready.",
            )?,
            cache_misses: counter(
                "patchway_cache_misses_total",
                "Requests from a known base that found no patch ready.",
            )?,
            bytes_served: counters(
                "patchway_bytes_served_total",
                "Blob bytes sent.",
                &["app", "format"],
            )?,
            bytes_saved: counters(
                "patchway_bytes_saved_total",
                "Bytes that patches and compressed copies spared clients, against the full file.",
                &["app", "format"],
            )?,
            requests: histograms(
                "patchway_http_request_duration_seconds",
                "Time from a request's headers to its response's.",
                &["method", "route", "status"],
                0.001,
            )?,
            updates: counters(
                "patchway_client_updates_total",
                "Updates that clients reported, by whether they reached the target.",
                &["app", "outcome"],
            )?,
            failures: counters(
                "patchway_client_failures_total",
                "Downloads that clients say did not lead to the target.",
                &["app", "format", "stage"],
            )?,
            fallbacks: counters(
                "patchway_client_fallbacks_total",
                "Updates that reached the target only after a failure.",
                &["app"],
            )?,
            rechecks: counters(
                "patchway_rechecks_total",
                "Attempts to verify a patch or a release again after a report.",
                &["outcome"],
            )?,
            damaged_releases: counter(
                "patchway_damaged_releases_total",
                "Rechecks that found a release's own file damaged.",
            )?,
            ledger: Ledger::default(),
            registry,
        };
        // Prometheus sees no increase in a series that begins at one, and these events are rare.
        for outcome in RecheckOutcome::ALL {
            metrics.rechecks.with_label_values(&[outcome.name()]);
        }
        for format in Format::ALL {
            metrics.generation.with_label_values(&[format.name(), "ready"]);
        }
        Ok(metrics)
    }

    /// Counts an attempt at a patch.
    pub fn generated(&self, format: Product, state: &'static str, took: Duration) {
        self.generation.with_label_values(&[format.name(), state]).observe(took.as_secs_f64());
    }

    /// Counts an attempt to verify a blob again.
    pub fn rechecked(&self, outcome: RecheckOutcome) {
        self.rechecks.with_label_values(&[outcome.name()]).inc();
    }

    /// Counts a recheck that found a release damaged.
    pub fn release_damaged(&self) {
        self.rechecked(RecheckOutcome::Damaged);
        self.damaged_releases.inc();
    }

    /// Counts a report on an app of the catalog's. A failure has no format if its blob is unknown.
    pub fn reported(&self, app: &AppName, updated: bool, failures: &[(Option<String>, Stage)]) {
        let app = app.as_str();
        self.updates.with_label_values(&[app, "updated"]).inc_by(updated.into());
        self.updates.with_label_values(&[app, "failed"]).inc_by((!updated).into());
        self.fallbacks.with_label_values(&[app]).inc_by((updated && !failures.is_empty()).into());
        for (format, stage) in failures {
            let stage = match stage {
                Stage::Download => "download",
                Stage::Apply => "apply",
            };
            let format = format.as_deref().unwrap_or("unknown");
            self.failures.with_label_values(&[app, format, stage]).inc();
        }
    }

    /// Counts a client's look for a patch.
    pub fn patch_lookup(&self, hit: bool) {
        if hit { &self.cache_hits } else { &self.cache_misses }.inc();
    }

    /// Counts a request. `route` is a pattern of the router's, never the path that was asked for.
    pub fn request(&self, method: &Method, route: &str, status: StatusCode, took: Duration) {
        let known = ["GET", "HEAD", "PUT", "POST", "DELETE"].contains(&method.as_str());
        let labels = [if known { method.as_str() } else { "other" }, route, status.as_str()];
        self.requests.with_label_values(&labels).observe(took.as_secs_f64());
    }

    /// A function to call with the length of each piece of a download that starts at `offset`.
    ///
    /// A patch's saving is spread over its bytes, so a resumed download counts it exactly once.
    pub fn download(&self, blob: &ServedBlob, mut offset: u64) -> impl FnMut(usize) + use<> {
        let labels = [blob.app.as_str(), &blob.format];
        let served = self.bytes_served.with_label_values(&labels);
        let saved = self.bytes_saved.with_label_values(&labels);
        let account = self.ledger.account(blob.app.as_str());
        let saving = u128::from(blob.full_size.saturating_sub(blob.size));
        let size = u128::from(blob.size.max(1));
        let saved_by = move |offset: u64| (saving * u128::from(offset) / size) as u64;
        move |length| {
            let end = offset + length as u64;
            let piece = Traffic { served: length as u64, saved: saved_by(end) - saved_by(offset) };
            served.inc_by(piece.served);
            saved.inc_by(piece.saved);
            account.add(piece);
            offset = end;
        }
    }

    /// This process's counts, in Prometheus's text format.
    pub fn render(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

fn register<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: M,
) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
