//! What a `postgres://` URL and the `PG*` variables ask for.
//!
//! As in libpq, the URL wins over a variable. An unknown parameter is an error if it may be a misspelt
//! `sslmode` or the like; other drivers' parameters are passed over. No error quotes a value, since a slip can put a password anywhere.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::percent_decode_str;
use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use url::Url;

use crate::catalog::setup::FORMS;

const ESCAPE: &str = "percent-encode any of / ? # @ & in the password";

/// What sqlx reads to find the server and to sign in.
const FOR_SIGN_IN: &[&str] = &["host", "port", "dbname", "user", "password", "application_name"];
/// What is read here, each with its variable.
const VARIABLES: &[(&str, &str)] = &[
    ("hostaddr", "PGHOSTADDR"),
    ("sslmode", "PGSSLMODE"),
    ("requiressl", "PGREQUIRESSL"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
];
/// libpq's parameters that a connection could be less safe without.
const UNSUPPORTED: &[(&str, &str)] = &[
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslpassword", ""),
    ("passfile", ""),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("service", "PGSERVICE"),
];
/// libpq's parameters that only tune a connection.
const IGNORED: &str = "client_encoding connect_timeout fallback_application_name gssdelegation \
    gsslib keepalives keepalives_count keepalives_idle keepalives_interval krbsrvname \
    load_balance_hosts ssl_max_protocol_version sslcompression sslnegotiation sslsni \
    target_session_attrs tcp_user_timeout";

/// An unknown parameter with one of these in its name was meant to make the connection safer.
const SECURITY_WORDS: [&str; 9] =
    ["ssl", "tls", "mode", "cert", "root", "crl", "pass", "pwd", "secur"];

/// The parameters of a connection.
pub struct Parameters {
    /// With what sqlx adds from the environment.
    pub sign_in: PgConnectOptions,
    sign_in_url: Url,
    /// For sqlx, as they are.
    pub session: Vec<(String, String)>,
    values: HashMap<&'static str, String>,
    home: Option<PathBuf>,
}

impl Parameters {
    pub fn read(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        let url = parse(text)?;
        if let Some((_, name)) = UNSUPPORTED.iter().find(|(_, name)| variable(name).is_some()) {
            bail!("{name} is not supported; unset it");
        }
        let from_variables =
            VARIABLES.iter().filter_map(|&(key, name)| Some((key, variable(name)?)));
        let mut values: HashMap<_, _> = from_variables.collect();
        let (mut sign_in_url, mut session) = (url.clone(), Vec::new());
        sign_in_url.set_query(None);

        let mut may_be_password = url.query().is_some_and(|query| query.contains('@'));
        for (key, value) in url.query_pairs() {
            let (key, value) = libpq_spelling(&key, &value);
            may_be_password |= key == "password";
            ensure!(
                key == "password" || !value.to_ascii_lowercase().contains("password="),
                "{FORMS}; put & between its options"
            );
            if let Some((key, _)) = VARIABLES.iter().find(|(known, _)| *known == key) {
                values.insert(key, value.into());
            } else if FOR_SIGN_IN.contains(&key) {
                sign_in_url.query_pairs_mut().append_pair(key, value);
            } else if ["options", "statement-cache-capacity"].contains(&key)
                || key.starts_with("options[")
            {
                session.push((key.into(), value.into()));
            } else if IGNORED.split(' ').any(|ignored| ignored == key) {
                tracing::warn!("the option {key} of --database-url has no effect");
            } else if UNSUPPORTED.iter().any(|(known, _)| *known == key) {
                bail!("--database-url has an option that is not supported: {key}");
            } else if may_be_password || !key.bytes().all(is_in_name) {
                bail!("--database-url has an unknown option; check the spelling, and {ESCAPE}");
            } else if SECURITY_WORDS.iter().any(|word| key.to_ascii_lowercase().contains(word)) {
                bail!("--database-url has an unknown option, {key}; check its spelling");
            } else {
                tracing::warn!("--database-url has an unknown option, {key}, which has no effect");
            }
        }
        let sign_in = PgConnectOptions::from_url(&sign_in_url).map_err(|_| anyhow!(FORMS))?;
        let home = variable("HOME").map(PathBuf::from).or_else(std::env::home_dir);
        Ok(Self { sign_in, sign_in_url, session, values, home })
    }

    /// The value of one of libpq's parameters.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    /// One of the files that libpq looks for unasked, if it is there.
    pub fn default_file(&self, name: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(".postgresql").join(name)).filter(|path| path.exists())
    }

    /// The server's name, as its certificate has it.
    pub fn host(&self) -> &str {
        self.sign_in.get_host().trim_matches(['[', ']'])
    }

    /// The server's Unix socket, unless it is reached over TCP.
    pub fn socket(&self) -> Option<PathBuf> {
        let is_folder = self.host().starts_with('/') && self.get("hostaddr").is_none();
        let folder = self.sign_in.get_socket().cloned();
        let folder = folder.or_else(|| is_folder.then(|| self.host().into()))?;
        Some(folder.join(format!(".s.PGSQL.{}", self.sign_in.get_port())))
    }

    /// The password, percent-encoded. One from `.pgpass` is read anew.
    pub fn password(&self) -> Option<String> {
        let options = PgConnectOptions::from_url(&self.sign_in_url).ok()?;
        // sqlx shows it only as part of a URL, and panics at a host or a user that is not fit for one.
        options.host("host").username("user").to_url_lossy().password().map(Into::into)
    }

    /// For messages.
    pub fn name(&self) -> String {
        let server = match self.socket() {
            Some(socket) => socket.display().to_string(),
            None => format!("{}:{}", self.sign_in.get_host(), self.sign_in.get_port()),
        };
        format!("PostgreSQL at {server}/{}", self.sign_in.get_database().unwrap_or_default())
    }
}

/// Refuses a URL whose password has strayed into the parts that messages show.
fn parse(text: &str) -> Result<Url> {
    let url = Url::parse(text).with_context(|| format!("{FORMS}; {ESCAPE}"))?;
    ensure!(matches!(url.scheme(), "postgres" | "postgresql") && url.has_authority(), FORMS);
    let [user, host, path] = [url.username(), url.host_str().unwrap_or_default(), url.path()]
        .map(|part| percent_decode_str(part).decode_utf8_lossy());
    ensure!(!path.contains('@') && url.fragment().is_none(), "{FORMS}; {ESCAPE}");
    ensure!(!user.contains(':'), "{FORMS}; do not encode the colon before the password");
    ensure!(![user, host, path].concat().contains('='), "{FORMS}; put ? before its options");
    Ok(url)
}

/// Undoes the spellings of sqlx and of JDBC.
fn libpq_spelling<'t>(key: &'t str, value: &'t str) -> (&'t str, &'t str) {
    match (key, value) {
        ("ssl", "true") => ("sslmode", "require"),
        ("ssl-mode", _) => ("sslmode", value),
        ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
        ("ssl-cert", _) => ("sslcert", value),
        ("ssl-key", _) => ("sslkey", value),
        _ => (key, value),
    }
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || b"_-".contains(&byte)
}
