//! The metrics that are read from the catalog. They survive a restart, and every server reports
//! the same values, so a query takes their `max`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use prometheus::{GaugeVec, Opts, Registry, TextEncoder};

use super::{Metrics, register};
use crate::catalog::{self, Catalog, Priority};
use crate::memo::Memo;

/// Well inside Prometheus's 10 s, so that a catalog that hangs does not cost the whole scrape.
const CATALOG_TIMEOUT: Duration = Duration::from_secs(4);

/// A gauge: its name after `patchway_`, its labels and its help.
struct Gauge(&'static str, &'static [&'static str], &'static str);

const BY_FORMAT: &[&str] = &["app", "format"];
const CATALOG_UP: Gauge = Gauge("catalog_up", &[], "Whether this server can read the catalog.");
const PATCHES: Gauge = Gauge("patches", BY_FORMAT, "Ready patches.");
const PATCH_BYTES: Gauge = Gauge("patch_bytes", BY_FORMAT, "Total size of the ready patches.");
const PATCH_RATIO: Gauge =
    Gauge("patch_ratio", BY_FORMAT, "Size of the ready patches over that of the full files.");
const LATEST_RELEASE: Gauge = Gauge(
    "latest_release_bytes",
    &["app", "platform", "version"],
    "Size of the last release that is not withdrawn.",
);
const LATEST_PATCH: Gauge = Gauge(
    "latest_patch_bytes",
    &["app", "platform", "version", "format"],
    "Size of the patch to the latest release from the one before it.",
);
const SERVED: Gauge =
    Gauge("lifetime_served_bytes", &["app"], "Blob bytes that all servers have ever sent.");
const SAVED: Gauge =
    Gauge("lifetime_saved_bytes", &["app"], "Bytes that patches have ever spared clients.");
const QUEUE_DEPTH: Gauge = Gauge("queue_depth", &["priority"], "Jobs waiting or running.");
const OLDEST_JOB: Gauge =
    Gauge("queue_oldest_seconds", &[], "Age of the oldest job, second builds aside.");
const JOBS_RUNNING: Gauge = Gauge("jobs_running", &[], "Jobs that a living worker holds.");
const JOBS_FAILED: Gauge = Gauge("jobs_failed", &[], "Jobs that have used up their attempts.");

/// Values of gauges, each with its labels' values.
#[derive(Default)]
struct Readings(Vec<(Gauge, Vec<String>, f64)>);

impl Readings {
    fn set(&mut self, gauge: Gauge, labels: &[&str], value: f64) {
        self.0.push((gauge, labels.iter().map(|&label| label.into()).collect(), value));
    }

    fn render(&self) -> prometheus::Result<String> {
        let (registry, mut families) = (Registry::new(), HashMap::new());
        for (Gauge(name, labels, help), values, value) in &self.0 {
            if !families.contains_key(name) {
                let family = GaugeVec::new(Opts::new(*name, *help).namespace("patchway"), labels)?;
                families.insert(name, register(&registry, family)?);
            }
            families[name].get_metric_with_label_values(values)?.set(*value);
        }
        TextEncoder::new().encode_to_string(&registry.gather())
    }
}

/// Reads the catalog for scrapes, once for all that come at about the same time.
pub struct FleetMetrics {
    catalog: Catalog,
    metrics: Metrics,
    readings: Memo<(), Arc<Readings>>,
}

impl FleetMetrics {
    pub fn new(catalog: Catalog, metrics: Metrics) -> Self {
        Self { readings: Memo::new(&catalog.changes), catalog, metrics }
    }

    /// The metrics in Prometheus's text format. While the catalog is away, they say only that.
    pub async fn render(&self) -> prometheus::Result<String> {
        let readings = tokio::time::timeout(CATALOG_TIMEOUT, self.readings.get((), self.read()));
        let error = match readings.await {
            Ok(Ok(readings)) => return readings.render(),
            Ok(Err(error)) => error.to_string(),
            Err(late) => late.to_string(),
        };
        tracing::error!(error, "cannot read metrics from the catalog");
        Readings(vec![(CATALOG_UP, Vec::new(), 0.0)]).render()
    }

    async fn read(&self) -> catalog::Result<Arc<Readings>> {
        let Self { catalog, metrics, .. } = self;
        let mut readings = Readings::default();
        readings.set(CATALOG_UP, &[], 1.0);
        for totals in catalog.patch_totals().await? {
            let labels = [totals.app.as_str(), &totals.format];
            readings.set(PATCHES, &labels, totals.patches as f64);
            readings.set(PATCH_BYTES, &labels, totals.bytes as f64);
            readings.set(PATCH_RATIO, &labels, totals.bytes as f64 / totals.full_bytes as f64);
        }
        for latest in catalog.latest_releases().await? {
            let (app, platform, version) = (&latest.app, &latest.platform, &latest.version);
            readings.set(LATEST_RELEASE, &[app, platform, version], latest.size as f64);
            if let Some((format, size)) = latest.format.as_ref().zip(latest.patch_size) {
                readings.set(LATEST_PATCH, &[app, platform, version, format], size as f64);
            }
        }
        for (app, traffic) in metrics.ledger.totals(catalog).await? {
            readings.set(SERVED, &[&app], traffic.served as f64);
            readings.set(SAVED, &[&app], traffic.saved as f64);
        }
        for priority in Priority::ALL {
            let jobs = catalog.queue_depth(priority).await?;
            readings.set(QUEUE_DEPTH, &[priority.name()], jobs as f64);
        }
        let jobs = catalog.job_totals().await?;
        readings.set(JOBS_RUNNING, &[], jobs.running as f64);
        readings.set(JOBS_FAILED, &[], jobs.failed as f64);
        readings.set(OLDEST_JOB, &[], jobs.oldest_ms as f64 / 1000.0);
        Ok(readings.into())
    }
}
