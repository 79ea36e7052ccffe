//! Tokens, and what each opens.

use serde_json::{Value, json};

use crate::support::TestApp;
use crate::support::fixtures::versions;

/// Creates a token. Returns its `Authorization` header, and the path that revokes it.
pub fn token(app: &TestApp, scope: &str, apps: Option<&[&str]>) -> (String, String) {
    let body = json!({"name": "test", "scope": scope, "apps": apps}).to_string();
    let created = app.admin("POST", "/v1/tokens", body.as_bytes()).expect(201).json();
    let secret = created["token"].as_str().unwrap();
    (format!("Bearer {secret}"), format!("/v1/tokens/{}", created["id"]))
}

#[test]
fn every_admin_route_refuses_a_missing_revoked_or_out_of_scope_token() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    let (revoked, revocation) = token(&app, "admin", None);
    app.admin("DELETE", &revocation, b"").expect(204);
    let (stranger, _) = token(&app, "admin", Some(&["other"]));
    let scopes = ["read", "publish", "admin"];
    let for_all = scopes.map(|scope| token(&app, scope, None).0);
    let for_demo = scopes.map(|scope| token(&app, scope, Some(&["demo"])).0);
    let almost = format!("{}0", app.bearer());

    let document: Value = yaml_serde::from_str(include_str!("../../openapi.yaml")).unwrap();
    let mut routes = 0;
    for (pattern, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            if ["client", "monitoring"].contains(&operation["tags"][0].as_str().unwrap()) {
                continue;
            }
            println!("{method} {pattern}");
            let needed = &operation["security"][0]["token"][0];
            let needed = scopes.iter().position(|scope| needed == scope).expect("a stated scope");
            let path = pattern.replace("{app}", "demo");
            let path = path.split('/').map(|part| if part.starts_with('{') { "99" } else { part });
            let (method, path) = (method.to_uppercase(), path.collect::<Vec<_>>().join("/"));
            let ask = |bearer: &str| app.request(&method, &path, &[("authorization", bearer)], b"");

            let reply = app.request(&method, &path, &[], b"").refused(401, "needs a token");
            assert_eq!(reply.header("www-authenticate"), "Bearer");
            for wrong in [&revoked, &almost, "Bearer ", "Basic YQ=="] {
                ask(wrong).refused(401, "token");
            }
            for weak in &for_all[..needed] {
                ask(weak).refused(403, "scope");
            }
            if path != "/v1/apps" {
                ask(&stranger).refused(403, "app");
            }
            let enough = if pattern.contains("{app}") { &for_demo } else { &for_all };
            assert!(![401, 403].contains(&ask(&enough[needed]).status));
            routes += 1;
        }
    }
    assert!(routes >= 16, "only {routes} routes");
}

#[test]
fn a_secret_is_shown_once_and_revoked_on_every_server_at_once() {
    let app = TestApp::start("--workers 0");
    let replica = app.replica("--workers 0");
    let (bearer, revocation) = token(&app, "read", Some(&["b", "a", "b"]));
    let secret = bearer.strip_prefix("Bearer pwy_").unwrap();
    let ask = || replica.request("GET", "/v1/apps", &[("authorization", &bearer)], b"");
    ask().expect(200);
    app.admin("DELETE", &revocation, b"").expect(204);
    ask().refused(401, "revoked");
    app.admin("DELETE", &revocation, b"").expect(204);
    app.admin("DELETE", "/v1/tokens/99", b"").refused(404, "no token 99");

    let list = app.admin("GET", "/v1/tokens", b"").expect(200);
    let listed = &list.json()["items"][0];
    assert_eq!((&listed["apps"], &listed["revoked"]), (&json!(["a", "b"]), &json!(true)));
    assert!(!list.text().contains(secret) && !app.server.log().contains(secret));
    for file in ["catalog.db", "catalog.db-wal"] {
        let stored = std::fs::read(app.data(file)).unwrap_or_default();
        assert!(!String::from_utf8_lossy(&stored).contains(secret));
    }
    let no_apps = br#"{"name": "ci", "scope": "read", "apps": []}"#;
    app.admin("POST", "/v1/tokens", no_apps).refused(400, "apps is empty");
}

#[test]
fn the_app_list_pages_through_a_tokens_own_apps() {
    let app = TestApp::start("--workers 0");
    for name in ["a", "b", "c", "d", "e", "f"] {
        app.admin("PUT", &format!("/v1/apps/{name}/releases/1"), b"file").expect(201);
    }
    let (bearer, _) = token(&app, "read", Some(&["b", "e", "unborn"]));
    for (cursor, name, next) in [("", "b", json!("b")), ("&cursor=b", "e", Value::Null)] {
        let path = format!("/v1/apps?limit=1{cursor}");
        let page = app.request("GET", &path, &[("authorization", &bearer)], b"").json();
        assert_eq!((&page["items"][0]["name"], &page["next_cursor"]), (&json!(name), &next));
    }
}
