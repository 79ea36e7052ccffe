//! `sslmode` and `sslrootcert`, against a server that has a certificate.

use std::fs;
use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};

use crate::support::faults::Postgres;
use crate::support::{POSTGRES, command, variable};

type Authority = CertifiedIssuer<'static, KeyPair>;

/// That of every certificate that is issued.
const SERIAL: u64 = 7;

/// Self-signed, as `openssl req -x509` makes one.
fn authority(name: &str) -> Authority {
    let mut params = CertificateParams::new(["localhost".into()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// The certificate and the key of `name`, in PEM.
fn issue(authority: &Authority, name: &str) -> [String; 2] {
    let mut params = CertificateParams::new([name.into()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(SERIAL.into());
    let key = KeyPair::generate().unwrap();
    [params.signed_by(&key, authority).unwrap().pem(), key.serialize_pem()]
}

fn revocation_list(authority: &Authority, serial: u64) -> String {
    let past = date_time_ymd(2020, 1, 1);
    let revoked = RevokedCertParams {
        serial_number: serial.into(),
        revocation_time: past,
        reason_code: None,
        invalidity_date: None,
    };
    let list = CertificateRevocationListParams {
        this_update: past,
        next_update: date_time_ymd(4000, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![revoked],
        key_identifier_method: KeyIdMethod::Sha256,
    };
    list.signed_by(authority).unwrap().pem().unwrap()
}

/// Has the server take only TLS, with this line's end in `pg_hba.conf`.
fn demand_tls(postgres: &mut Postgres, [certificate, key]: &[String; 2], ca: &str, method: &str) {
    postgres.restart_with(&[
        ("server.crt", certificate),
        ("server.key", key),
        ("root.crt", ca),
        ("postgresql.auto.conf", "ssl = on\nssl_ca_file = 'root.crt'"),
        ("pg_hba.conf", &format!("hostssl all all 127.0.0.1/32 {method}")),
    ]);
}

/// `settings` are a query, and then variables. An empty `cause` means that the connection is made.
#[track_caller]
fn assert_outcome(home: &Path, url: &str, settings: &str, cause: &str) {
    let (query, variables) = settings.split_once(' ').unwrap_or((settings, ""));
    let mut verify = command(home, &format!("verify --database-url {url}?{query}"));
    verify.envs(variables.split_whitespace().map(|pair| pair.split_once('=').unwrap()));
    let output = verify.output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.success() == cause.is_empty() && error.contains(cause),
        "{settings}: {error}"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run tests/backends.sh"]
fn a_root_certificate_is_always_honoured_and_is_the_only_one_trusted() {
    let (mut postgres, home) = (Postgres::new(), tempfile::tempdir().unwrap());
    let (ours, other) = (authority("ours"), authority("other"));
    demand_tls(&mut postgres, &issue(&ours, "localhost"), &ours.pem(), "password");
    let write = |name: &str, bytes: &[u8]| fs::write(home.path().join(name), bytes).unwrap();
    write("ours.pem", ours.pem().as_bytes());
    write("other.pem", other.pem().as_bytes());
    write("empty.pem", b"");
    write("this.crl", revocation_list(&ours, SERIAL).as_bytes());
    write("another.crl", revocation_list(&ours, SERIAL + 1).as_bytes());
    let utf16 = format!("\u{feff}{}", ours.pem().replace('\n', "\r\n"));
    write("utf16.pem", &utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());

    let check = |settings, cause| assert_outcome(home.path(), &postgres.url, settings, cause);
    for (settings, cause) in [
        ("", ""),
        ("sslmode=allow", ""),
        ("sslmode=require&connect_timeout=5", ""),
        ("sslmode=disable", "pg_hba.conf"),
        ("sslmode=require&sslrootcert=ours.pem", ""),
        ("sslmode=require&sslrootcert=utf16.pem", ""),
        ("sslmode=require&sslrootcert=other.pem", "unknown issuer"),
        ("sslrootcert=other.pem", "unknown issuer"),
        (" PGSSLMODE=require PGSSLROOTCERT=other.pem", "unknown issuer"),
        ("sslrootcert=ours.pem PGSSLROOTCERT=other.pem", ""),
        ("sslmode=verify-ca&sslrootcert=other.pem SSL_CERT_FILE=ours.pem", "unknown issuer"),
        ("sslmode=verify-ca&sslrootcert=ours.pem", ""),
        ("sslmode=verify-full&sslrootcert=ours.pem", "is not for 127.0.0.1"),
        ("sslmode=verify-full&sslrootcert=ours.pem&host=localhost&hostaddr=127.0.0.1", ""),
        ("sslmode=verify-full SSL_CERT_FILE=ours.pem", "needs a root certificate"),
        ("sslrootcert=system&host=localhost&hostaddr=127.0.0.1 SSL_CERT_FILE=ours.pem", ""),
        ("sslrootcert=system SSL_CERT_FILE=ours.pem", "is not for 127.0.0.1"),
        ("sslrootcert=system SSL_CERT_FILE=other.pem", "the system's roots"),
        ("sslmode=require&sslrootcert=system", "needs sslmode=verify-full"),
        ("sslmode=require&channel_binding=require SSL_CERT_FILE=ours.pem", "is not for 127.0.0.1"),
        ("channel_binding=require&host=localhost&hostaddr=127.0.0.1 SSL_CERT_FILE=ours.pem", ""),
        ("schema=public&pgbouncer=true", ""),
        ("sslrootcert=ours.pem&sslcrl=another.crl", ""),
        ("sslrootcert=ours.pem&sslcrl=this.crl", "Revoked"),
        ("sslmode=require&sslrootcert=gone.pem", "cannot read sslrootcert gone.pem"),
        ("sslmode=require&sslrootcert=empty.pem", "empty.pem is not the PEM"),
    ] {
        check(settings, cause);
    }

    fs::create_dir(home.path().join(".postgresql")).unwrap();
    write(".postgresql/root.crt", other.pem().as_bytes());
    check("sslmode=require", ".postgresql/root.crt");
    write(".postgresql/root.crt", ours.pem().as_bytes());
    check("sslmode=verify-ca", "");
}

#[test]
#[ignore = "needs PostgreSQL: run tests/backends.sh"]
fn a_self_signed_server_is_its_own_root_and_may_ask_for_a_certificate() {
    let (mut postgres, home) = (Postgres::new(), tempfile::tempdir().unwrap());
    let server = authority("server");
    demand_tls(&mut postgres, &[server.pem(), server.key().serialize_pem()], &server.pem(), "cert");
    let [certificate, key] = issue(&server, "patchway");
    let twin = authority("server").pem();
    for (name, text) in
        [("root", server.pem()), ("twin", twin), ("cert", certificate), ("key", key)]
    {
        fs::write(home.path().join(name), text).unwrap();
    }
    for (settings, cause) in [
        ("sslmode=verify-ca&sslrootcert=root&sslcert=cert&sslkey=key", ""),
        ("sslmode=verify-ca&sslrootcert=root PGSSLCERT=cert PGSSLKEY=key", ""),
        ("sslmode=verify-ca&sslrootcert=root", "requires a valid client certificate"),
        ("sslmode=verify-ca&sslrootcert=twin", "unknown issuer"),
        ("sslmode=verify-full&sslrootcert=root", "is not for 127.0.0.1"),
    ] {
        assert_outcome(home.path(), &postgres.url, settings, cause);
    }
}

#[test]
#[ignore = "needs PostgreSQL: run tests/backends.sh"]
fn a_server_without_tls_is_refused_however_tls_is_demanded() {
    let home = tempfile::tempdir().unwrap();
    for settings in ["sslmode=require", "ssl=true", " PGSSLMODE=require", " PGREQUIRESSL=1"] {
        assert_outcome(home.path(), &variable(POSTGRES), settings, "has no TLS");
    }
}
