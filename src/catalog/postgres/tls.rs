//! TLS to PostgreSQL, by libpq's rules or stricter ones.
//!
//! If there is a root certificate, the server must have been vouched for by it and by no other,
//! whatever the `sslmode`. Unlike libpq, this never goes on without a file that was named, and
//! never falls back to plain text after a failed handshake.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use patchway_client::pem;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::version::{TLS12, TLS13};
use rustls::{CertificateError, ClientConfig};
use sqlx::postgres::PgSslMode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_util::either::Either;

use super::parameters::Parameters;
use super::verifier::Verifier;

/// The protocol's `SSLRequest`: its length, and the code 1234 5679.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
const MODES: &str = "disable, allow, prefer, require, verify-ca or verify-full";

type Stream = Either<TcpStream, tokio_rustls::client::TlsStream<TcpStream>>;

/// How to secure a connection.
pub struct Tls {
    mode: PgSslMode,
    host: String,
    roots: Option<Roots>,
    revoked: Option<Pem>,
    /// This side's certificate and key.
    identity: Option<(Pem, Pem)>,
    allows_tls12: bool,
}

enum Roots {
    System,
    Given(Pem),
}

/// A file is read for each connection, so a renewed one needs no restart.
enum Pem {
    File(PathBuf),
    Inline(String),
}

impl Tls {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let pem = |key| parameters.get(key).filter(|value| !value.is_empty()).map(Pem::new);
        let or_default =
            |key, name| pem(key).or_else(|| parameters.default_file(name).map(Pem::File));
        let roots = match parameters.get("sslrootcert") {
            Some("system") => Some(Roots::System),
            _ => or_default("sslrootcert", "root.crt").map(Roots::Given),
        };
        // Channel binding proves who the server is, as only a check of its name can here.
        let is_bound = !is_optional(parameters, "channel_binding");
        let roots = roots.or(is_bound.then_some(Roots::System));
        let mode = if is_bound { PgSslMode::VerifyFull } else { mode(parameters, roots.as_ref())? };
        ensure!(
            is_optional(parameters, "gssencmode"),
            "gssencmode is not supported; use sslmode=verify-full"
        );
        ensure!(is_optional(parameters, "sslcertmode"), "sslcertmode=require is not supported");
        let identity = match (pem("sslcert"), pem("sslkey")) {
            (None, None) => None,
            (certificate, key) => {
                Some(certificate.zip(key).context("sslcert and sslkey go together")?)
            }
        };
        if let Some((_, Pem::File(key))) = &identity
            && key.metadata().is_ok_and(|file| file.mode() & 0o007 != 0)
        {
            tracing::warn!("every user may read sslkey; run `chmod o= {}`", key.display());
        }
        let oldest = parameters.get("ssl_min_protocol_version").map(str::to_ascii_lowercase);
        let allows_tls12 = match oldest.as_deref() {
            None | Some("" | "tlsv1" | "tlsv1.1" | "tlsv1.2") => true,
            Some("tlsv1.3") => false,
            Some(_) => bail!("ssl_min_protocol_version must be TLSv1.2 or TLSv1.3"),
        };
        let (host, revoked) = (parameters.host().into(), or_default("sslcrl", "root.crl"));
        let tls = Self { mode, host, roots, revoked, identity, allows_tls12 };
        if !matches!(mode, PgSslMode::Disable) {
            tls.configure()?;
        }
        Ok(tls)
    }

    /// Asks the server for TLS, unless that is disabled.
    pub async fn secure(&self, mut server: TcpStream) -> Result<Stream> {
        if let PgSslMode::Disable = self.mode {
            return Ok(Either::Left(server));
        }
        server.write_all(&SSL_REQUEST).await?;
        match (server.read_u8().await.context("it hung up; check the port")?, self.mode) {
            (b'S', _) => {}
            (b'N', PgSslMode::Allow | PgSslMode::Prefer) => return Ok(Either::Left(server)),
            (b'N', _) => bail!("the server has no TLS, which sslmode demands; set its `ssl = on`"),
            _ => bail!("what answers is not PostgreSQL; check the port"),
        }
        let name = match ServerName::try_from(self.host.clone()) {
            Ok(name) => name,
            // With only a `hostaddr` there is no name.
            Err(_) if !matches!(self.mode, PgSslMode::VerifyFull) => {
                server.peer_addr()?.ip().into()
            }
            Err(_) => bail!("sslmode=verify-full needs a host name"),
        };
        let handshake = TlsConnector::from(Arc::new(self.configure()?)).connect(name, server);
        handshake.await.map(Either::Right).map_err(|error| self.explain(error))
    }

    fn configure(&self) -> Result<ClientConfig> {
        let roots = self.roots.as_ref().map(Roots::load).transpose()?;
        let revoked = self.revoked.as_ref().map(|list| list.load("sslcrl")).transpose()?;
        let checks_name = matches!(self.mode, PgSslMode::VerifyFull);
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier = Verifier::new(&provider, roots, revoked.unwrap_or_default(), checks_name)?;
        let versions = if self.allows_tls12 { &[&TLS13, &TLS12][..] } else { &[&TLS13] };
        let config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(versions)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let Some((certificate, key)) = &self.identity else {
            return Ok(config.with_no_client_auth());
        };
        let key = key.load::<PrivateKeyDer>("sslkey")?.remove(0);
        let config = config.with_client_auth_cert(certificate.load("sslcert")?, key);
        config.context("sslkey is not the key of sslcert")
    }

    fn explain(&self, error: std::io::Error) -> anyhow::Error {
        use CertificateError::{
            BadSignature, NotValidForName, NotValidForNameContext, UnknownIssuer,
        };
        let Some(rustls::Error::InvalidCertificate(fault)) =
            error.get_ref().and_then(|cause| cause.downcast_ref())
        else {
            return anyhow!("the TLS handshake failed: {error}");
        };
        match (fault, &self.roots) {
            (UnknownIssuer | BadSignature, Some(roots)) => anyhow!(
                "the server's certificate has an unknown issuer, which is not among {}; \
                 set sslrootcert to the certificate of its authority",
                roots.name()
            ),
            (NotValidForName | NotValidForNameContext { .. }, _) => anyhow!(
                "the server's certificate is not for {}; connect by one of its subject alternative \
                 names, and give the address as hostaddr if that differs",
                self.host
            ),
            (CertificateError::Other(other), _)
                if other.0.downcast_ref() == Some(&webpki::Error::UnsupportedCertVersion) =>
            {
                anyhow!(
                    "the server's certificate is of X.509 version 1; issue it with a subjectAltName"
                )
            }
            _ => anyhow!("the server needs a new certificate: {error}"),
        }
    }
}

