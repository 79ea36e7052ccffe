//! Checking a server's certificate. Beyond the usual chain to a root, a certificate that is itself
//! among the trusted ones will do, as it does for curl: `openssl req -x509` makes such a one.

use der::asn1::AnyRef;
use der::{Decode, Reader, SliceReader};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::Roots;

/// The object identifier 2.5.4.3.
const COMMON_NAME: &[u8] = &[0x55, 4, 3];

#[derive(Debug)]
pub(super) struct Verifier {
    roots: RootCertStore,
    trusted: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(roots: &Roots, algorithms: WebPkiSupportedAlgorithms) -> Self {
        let (roots, trusted) = roots.load();
        Self { roots, trusted, algorithms }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        let is_trusted = self.trusted.iter().any(|trusted| trusted == certificate);
        let (roots, algorithms) = (&self.roots, self.algorithms.all);
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            roots,
            intermediates,
            now,
            algorithms,
        ) {
            // The dates are checked first, so they hold by now.
            Err(error) if lacks_only_an_issuer(&error) && is_trusted => {}
            Err(error) if lacks_only_an_issuer(&error) => {
                return Err(CertificateError::UnknownIssuer.into());
            }
            chain => chain?,
        }
        match verify_server_name(&parsed, name) {
            Err(error)
                if is_trusted && lists_no_name(&error) && has_common_name(certificate, name) => {}
            named => named?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// Whether the certificate has no known issuer, or claims to be an authority itself.
fn lacks_only_an_issuer(error: &Error) -> bool {
    match error {
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => true,
        Error::InvalidCertificate(CertificateError::Other(other)) => {
            matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
        }
        _ => false,
    }
}

fn lists_no_name(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
            if presented.is_empty()
    )
}

fn has_common_name(certificate: &CertificateDer, name: &ServerName) -> bool {
    let Ok(certificate) = webpki::EndEntityCert::try_from(certificate) else { return false };
    let search = || -> der::Result<bool> {
        // A subject is a list of sets, each of which holds a pair of a type and a value.
        let mut subject = SliceReader::new(certificate.subject())?;
        while !subject.is_finished() {
            let set = AnyRef::decode(&mut subject)?;
            let mut pair = SliceReader::new(AnyRef::from_der(set.value())?.value())?;
            let (kind, value) = (AnyRef::decode(&mut pair)?, AnyRef::decode(&mut pair)?);
            if kind.value() == COMMON_NAME {
                return Ok(value.value().eq_ignore_ascii_case(name.to_str().as_bytes()));
            }
        }
        Ok(false)
    };
    search().unwrap_or(false)
}
