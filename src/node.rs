//! What the server and the workers of one process share.

use std::io::IsTerminal;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use crate::catalog::Catalog;
use crate::metrics::Metrics;
use crate::settings::{LogFormat, NodeSettings};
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
        start_logging(settings.log_format)?;
        tokio::runtime::Runtime::new()?.block_on(async {
            let dir = &settings.data_dir;
            let node = Self {
                shutdown: cancel_on_signal()?,
                store: Store::open(dir, &settings.store).await?,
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

    /// Does `work`, unless a signal comes first.
    pub async fn until_stopped<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.shutdown.run_until_cancelled(work).await.context("stopped before the end")?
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
