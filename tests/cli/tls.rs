//! Certificates that are trusted, and what is said of those that are not.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair, date_time_ymd};

use crate::sandbox::Sandbox;
use crate::server::Server;

/// Serves under a certificate like that of `openssl req -x509`, after `change`. It is in `cert`, and
/// like its key in UTF-16.
pub fn start(sandbox: &Sandbox, change: impl FnOnce(&mut CertificateParams)) -> Server {
    let mut params =
        CertificateParams::new(["127.0.0.1".into(), "updates.invalid".into()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    change(&mut params);
    let key = KeyPair::generate().unwrap();
    for (name, pem) in
        [("cert", params.self_signed(&key).unwrap().pem()), ("key", key.serialize_pem())]
    {
        let utf16 =
            format!("\u{feff}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        sandbox.write(name, &utf16);
        sandbox.write(&format!("{name}.pem"), pem.as_bytes());
    }
    Server::with(sandbox, &["--tls-cert", "cert", "--tls-key", "key", "--admin-token", "the-token"])
}

fn list(server: &Server) -> String {
    format!("releases --token the-token {}", server.flag)
}

#[test]
fn a_self_signed_certificate_is_trusted_wherever_it_is_named() {
    let sandbox = Sandbox::new();
    let server = start(&sandbox, |_| {});
    sandbox.fails(&list(&server), 1, "unknown issuer; to trust it");
    sandbox.succeeds(&format!("{} --ca-cert cert", list(&server)));

    fs::create_dir(sandbox.path("folder")).unwrap();
    sandbox.write("folder/a.pem", &sandbox.read("cert.pem"));
    for (name, value) in [("SSL_CERT_FILE", "cert"), ("SSL_CERT_DIR", "folder")] {
        assert!(
            sandbox.command(&list(&server)).env(name, value).output().unwrap().status.success()
        );
    }
    let mut mistyped = sandbox.command(&list(&server));
    mistyped.env("SSL_CERT_FILE", "absent");
    sandbox.expect_failure(mistyped, 1, "SSL_CERT_FILE cannot be read");

    let elsewhere = Sandbox::new();
    let impostor = start(&elsewhere, |_| {});
    sandbox.fails(&format!("{} --ca-cert cert", list(&impostor)), 1, "issuer");
}

#[test]
fn its_name_and_dates_are_still_checked() {
    fn common_name(params: &mut CertificateParams, name: &str) {
        params.subject_alt_names.clear();
        params.distinguished_name.push(DnType::CommonName, name);
    }
    type Change = fn(&mut CertificateParams);
    let changes: [(Change, _); 5] = [
        (|it| it.not_after = date_time_ymd(2001, 2, 3), Some("expired on Sat, 03 Feb 2001")),
        (|it| it.not_before = date_time_ymd(3001, 2, 3), Some("not valid before")),
        (|it| drop(it.subject_alt_names.remove(0)), Some("is not for the name 127.0.0.1")),
        (|it| common_name(it, "other"), Some("is not for the name 127.0.0.1")),
        (|it| common_name(it, "127.0.0.1"), None),
    ];
    for (change, cause) in changes {
        let sandbox = Sandbox::new();
        let server = start(&sandbox, change);
        let list = format!("{} --ca-cert cert", list(&server));
        match cause {
            Some(cause) => sandbox.fails(&list, 1, cause),
            None => drop(sandbox.succeeds(&list)),
        }
    }
}

#[test]
fn the_wrong_scheme_for_a_port_is_named() {
    let (one, other) = (Sandbox::new(), Sandbox::new());
    let (plain, secure) = (Server::start(&one), start(&other, |_| {}));
    one.fails(&list(&plain).replace("http:", "https:"), 1, "use http://");
    one.fails(&list(&secure).replace("https:", "http:"), 1, "use https://");
}
