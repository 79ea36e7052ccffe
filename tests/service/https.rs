//! TLS under a private CA, HTTP/2, and a change of certificate.

use std::fs;
use std::io::Read;
use std::net::TcpStream;
use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use reqwest::{Certificate, Client, ClientBuilder, Version};
use rustix::process::Signal;

use crate::support::fixtures::noise;
use crate::support::{PATIENCE, TestApp, command, signal};

/// Writes `cert` and `key` from a new CA into `dir`, and returns the CA's certificate.
pub fn issue(dir: &Path) -> Certificate {
    let mut ca = CertificateParams::default();
    ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    ca.distinguished_name.push(DnType::CommonName, "Test CA");
    let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &ca).unwrap();
    // As an editor on Windows leaves it.
    fs::write(dir.join("cert"), format!("\u{feff}{}", leaf.pem().replace('\n', "\r\n"))).unwrap();
    fs::write(dir.join("key"), key.serialize_pem()).unwrap();
    Certificate::from_der(ca.der()).unwrap()
}

pub fn start(dir: &Path, flags: &str) -> TestApp {
    let dir = dir.display();
    TestApp::start(&format!("--workers 0 --tls-cert {dir}/cert --tls-key {dir}/key {flags}"))
}

pub fn trusting(ca: &Certificate) -> ClientBuilder {
    Client::builder().no_proxy().timeout(PATIENCE).tls_certs_only([ca.clone()])
}

#[tokio::test]
async fn both_versions_of_http_are_served_beside_a_stalled_handshake() {
    let dir = tempfile::tempdir().unwrap();
    let ca = issue(dir.path());
    let app = start(dir.path(), "--header-timeout 1h");
    let _silent = TcpStream::connect(&app.address).unwrap();
    let (base, file) = (format!("https://{}", app.address), noise(1, 3 << 20));
    for (client, version) in
        [(trusting(&ca), Version::HTTP_2), (trusting(&ca).http1_only(), Version::HTTP_11)]
    {
        let client = client.build().unwrap();
        let upload = client.put(format!("{base}/v1/apps/demo/releases/1")).body(file.clone());
        let reply = upload.header("authorization", app.bearer()).send().await.unwrap();
        assert!(reply.status().is_success() && reply.version() == version, "{reply:?}");
        let blob = format!("{base}/v1/blobs/{}", patchway_client::wire::Sha256::of(&file));
        assert!(client.get(blob).send().await.unwrap().bytes().await.unwrap() == file);
    }
}

#[test]
fn a_stalled_handshake_times_out() {
    let dir = tempfile::tempdir().unwrap();
    issue(dir.path());
    let app = start(dir.path(), "--header-timeout 200ms");
    let mut silent = TcpStream::connect(&app.address).unwrap();
    silent.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}

#[tokio::test]
async fn sighup_takes_a_new_certificate_unless_it_is_unusable() {
    let dir = tempfile::tempdir().unwrap();
    let old = issue(dir.path());
    let app = start(dir.path(), "");
    let url = format!("https://{}/healthz", app.address);
    let reaches = async |client: &Client| client.get(&url).send().await.is_ok();
    let fresh = |ca| trusting(ca).build().unwrap();
    let connected = fresh(&old);
    assert!(reaches(&connected).await);

    let new = issue(dir.path());
    signal(app.server.id(), Signal::HUP);
    app.server.wait_for("reloaded the certificate");
    assert!(reaches(&fresh(&new)).await && !reaches(&fresh(&old)).await);
    assert!(reaches(&connected).await);

    fs::write(dir.path().join("key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    signal(app.server.id(), Signal::HUP);
    app.server.wait_for("is not the key of");
    assert!(reaches(&fresh(&new)).await);
}

#[tokio::test]
async fn without_tls_sighup_is_harmless_and_http_2_needs_prior_knowledge() {
    let app = TestApp::start("--workers 0");
    signal(app.server.id(), Signal::HUP);
    app.server.wait_for("no certificate to reload");
    let client = Client::builder().no_proxy().http2_prior_knowledge().build().unwrap();
    let reply = client.get(format!("http://{}/healthz", app.address)).send().await.unwrap();
    assert_eq!((reply.status().as_u16(), reply.version()), (200, Version::HTTP_2));
}

#[test]
fn unusable_files_stop_the_start_with_their_names() {
    let dir = tempfile::tempdir().unwrap();
    issue(dir.path());
    for (flags, cause) in [
        ("--tls-cert cert", "--tls-key"),
        ("--tls-cert gone --tls-key key", "cannot read gone"),
        ("--tls-cert key --tls-key key", "key holds no PEM certificate"),
        ("--tls-cert cert --tls-key cert", "cert holds no unencrypted PEM private key"),
    ] {
        let output = command(dir.path(), &format!("serve --listen 127.0.0.1:0 {flags}")).output();
        let stderr = String::from_utf8(output.unwrap().stderr).unwrap();
        assert!(stderr.contains(cause), "{stderr}");
    }
}
