//! A catalog in PostgreSQL.
//!
//! `parameters` reads the URL as libpq would. sqlx then connects to the `relay`, which reaches the
//! server through `tls` and holds every query to a time limit.

mod parameters;
mod relay;
mod tls;
mod verifier;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, ConnectOptions, Connection, Executor, Row};
use tokio::time::timeout;

use super::setup::{migration_failure, with_setup};
use parameters::Parameters;
use relay::Relay;

/// A process that freezes in a transaction cannot keep its locks from the rest of the fleet.
const SETUP: &str =
    "SET idle_in_transaction_session_timeout = '20s'; SET client_min_messages = warning";
/// How much longer than a statement's time limit a connection may be silent. A living server has
/// said by then that the time is up, and a collector has heard from the store.
const SILENCE_MARGIN: Duration = Duration::from_secs(10);
/// How long a query waits for a connection. Trades riding out a burst for how soon an outage shows.
const ACQUIRE_TIME: Duration = Duration::from_secs(4);
/// A newer process's migration can break a connection's prepared statements. This trades how long
/// they stay broken for the cost of connecting.
const CONNECTION_LIFE: Duration = Duration::from_secs(60);
/// Trades reading `.pgpass` for how soon a change to it counts.
const PASSWORD_LIFE: Duration = Duration::from_secs(10);
/// How long a starting process waits for PostgreSQL to answer.
const START_TIME: Duration = Duration::from_secs(10);
/// Trades a start's queries for the chance that a busy pooler looks like a session by luck.
const POOLER_PROBES: usize = 3;

/// Opens and migrates the database. No statement runs, or waits for a lock, beyond `limit`.
pub async fn open(url: &str, options: AnyPoolOptions, limit: Duration) -> Result<AnyPool> {
    let parameters = Parameters::read(url, |name| std::env::var(name).ok())?;
    let (name, silence) = (parameters.name(), limit + SILENCE_MARGIN);
    let relay = Relay::start(parameters, silence).await?;
    let via_relay = relay.options()?;
    let setup = format!("SET statement_timeout = {}; {SETUP}", limit.as_millis().max(1));

    let mut db = timeout(START_TIME, via_relay.connect())
        .await
        .map_err(|_| anyhow!("{name} does not answer; check the address, and the firewall"))?
        .map_err(|error| anyhow!("cannot connect to {name}: {}", refusal(&error)))?;
    let broken = || format!("{name} has stopped answering");
    ensure!(
        has_own_session(&mut db, &via_relay).await.with_context(broken)?,
        "{name} is a pooler in transaction or statement mode, which loses prepared statements, \
         locks and time limits; set PgBouncer's pool_mode to session, or connect to PostgreSQL itself"
    );
    db.execute(AssertSqlSafe(setup.clone())).await.with_context(broken)?;
    let migrated = sqlx::migrate!("migrations/postgres").run(&mut db).await;
    migrated.map_err(|error| migration_failure(error, &name))?;
    db.close().await.with_context(broken)?;

    // The pool tests a connection before each use, so none that a restart broke reaches a query.
    let pool = with_setup(options, setup)
        .acquire_timeout(ACQUIRE_TIME)
        .max_lifetime(CONNECTION_LIFE)
        // The pool may take twice this to close a connection, and must be ahead of the relay.
        .idle_timeout(silence / 3)
        .connect_lazy_with(via_relay);
    tokio::spawn(follow_password(pool.clone(), relay));
    Ok(pool)
}

/// Loads a password that is rotated in `.pgpass`.
async fn follow_password(pool: AnyPool, relay: Arc<Relay>) {
    while let Ok(via_relay) = relay.options() {
        pool.set_connect_options(via_relay);
        tokio::time::sleep(PASSWORD_LIFE).await;
    }
}

/// Why a connection was refused, and what to do about it.
fn refusal(error: &sqlx::Error) -> String {
    let Some(refusal) = error.as_database_error() else { return error.to_string() };
    let remedy = match refusal.code().as_deref() {
        Some("28P01") => "; check the user and the password in --database-url",
        Some("28000") => "; check the user and sslmode against the server's pg_hba.conf",
        Some("3D000") => "; create it, or check its name in --database-url",
        Some("53300") => "; lower --database-connections, or raise the server's max_connections",
        _ => "",
    };
    format!("{}{remedy}", refusal.message())
}

/// Whether one server process serves `db` throughout, and serves nobody else meanwhile.
async fn has_own_session(
    db: &mut AnyConnection,
    via_relay: &AnyConnectOptions,
) -> sqlx::Result<bool> {
    // Not prepared, so that it works through any pooler.
    let process = async |db: &mut AnyConnection| {
        db.fetch_one("SELECT CAST(pg_backend_pid() AS BIGINT)").await?.try_get::<i64, _>(0)
    };
    let mut ours = HashSet::from([process(db).await?]);
    let neighbour = async {
        let mut other = via_relay.connect().await?;
        let theirs = process(&mut other).await?;
        other.close().await.map(|()| theirs)
    };
    // A server that has room for only one session has said all there is to know.
    let theirs = timeout(ACQUIRE_TIME, neighbour).await.ok().and_then(Result::ok);
    for _ in 0..POOLER_PROBES {
        ours.insert(process(db).await?);
    }
    Ok(ours.len() == 1 && theirs.is_none_or(|theirs| !ours.contains(&theirs)))
}
