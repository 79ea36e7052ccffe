//! What a failed handshake means for the user.

use std::time::{Duration, UNIX_EPOCH};

use rustls::pki_types::UnixTime;
use rustls::{CertificateError, Error, InvalidMessage};

use super::roots::of_ssl_cert_file;

/// The last second of the year 9999, beyond which no date can be written.
const LAST_DATE: u64 = 253_402_300_799;

/// The cause and the remedy, unless the failure may be a passing one.
pub(in crate::net) fn explain(error: &Error) -> Option<String> {
    Some(match error {
        Error::InvalidCertificate(error) => format!("the server's certificate {}", fault_of(error)),
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "that port does not speak TLS; if it speaks plain HTTP, use http://".into()
        }
        Error::UnsupportedNameType => "no certificate can name that host; check the address".into(),
        Error::PeerIncompatible(_) => format!("{error}; the server must offer TLS 1.2 or 1.3"),
        _ => return None,
    })
}

fn fault_of(error: &CertificateError) -> String {
    const NAME_IT: &str = "to trust it, give the certificate of its authority, or its own if it is \
                           self-signed, in --ca-cert or SSL_CERT_FILE";
    match error {
        CertificateError::UnknownIssuer => match of_ssl_cert_file() {
            Ok(_) => {
                format!("has an unknown issuer; {NAME_IT}, unless the network wants a sign-in")
            }
            Err(why) => format!("has an unknown issuer, and SSL_CERT_FILE cannot be read: {why}"),
        },
        CertificateError::BadSignature => {
            format!("is not signed by the trusted issuer of that name; {NAME_IT}")
        }
        CertificateError::NotValidForNameContext { expected, presented } => {
            let names = if presented.is_empty() { "none".into() } else { presented.join(", ") };
            format!(
                "is not for the name {} (its subjectAltName: {names}); use a name that it has, or \
                 add this one to it",
                expected.to_str()
            )
        }
        CertificateError::ExpiredContext { not_after, .. } => {
            format!("expired on {}; renew it, or set this device's clock", date(not_after))
        }
        CertificateError::NotValidYetContext { not_before, .. } => {
            format!("is not valid before {}; set this device's clock", date(not_before))
        }
        other => format!("is not valid ({other}); the server needs an X.509 v3 one for TLS"),
    }
}

fn date(time: &UnixTime) -> String {
    httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(time.as_secs().min(LAST_DATE)))
}
