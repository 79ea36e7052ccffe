//! Reaching PostgreSQL: with a password, over TLS, through PgBouncer, and when it does not answer.

mod passwords;
mod pooler;
mod time_limits;
mod tls;
