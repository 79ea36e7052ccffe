//! Tokens, private apps and HTTPS, against `serve`.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::Value;

use crate::sandbox::Sandbox;
use crate::server::Server;

#[test]
fn a_private_app_needs_a_token_that_is_not_revoked() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    assert_eq!(sandbox.succeeds(&at("app app --private")), "app is private\n");
    sandbox.succeeds(&at("publish app 1 new"));
    sandbox.fails(&at("update app old"), 1, "PATCHWAY_TOKEN");

    let token = sandbox.succeeds(&at("token create kiosks --app app"));
    let update = sandbox.command(&at("update app old")).env("PATCHWAY_TOKEN", &token).output();
    assert!(update.unwrap().status.success() && sandbox.read("old") == sandbox.read("new"));
    sandbox.fails(&at(&format!("channel pause app --token {token}")), 1, "403");

    let list: Value = serde_json::from_str(&sandbox.succeeds(&at("token list --json"))).unwrap();
    sandbox.succeeds(&at(&format!("token revoke {}", list[0]["id"])));
    assert!(sandbox.succeeds(&at("token list")).contains("revoked"));
    sandbox.fails(&at(&format!("update app old --token {token}")), 1, "401");
    sandbox.succeeds(&at("app app --public"));
    sandbox.succeeds(&at("update app old"));
}

#[test]
fn a_private_authority_is_trusted_only_when_named() {
    let sandbox = Sandbox::new();
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority);
    sandbox.write("ca", authority.pem().as_bytes());
    sandbox.write("cert", leaf.unwrap().pem().as_bytes());
    sandbox.write("key", key.serialize_pem().as_bytes());
    let server = Server::with(&sandbox, &["--tls-cert", "cert", "--tls-key", "key"]);
    let at = |arguments: &str| format!("{arguments} {}", server.flag);

    sandbox.succeeds(&at("publish app 1 new --ca-cert ca"));
    sandbox.succeeds(&at("channel show app --ca-cert ca"));
    sandbox.fails(&at("update app old"), 1, "certificate");
    sandbox.fails(&at("update app old --ca-cert key"), 1, "holds no certificate");
    sandbox.succeeds(&at("update app old --ca-cert ca"));
    assert!(sandbox.read("old") == sandbox.read("new"));
}