fn mode(parameters: &Parameters, roots: Option<&Roots>) -> Result<PgSslMode> {
    let is_system = matches!(roots, Some(Roots::System));
    let mode = match parameters.get("sslmode") {
        Some(mode) => mode.parse().map_err(|_| anyhow!("sslmode or PGSSLMODE must be {MODES}"))?,
        None if is_system => PgSslMode::VerifyFull,
        None => PgSslMode::Prefer,
    };
    let mode = match (mode, parameters.get("requiressl")) {
        (PgSslMode::Disable | PgSslMode::Allow | PgSslMode::Prefer, Some("1")) => {
            PgSslMode::Require
        }
        _ => mode,
    };
    let is_full = matches!(mode, PgSslMode::VerifyFull);
    ensure!(
        is_full || !is_system,
        "sslrootcert=system needs sslmode=verify-full, since anyone can get a public certificate"
    );
    ensure!(
        roots.is_some() || !(is_full || matches!(mode, PgSslMode::VerifyCa)),
        "this sslmode needs a root certificate, and there is no ~/.postgresql/root.crt; set \
         sslrootcert to the file of the server's authority, or to `system` for a public one"
    );
    Ok(mode)
}

fn is_optional(parameters: &Parameters, key: &str) -> bool {
    matches!(parameters.get(key), None | Some("disable" | "allow" | "prefer"))
}

impl Roots {
    fn load(&self) -> Result<Vec<CertificateDer<'static>>> {
        let Self::Given(pem) = self else {
            let found = rustls_native_certs::load_native_certs().certs;
            ensure!(
                !found.is_empty(),
                "this system has no root certificates; install ca-certificates"
            );
            return Ok(found);
        };
        pem.load("sslrootcert")
    }

    fn name(&self) -> String {
        match self {
            Self::System => "the system's roots".into(),
            Self::Given(pem) => format!("the roots in {}", pem.name("sslrootcert")),
        }
    }
}

impl Pem {
    fn new(value: &str) -> Self {
        if value.contains("-----BEGIN") {
            Self::Inline(value.into())
        } else {
            Self::File(value.into())
        }
    }

    /// The blocks of one kind, of which there is at least one.
    fn load<T: PemObject>(&self, key: &str) -> Result<Vec<T>> {
        let name = self.name(key);
        let text = pem::text(&match self {
            Self::File(path) => {
                std::fs::read(path).with_context(|| format!("cannot read {name}"))?
            }
            Self::Inline(text) => text.clone().into(),
        });
        let blocks = T::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>().ok();
        let blocks = blocks.filter(|blocks| !blocks.is_empty());
        blocks.with_context(|| format!("{name} is not the PEM that it should be, or is damaged"))
    }

    fn name(&self, key: &str) -> String {
        match self {
            // What names no file may be the key itself.
            Self::File(path) if key != "sslkey" || path.exists() => {
                format!("{key} {}", path.display())
            }
            _ => key.into(),
        }
    }
}
