//! The server's certificate, which can be replaced while it runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, RwLock};

use anyhow::{Context, Result, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{InconsistentKeys, ServerConfig};
use tokio_rustls::TlsAcceptor;

/// A certificate chain and its key, as their files last held them.
pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    config: RwLock<Arc<ServerConfig>>,
}

impl Tls {
    pub fn load(certificate: PathBuf, key: PathBuf) -> Result<Self> {
        Ok(Self { config: configure(&certificate, &key)?.into(), certificate, key })
    }

    /// Reads the files again, for the connections to come. A failure changes nothing.
    pub fn reload(&self) -> Result<()> {
        let config = configure(&self.certificate, &self.key)?;
        *self.config.write().expect("nothing panics under this lock") = config;
        Ok(())
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.config.read().expect("nothing panics under this lock").clone().into()
    }
}

fn configure(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let chain: Vec<CertificateDer> = read_pem(certificate)?;
    let private = read_pem::<PrivateKeyDer>(key)?.into_iter().next();
    let (certificate, key) = (certificate.display(), key.display());
    ensure!(!chain.is_empty(), "{certificate} holds no PEM certificate");
    let private = private.with_context(|| format!("{key} holds no unencrypted PEM private key"))?;

    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, private);
    if let Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) = config {
        bail!("{key} is not the key of the first certificate in {certificate}");
    }
    let mut config = config.with_context(|| format!("cannot use {certificate} with {key}"))?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(config.into())
}

/// Every section of the file that holds a `T`.
fn read_pem<T: PemObject>(path: &Path) -> Result<Vec<T>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let file = std::fs::read(path).with_context(cannot_read)?;
    let pem = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&file);
    // The parser's own errors quote the file, which may be a key.
    let sections = T::pem_slice_iter(pem).collect::<Result<_, _>>().ok();
    sections.context("its PEM is damaged or cut short").with_context(cannot_read)
}
