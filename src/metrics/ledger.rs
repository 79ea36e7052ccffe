//! Each app's traffic, added up in memory and carried into the catalog now and then.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::catalog::{Catalog, Result, Traffic, promptly};

/// Trades writes for how much a crash loses, and how soon other servers see a download.
const FLUSH_INTERVAL: Duration = Duration::from_secs(5);
/// How long a catalog that is away can hold up the process's exit.
const LAST_FLUSH_TIMEOUT: Duration = Duration::from_secs(3);

/// The traffic that this process has yet to record. Clones share it.
#[derive(Clone, Default)]
pub struct Ledger {
    accounts: Arc<Mutex<BTreeMap<String, Arc<Account>>>>,
    /// Keeps a reader from seeing bytes both here and in the catalog.
    flushing: Arc<tokio::sync::RwLock<()>>,
}

/// One app's unrecorded traffic.
#[derive(Default)]
pub(super) struct Account {
    served: AtomicU64,
    saved: AtomicU64,
}

impl Account {
    pub(super) fn add(&self, more: Traffic) {
        self.served.fetch_add(more.served, Relaxed);
        self.saved.fetch_add(more.saved, Relaxed);
    }

    fn balance(&self) -> Traffic {
        Traffic { served: self.served.load(Relaxed), saved: self.saved.load(Relaxed) }
    }

    fn deduct(&self, recorded: Traffic) {
        self.served.fetch_sub(recorded.served, Relaxed);
        self.saved.fetch_sub(recorded.saved, Relaxed);
    }
}

impl Ledger {
    pub(super) fn account(&self, app: &str) -> Arc<Account> {
        let mut accounts = self.accounts.lock().unwrap_or_else(PoisonError::into_inner);
        accounts.entry(app.into()).or_default().clone()
    }

    /// Every app's traffic: what all servers have recorded, and what this one has yet to.
    pub async fn totals(&self, catalog: &Catalog) -> Result<BTreeMap<String, Traffic>> {
        let _steady = self.flushing.read().await;
        let mut totals = promptly(catalog.traffic()).await?;
        for (app, account) in self.accounts() {
            let (total, more) = (totals.entry(app).or_default(), account.balance());
            total.served += more.served;
            total.saved += more.saved;
        }
        Ok(totals)
    }

    /// Runs `work`, recording the traffic every few seconds and once more at its end.
    pub async fn record_during<T>(&self, catalog: &Catalog, work: impl Future<Output = T>) -> T {
        let ended = CancellationToken::new();
        let recording = async {
            while ended.run_until_cancelled(sleep(FLUSH_INTERVAL)).await.is_some() {
                self.flush(catalog).await;
            }
            self.flush(catalog).await;
        };
        let out_of_time = async {
            ended.cancelled().await;
            sleep(LAST_FLUSH_TIMEOUT).await;
            tracing::warn!("the last seconds' traffic is not recorded");
        };
        let recording = async {
            tokio::select! {
                () = recording => {}
                () = out_of_time => {}
            }
        };
        let work = async {
            let _ended = ended.drop_guard_ref();
            work.await
        };
        tokio::join!(work, recording).0
    }

    /// What cannot be recorded stays for the next time.
    async fn flush(&self, catalog: &Catalog) {
        for (app, account) in self.accounts() {
            let balance = account.balance();
            if balance == Traffic::default() {
                continue;
            }
            let _moving = self.flushing.write().await;
            match promptly(catalog.add_traffic(&app, balance)).await {
                Ok(()) => account.deduct(balance),
                Err(error) => return tracing::warn!(%error, "cannot record the traffic"),
            }
        }
    }

    fn accounts(&self) -> BTreeMap<String, Arc<Account>> {
        self.accounts.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
