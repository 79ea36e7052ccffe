use patchway_client::wire::Sha256;
use patchway_client::{PublishOptions, Published, Result};
use serde_json::json;

use crate::mock::{Mock, answer, json};

fn publish(mock: &Mock, bytes: &[u8]) -> Result<Published> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let (app, version) = ("app".parse().unwrap(), "1.0+b5".parse().unwrap());
    mock.client.clone().with_token("secret")?.publish(
        &app,
        &version,
        file.path(),
        &PublishOptions::default(),
    )
}

fn release(bytes: &[u8]) -> serde_json::Value {
    let (sha256, size) = (Sha256::of(bytes), bytes.len());
    json!({"app": "app", "version": "1.0+b5", "platform": "any", "sha256": sha256, "size": size})
}

fn stored(status: u16, bytes: &[u8]) -> Vec<u8> {
    json(status, &release(bytes))
}

#[test]
fn an_upload_carries_its_token_and_digest() {
    let mock = Mock::start([stored(201, b"abc"), stored(200, b"")]);
    assert!(publish(&mock, b"abc").unwrap().created);
    assert!(!publish(&mock, b"").unwrap().created);

    let request = &mock.requests()[0];
    assert_eq!(request.target(), "/v1/apps/app/releases/1.0%2Bb5?platform=any&channel=stable");
    assert_eq!(request.header("authorization"), Some("Bearer secret"));
    let digest = "sha-256=:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=:";
    assert_eq!(request.header("content-digest"), Some(digest));
    assert_eq!(request.body, b"abc");
}

#[test]
fn an_early_refusal_of_a_large_upload_keeps_its_reason() {
    let mock = Mock::start([json(413, &json!({"title": "Too large", "detail": "over\n1 MiB"}))]);
    let error = publish(&mock, &vec![0; 8 << 20]).unwrap_err();
    assert_eq!(error.to_string(), "the server answered 413 Too large: over 1 MiB");
}

#[test]
fn a_receipt_for_other_bytes_is_an_error() {
    let error = publish(&Mock::start([stored(201, b"xyz")]), b"abc").unwrap_err();
    assert!(error.to_string().starts_with("the stored release has SHA-256"), "{error}");
}

#[test]
fn an_upload_follows_no_redirect() {
    let mock = Mock::start([answer(302, "location: /elsewhere\r\n", b"")]);
    assert!(publish(&mock, b"abc").unwrap_err().to_string().contains("302"));
    assert_eq!(mock.requests().len(), 1);
}

/// The mock reads the body for this, and then breaks off its answer.
fn lost() -> Vec<u8> {
    b"HTTP/1.1 2".into()
}

#[test]
fn a_lost_answer_is_asked_after_and_the_file_is_not_sent_again() {
    let done = json!({"state": "done", "created": true, "release": release(b"abc")});
    let mock = Mock::start([lost(), json(200, &json!({"state": "pending"})), json(200, &done)]);
    assert!(publish(&mock, b"abc").unwrap().created);
    let requests = mock.requests();
    let path =
        format!("/v1/apps/app/uploads/{}", requests[0].header("patchway-upload-id").unwrap());
    assert!(requests.len() == 3 && requests[1..].iter().all(|it| it.target() == path));

    let failed = json!({"state": "failed", "problem": {"status": 409, "title": "Conflict"}});
    let error = publish(&Mock::start([lost(), json(200, &failed)]), b"abc").unwrap_err();
    assert_eq!(error.to_string(), "the server answered 409 Conflict");
}

#[test]
fn an_upload_that_no_server_has_is_sent_again() {
    let mock = Mock::start([lost(), answer(404, "", b""), stored(201, b"abc")]);
    assert!(publish(&mock, b"abc").unwrap().created);
    assert_eq!(mock.requests()[2].body, b"abc");
}

#[test]
fn the_options_show_only_the_public_half_of_the_key() {
    let key = patchway_client::PrivateKey::generate().unwrap();
    let mut options = PublishOptions::default();
    options.key = Some(&key);
    let shown = format!("{options:?}");
    assert!(shown.contains(&format!("{:?}", key.public_key())) && !shown.contains("Private"));
}
