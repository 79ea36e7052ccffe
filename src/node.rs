//! What the server and the workers of one process share.

use std::io::IsTerminal;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use crate::catalog::{Catalog, DEFAULT_FILE};
use crate::metrics::Metrics;
use crate::settings::{DeliverySettings, LogFormat, NodeSettings};
use crate::store::Store;

/// One process's handles. Clones share them.
#[derive(Clone)]
pub struct Node {
    pub catalog: Catalog,
    pub store: Store,
    pub metrics: Metrics,
    /// Wakes this process's idle workers. Those of other processes poll.
    pub job_queued: Arc<Notify>,
    /// Cancelled when the process is to stop.
    pub shutdown: CancellationToken,
}

impl Node {
    /// Sets the process up, and runs `role` in it. SIGINT and SIGTERM cancel [`Self::shutdown`].
    pub fn run(settings: &NodeSettings, role: impl AsyncFnOnce(Self) -> Result<()>) -> Result<()> {
        Self::serve(settings, &DeliverySettings::default(), role)
    }

    /// Runs one piece of `work` on a catalog that is already there. A signal ends it.
    pub fn inspect(
        settings: &NodeSettings,
        work: impl AsyncFnOnce(&Self) -> Result<()>,
    ) -> Result<()> {
        let default = settings.data_dir.join(DEFAULT_FILE);
        ensure!(
            settings.catalog.database_url.get().is_some() || default.exists(),
            "there is no catalog {}; give --data-dir or --database-url",
            default.display()
        );
        Self::run(settings, async |node| {
            node.shutdown
                .run_until_cancelled(work(&node))
                .await
                .context("stopped before the end")?
        })
    }

    /// [`Self::run`], for a process that sends blobs to clients.
    pub fn serve(
        settings: &NodeSettings,
        delivery: &DeliverySettings,
        role: impl AsyncFnOnce(Self) -> Result<()>,
    ) -> Result<()> {
        start_logging(settings.log_format)?;
        tokio::runtime::Runtime::new()?.block_on(async {
            let dir = &settings.data_dir;
            let node = Self {
                shutdown: cancel_on_signal()?,
                store: Store::open(dir, settings.store_url.get(), delivery).await?,
                catalog: Catalog::open(dir, &settings.catalog).await?,
                metrics: Metrics::new()?,
                job_queued: Arc::default(),
            };
            node.metrics.ledger.record_during(&node.catalog, role(node.clone())).await?;
            node.catalog.close().await;
            if node.shutdown.is_cancelled() {
                tracing::info!("stopped");
            }
            Ok(())
        })
    }

    /// Fails if the catalog names releases and the store is empty, as when only one was configured.
    pub async fn check_store(&self) -> Result<()> {
        // A blob is stored before its row, so in this order a first upload cannot trip the check.
        ensure!(
            !self.catalog.has_kept_release().await?
                || self.store.list().try_next().await?.is_some(),
            "the catalog has releases but the store has no blobs, so this may be the wrong store"
        );
        Ok(())
    }
}

fn start_logging(format: LogFormat) -> Result<()> {
    let filter = EnvFilter::builder()
        .with_default_directive(LevelFilter::INFO.into())
        .with_env_var("PATCHWAY_LOG")
        .from_env()
        .context("cannot read PATCHWAY_LOG")?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    Ok(())
}

/// The first signal asks for a graceful stop. A second one does not wait for it.
fn cancel_on_signal() -> Result<CancellationToken> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let shutdown = CancellationToken::new();
    let token = shutdown.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            if token.is_cancelled() {
                std::process::exit(1);
            }
            tracing::info!("shutting down");
            token.cancel();
        }
    });
    Ok(shutdown)
}
