//! Which certificate authorities HTTPS trusts.

use rustls::RootCertStore;
use ureq::tls::{Certificate, RootCerts};

use crate::pem::{self, InvalidPem};

/// The trusted certificate authorities: by default Mozilla's.
#[derive(Clone, Debug)]
pub struct Roots(pub(crate) RootCerts);

impl Default for Roots {
    fn default() -> Self {
        Self(RootCerts::WebPki)
    }
}

impl Roots {
    /// The certificates in a PEM file, and no others.
    pub fn from_pem(file: &[u8]) -> Result<Self, InvalidPem> {
        let mut blocks = pem::blocks(file)?;
        blocks.retain(|block| RootCertStore::empty().add(block.der[..].into()).is_ok());
        if blocks.is_empty() {
            return Err(InvalidPem("it holds no certificate".into()));
        }
        let certificates = blocks.iter().map(|block| Certificate::from_der(&block.der).to_owned());
        Ok(Self(RootCerts::new_with_certs(&certificates.collect::<Vec<_>>())))
    }
}
