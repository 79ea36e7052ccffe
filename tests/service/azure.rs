//! Presigned URLs and refusals, from a stand-in for Azure that takes any blob and keeps none.

use std::collections::HashMap;
use std::time::SystemTime;

use aws_lc_rs::hmac;
use axum::http::{Method, StatusCode, header::ETAG};
use base64::prelude::{BASE64_STANDARD, Engine};
use patchway_client::wire::Sha256;
use tokio::runtime::Runtime;
use url::Url;

use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually};

const KEY: &[u8] = b"a key for tests";
const TOKEN: &str = "sv=1&sig=hunter2hunter2";

/// Refuses every read of a blob, and quotes the request as a real store does.
async fn answer(request: axum::extract::Request) -> impl axum::response::IntoResponse {
    let (head, body) = request.into_parts();
    axum::body::to_bytes(body, usize::MAX).await.unwrap();
    let (status, body) = match head.method {
        Method::PUT => (StatusCode::CREATED, String::new()),
        _ if !head.uri.path().contains("/blobs/") => {
            (StatusCode::OK, "<EnumerationResults><Blobs/></EnumerationResults>".into())
        }
        _ => (StatusCode::FORBIDDEN, format!("<Message>No.</Message><Sent>{}</Sent>", head.uri)),
    };
    (status, [(ETAG, "\"tag\"")], body)
}

fn start(flags: &str, secret: (&str, &str)) -> (TestApp, Runtime) {
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let endpoint = format!("http://{}/account", listener.local_addr().unwrap());
    runtime.spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());

    let mut app = TestApp::start("--workers 0");
    let mut serve =
        app.command(&format!("serve --listen 127.0.0.1:0 --store-url az://box {flags}"));
    serve.envs([
        ("AZURE_STORAGE_ENDPOINT", &*endpoint),
        ("AZURE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        secret,
    ]);
    app.replace_server(&mut serve);
    app.publish_all(&versions(2));
    (app, runtime)
}

fn presigning(life: &str) -> (TestApp, Runtime) {
    let key = BASE64_STANDARD.encode(KEY);
    start(&format!("--workers 0 --presign {life}"), ("AZURE_STORAGE_ACCOUNT_KEY", &key))
}

fn location(app: &TestApp, version: usize) -> Url {
    let redirect = app.get(&format!("/v1/blobs/{}", Sha256::of(&versions(2)[version]))).expect(307);
    assert!(redirect.header("cache-control").contains("no-store"));
    redirect.header("location").parse().unwrap()
}

#[test]
fn a_presigned_url_has_no_start_that_a_slow_clock_could_refuse() {
    let (app, _azure) = presigning("1h");
    let url = location(&app, 0);
    let query: HashMap<_, _> = url.query_pairs().collect();
    assert!(!query.contains_key("st"), "{url}");
    // The sixteen lines of a service SAS.
    let (expiry, path, version) = (&query["se"], url.path(), &query["sv"]);
    let signed = format!("r\n\n{expiry}\n/blob{path}\n\n\n\n{version}\nb\n\n\n\n\n\n\n");
    let signature = BASE64_STANDARD.decode(&*query["sig"]).unwrap();
    hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, KEY), signed.as_bytes(), &signature).unwrap();
}

#[test]
fn a_presigned_url_is_reused_for_its_blob_and_for_a_part_of_its_life() {
    let (app, _azure) = presigning("1h");
    let first = location(&app, 0);
    // A URL that was signed now would name another second.
    let second = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let signed = second();
    eventually("the next second", || (second() > signed).then_some(()));
    assert_eq!(location(&app, 0), first);
    assert_ne!(location(&app, 1).path(), first.path());

    let (app, _azure) = presigning("1s");
    let first = location(&app, 0);
    eventually("a new URL", || (location(&app, 0) != first).then_some(()));
}

#[test]
fn a_refusal_shows_no_signature_in_the_log_or_in_a_patchs_reason() {
    let (app, _azure) = start("--max-attempts 1", ("AZURE_STORAGE_SAS_TOKEN", TOKEN));
    app.get(&app.plan("").options[0].url).refused(503, "permission denied");
    let said = app.patch_in("failed").to_string() + &app.server.log();
    assert!(said.contains("<Message>No.") && !said.contains("hunter2"), "{said}");
}
