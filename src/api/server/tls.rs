//! The server's certificate, which can be replaced while it runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, RwLock};

use anyhow::{Context, Result, bail, ensure};
use patchway_client::pem;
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
    let chain = read_pem(certificate, "CERTIFICATE")?.map(CertificateDer::from).collect::<Vec<_>>();
    let private = read_pem(key, "PRIVATEKEY")?.find_map(|der| PrivateKeyDer::try_from(der).ok());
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

/// The unencrypted blocks of the file whose labels end in `label`.
fn read_pem(path: &Path, label: &str) -> Result<impl Iterator<Item = Vec<u8>>> {
    let read = || -> Result<_> {
        let file = pem::read(path)?;
        pem::refuse_ssh(&file, "`openssl req -x509 -nodes` makes a certificate and its key")?;
        Ok(pem::blocks(&file)?)
    };
    let blocks = read().with_context(|| format!("cannot read {}", path.display()))?;
    let is_wanted = move |name: &str| name.ends_with(label) && !name.starts_with("ENCRYPTED");
    Ok(blocks.into_iter().filter(move |block| is_wanted(&block.label)).map(|block| block.der))
}
