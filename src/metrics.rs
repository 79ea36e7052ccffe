//! Prometheus metrics.
//!
//! No label takes its value from a request: apps come from the catalog, routes from the router, and
//! the rest from fixed lists.

use std::time::Duration;

use axum::http::{Method, StatusCode};
use patchway_delta::Format;
use prometheus::core::Collector;
use prometheus::{
    GaugeVec, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry, TextEncoder,
    exponential_buckets,
};

use crate::catalog::{Catalog, Priority, ServedBlob};

/// What this process has counted. Clones share the counts.
#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    generation: HistogramVec,
    cache_hits: IntCounter,
    cache_misses: IntCounter,
    bytes_served: IntCounterVec,
    bytes_saved: IntCounterVec,
    requests: HistogramVec,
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
        Ok(Self {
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
                "Bytes that patches spared clients, against the full file.",
                &["app", "format"],
            )?,
            requests: histograms(
                "patchway_http_request_duration_seconds",
                "Time from a request's headers to its response's.",
                &["method", "route", "status"],
                0.001,
            )?,
            registry,
        })
    }

    /// Counts an attempt at a patch.
    pub fn generated(&self, format: Format, state: &'static str, took: Duration) {
        self.generation.with_label_values(&[format.name(), state]).observe(took.as_secs_f64());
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
        let saving = u128::from(blob.full_size.saturating_sub(blob.size));
        let size = u128::from(blob.size.max(1));
        let saved_by = move |offset: u64| (saving * u128::from(offset) / size) as u64;
        move |length| {
            let end = offset + length as u64;
            served.inc_by(length as u64);
            saved.inc_by(saved_by(end) - saved_by(offset));
            offset = end;
        }
    }

    /// This process's counts, in Prometheus's text format.
    pub fn render(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

/// Patch sizes and queue depth, in Prometheus's text format. They are read from the catalog, so
/// they survive a restart and cover every worker.
pub async fn render_catalog(catalog: &Catalog) -> anyhow::Result<String> {
    let registry = Registry::new();
    let gauges = |name, help, labels: &[&str]| {
        register(&registry, GaugeVec::new(Opts::new(name, help), labels)?)
    };
    let labels = ["app", "format"];
    let patches = gauges("patchway_patches", "Ready patches.", &labels)?;
    let bytes = gauges("patchway_patch_bytes", "Total size of the ready patches.", &labels)?;
    let ratio = gauges("patchway_patch_ratio", "Their size over that of the full files.", &labels)?;
    let depth = gauges("patchway_queue_depth", "Jobs waiting or running.", &["priority"])?;

    for totals in catalog.patch_totals().await? {
        let labels = [&totals.app, &totals.format];
        patches.with_label_values(&labels).set(totals.patches as f64);
        bytes.with_label_values(&labels).set(totals.bytes as f64);
        ratio.with_label_values(&labels).set(totals.bytes as f64 / totals.full_bytes as f64);
    }
    for priority in Priority::ALL {
        let jobs = catalog.queue_depth(priority).await?;
        depth.with_label_values(&[priority.name()]).set(jobs as f64);
    }
    Ok(TextEncoder::new().encode_to_string(&registry.gather())?)
}

fn register<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: M,
) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
