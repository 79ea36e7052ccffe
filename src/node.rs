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

use crate::catalog::{Catalog, DEFAULT_FILE, Location, Reserve, is_full, is_timed_out};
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
    /// The disk is full, and this process has borrowed the room of the catalog's reserve.
    pub is_on_reserve: bool,
}

impl Node {
    /// Sets the process up, and runs `role` in it. SIGINT and SIGTERM cancel [`Self::shutdown`].
    pub fn run(settings: &NodeSettings, role: impl AsyncFnOnce(Self) -> Result<()>) -> Result<()> {
        Self::serve(settings, &DeliverySettings::default(), role)
    }

    /// Runs one piece of `work` on a catalog that is already there. A signal ends it. On a full
    /// disk, it has the room of the catalog's reserve.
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
        start_logging(settings.log_format)?;
        let loan = reserve(settings)?.and_then(Reserve::lend_if_needed);
        tokio::runtime::Runtime::new()?.block_on(async {
            let (shutdown, delivery) = (cancel_on_signal()?, DeliverySettings::default());
            let store = open_store(settings, &delivery).await?;
            let node = Self::open(settings, shutdown, store).await.map_err(in_upkeep)?;
            let node = Self { is_on_reserve: loan.is_some(), ..node };
            let done = node.shutdown.run_until_cancelled(work(&node)).await;
            node.catalog.close().await;
            done.context("stopped before the end")?.map_err(in_upkeep)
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
            let (shutdown, store) = (cancel_on_signal()?, open_store(settings, delivery).await?);
            store.scratch_folder().with_context(|| {
                let folder = settings.data_dir.display();
                format!(
                    "cannot keep data in {folder}; give --data-dir a folder that can be written"
                )
            })?;
            let node = Self::open(settings, shutdown, store).await;
            let node = node.map_err(|error| with_remedy(error, "run `patchway gc` first"))?;
            reserve(settings)?.inspect(Reserve::fill);
            node.metrics.ledger.record_during(&node.catalog, role(node.clone())).await?;
            node.catalog.close().await;
            if node.shutdown.is_cancelled() {
                tracing::info!("stopped");
            }
            Ok(())
        })
    }

    async fn open(
        settings: &NodeSettings,
        shutdown: CancellationToken,
        store: Store,
    ) -> Result<Self> {
        let catalog = Catalog::open(&settings.data_dir, &settings.catalog).await?;
        let (metrics, job_queued) = (Metrics::new()?, Arc::default());
        Ok(Self { catalog, store, metrics, job_queued, shutdown, is_on_reserve: false })
    }

    /// Fails if the catalog names releases and the store is empty, as when only one was configured.
    pub async fn check_store(&self) -> Result<()> {
        // A blob is stored before its row, so in this order a first upload cannot trip the check.
        ensure!(
            !self.catalog.has_kept_release().await?
                || self.store.list().try_next().await?.is_some(),
            "the catalog has releases but the store has no blobs, so this may be the wrong store; \
             check --store-url and --data-dir"
        );
        Ok(())
    }
}

fn in_upkeep(error: anyhow::Error) -> anyhow::Error {
    let make_room =
        "free 1 MiB on it, if need be by moving a file of blobs/ away until this is done";
    with_remedy(error, make_room)
}

/// Says what to do if the catalog is why a start or upkeep failed.
fn with_remedy(error: anyhow::Error, make_room: &str) -> anyhow::Error {
    let causes = || error.chain().filter_map(|cause| cause.downcast_ref());
    if causes().any(is_full) {
        error.context(format!("the catalog's disk is full; {make_room}"))
    } else if causes().any(is_timed_out) {
        error.context("the catalog took too long; end what locks it, or raise --database-timeout")
    } else if error.is::<sqlx::Error>() {
        error.context("the catalog failed; check it, and run this again")
    } else {
        error
    }
}

async fn open_store(settings: &NodeSettings, delivery: &DeliverySettings) -> Result<Store> {
    Store::open(&settings.data_dir, settings.store_url.get(), settings.max_spool, delivery).await
}

/// A database server's disk is its own affair.
fn reserve(settings: &NodeSettings) -> Result<Option<Reserve>> {
    Ok(match Location::new(&settings.data_dir, &settings.catalog)? {
        Location::File(catalog) => Some(Reserve::beside(&catalog)),
        Location::Server(_) => None,
    })
}

fn start_logging(format: LogFormat) -> Result<()> {
    let filter = EnvFilter::builder()
        .with_default_directive(LevelFilter::INFO.into())
        .with_env_var("PATCHWAY_LOG")
        .from_env()
        .context("PATCHWAY_LOG must look like `debug` or `info,patchway::api=debug`")?
        // sqlx would log a malformed line of `.pgpass`, password and all.
        .add_directive("sqlx_postgres::options::pgpass[{line}]=off".parse()?);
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
