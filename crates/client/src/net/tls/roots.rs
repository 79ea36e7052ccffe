//! Which certificates HTTPS trusts.

use std::env;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;

use crate::pem::{self, InvalidPem};

type Certificates = Vec<CertificateDer<'static>>;

/// The trusted certificates: by default Mozilla's roots, the system's, and those that
/// `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
#[derive(Clone, Debug, Default)]
pub struct Roots {
    only: Option<Arc<Certificates>>,
}

impl Roots {
    /// The certificates in a PEM file, and no others. Each is an authority's, or a server's own.
    ///
    /// # Errors
    ///
    /// If the file holds no usable certificate.
    pub fn from_pem(file: &[u8]) -> Result<Self, InvalidPem> {
        Ok(Self { only: Some(certificates_in(file)?.into()) })
    }

    /// The authorities, and those of their certificates that are at hand in full.
    pub(super) fn load(&self) -> (RootCertStore, Certificates) {
        let (roots, certificates) = match &self.only {
            Some(only) => (Vec::new(), only.to_vec()),
            None => (webpki_roots::TLS_SERVER_ROOTS.to_vec(), of_the_system()),
        };
        let mut store = RootCertStore { roots };
        store.add_parsable_certificates(certificates.iter().cloned());
        (store, certificates)
    }
}

fn certificates_in(file: &[u8]) -> Result<Certificates, InvalidPem> {
    pem::refuse_ssh(file, "HTTPS needs an X.509 certificate")?;
    let mut found: Certificates = pem::blocks(file)?.into_iter().map(|it| it.der.into()).collect();
    found.retain(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok());
    if found.is_empty() { Err(InvalidPem("it holds no certificate".into())) } else { Ok(found) }
}

/// What cannot be read is left out: it matters only to a server whose issuer is then unknown.
fn of_the_system() -> Certificates {
    let mut found = rustls_native_certs::load_native_certs().certs;
    // With either variable set, even to nothing, that has passed over the system's own.
    if ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| env::var_os(name).is_some()) {
        for folder in openssl_probe::candidate_cert_dirs() {
            found.extend(rustls_native_certs::load_certs_from_paths(None, Some(folder)).certs);
        }
    }
    // It also reads no UTF-16.
    found.extend(of_ssl_cert_file().unwrap_or_default());
    found
}

pub(super) fn of_ssl_cert_file() -> Result<Certificates, String> {
    let path = env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty());
    let Some(path) = path else { return Ok(Vec::new()) };
    let file = pem::read(path.as_ref()).map_err(|error| error.to_string())?;
    certificates_in(&file).map_err(|error| error.to_string())
}
