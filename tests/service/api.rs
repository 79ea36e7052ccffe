//! What holds for every route: problems, paging, and the OpenAPI document.

use serde_json::Value;

use crate::support::TestApp;
use crate::support::fixtures::versions;

#[test]
fn malformed_requests_get_a_problem_that_names_the_cause() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    for (path, status, cause) in [
        ("/nowhere", 404, "no route"),
        ("/v1/blobs/abc", 400, "64 hexadecimal digits"),
        ("/v1/apps/demo/update?from_sha256=xyz", 400, "64 hexadecimal digits"),
        ("/v1/apps/demo/update?channel=a/b", 400, "'/'"),
        ("/v1/apps/other/update", 404, "other has no release"),
        ("/v1/apps/demo/update?to=9", 404, "no release 9"),
        ("/v1/apps/demo/patches/0/2", 404, "no release 0"),
        ("/v1/apps/demo/patches/1/2?format=rsync", 400, "rsync"),
        ("/v1/apps/demo/patches/2/2", 422, "same file"),
        ("/v1/apps/demo/releases/1", 405, "GET"),
        ("/v1/apps/other/releases", 404, "no app other"),
        ("/v1/apps/demo/releases?cursor=x", 400, "cursor"),
        ("/v1/apps/demo/releases?limit=-1", 400, "limit"),
    ] {
        app.admin("GET", path, b"").refused(status, cause);
    }
    app.admin("POST", "/v1/apps/demo/patches", b"{").refused(400, "JSON");
    app.build("1", "2", &["rsync"]).refused(400, "rsync");
}

#[test]
fn lists_are_paged() {
    let app = TestApp::start("--workers 0 --bases 1");
    let files = versions(5);
    app.publish_all(&files);
    for name in ["zebra", "ant"] {
        app.admin("PUT", &format!("/v1/apps/{name}/releases/1"), b"file").expect(201);
    }
    let walk = |path: &str, field: &str| {
        let (mut seen, mut cursor) = (Vec::<Value>::new(), String::new());
        loop {
            let page = app.admin("GET", &format!("{path}?limit=2{cursor}"), b"").expect(200).json();
            let items = page["items"].as_array().unwrap();
            assert!((1..=2).contains(&items.len()));
            seen.extend(items.iter().map(|item| item[field].clone()));
            let Some(next) = page["next_cursor"].as_str() else { return seen };
            cursor = format!("&cursor={next}");
        }
    };
    assert_eq!(walk("/v1/apps", "name"), ["ant", "demo", "zebra"]);
    assert_eq!(walk("/v1/apps/demo/releases", "version"), ["5", "4", "3", "2", "1"]);
    assert_eq!(
        walk("/v1/apps/demo/patches", "to_sha256"),
        walk("/v1/apps/demo/releases", "sha256")[..4]
    );
}

#[test]
fn openapi_yaml_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.yaml");
    let served = TestApp::start("--workers 0").get("/openapi.yaml").expect(200).text();
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(path, &served).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == served,
        "openapi.yaml is stale: run `UPDATE_OPENAPI=1 cargo test --test service openapi`"
    );
    for reference in served.split("#/components/schemas/").skip(1) {
        let name = reference.split('\'').next().unwrap();
        assert!(served.contains(&format!("\n    {name}:\n")), "{name} has no schema");
    }
}
