//! How often one client may ask for what costs work.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use moka::future::Cache;
use moka::policy::EvictionPolicy;

use super::client::Client;
use super::problem::{ApiError, Result};
use super::{Api, RequestLimits};

/// How many clients a rate keeps track of; it forgets the quietest first. Trades memory for how
/// many addresses it takes to escape the rate.
const CLIENTS: u64 = 50_000;
/// A client that has been quiet for this long has its whole allowance back.
const PERIOD: Duration = Duration::from_secs(60);

/// Every rate of a server.
pub struct Rates {
    pub patches: Rate,
    reports: Rate,
    pub failed_sign_ins: Rate,
}

impl Rates {
    pub fn new(limits: &RequestLimits) -> Self {
        Self {
            patches: Rate::new("requests for patches that are not ready", limits.patch_rate),
            reports: Rate::new("reports", limits.report_rate),
            failed_sign_ins: Rate::new("wrong tokens", limits.failed_sign_in_rate),
        }
    }
}

/// A report that its client has been charged for.
pub struct WithinReportRate;

impl FromRequestParts<Api> for WithinReportRate {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
        api.rates.reports.charge(Client::of(parts, api)).await.map(|()| Self)
    }
}

/// An allowance for each client, which may be spent at once and comes back evenly over a minute.
pub struct Rate {
    what: &'static str,
    per_minute: Option<NonZeroU32>,
    allowances: Cache<Client, Arc<Allowance>>,
}

struct Allowance {
    limiter: DefaultDirectRateLimiter,
    /// The limiter cannot be asked without being charged, so its last refusal is kept.
    spent_until: Mutex<Instant>,
}

impl Rate {
    /// A rate of 0 limits nothing.
    fn new(what: &'static str, per_minute: u32) -> Self {
        let allowances = Cache::builder()
            .max_capacity(CLIENTS)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(PERIOD)
            .build();
        Self { what, per_minute: NonZeroU32::new(per_minute), allowances }
    }

    /// Takes one from the client's allowance, or refuses with 429.
    pub async fn charge(&self, client: Client) -> Result<()> {
        let Some(per_minute) = self.per_minute else { return Ok(()) };
        let fresh = async {
            let limiter = RateLimiter::direct(Quota::per_minute(per_minute));
            Arc::new(Allowance { limiter, spent_until: Instant::now().into() })
        };
        let allowance = Box::pin(self.allowances.get_with(client, fresh)).await;
        allowance.limiter.check().map_err(|refusal| {
            let until = refusal.earliest_possible();
            *allowance.spent_until.lock().unwrap() = until;
            self.refusal(until)
        })
    }

    /// Refuses a client that was refused and has not waited since. It charges nothing.
    pub async fn check(&self, client: Client) -> Result<()> {
        let allowance = self.allowances.get(&client).await;
        match allowance.map(|allowance| *allowance.spent_until.lock().unwrap()) {
            Some(until) if until > Instant::now() => Err(self.refusal(until)),
            _ => Ok(()),
        }
    }

    fn refusal(&self, until: Instant) -> ApiError {
        let limit = self.per_minute.map_or(0, NonZeroU32::get);
        let detail =
            format!("too many {} from this address: the limit is {limit} a minute", self.what);
        ApiError::new(StatusCode::TOO_MANY_REQUESTS, detail)
            .retry_after(until.saturating_duration_since(Instant::now()))
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use super::*;

    #[tokio::test]
    async fn a_crowd_of_clients_neither_fills_memory_nor_hides_a_newcomer() {
        let rate = Rate::new("calls", 1);
        let client = |n: u64| Client::from(IpAddr::from(Ipv4Addr::from_bits(n as u32)));
        for n in 0..CLIENTS + 1000 {
            rate.charge(client(n)).await.unwrap();
        }
        rate.allowances.run_pending_tasks().await;
        assert!(rate.allowances.entry_count() <= CLIENTS);
        assert!(rate.charge(client(CLIENTS + 999)).await.is_err());
    }
}
