//! What a proxy or a cache in front of the server is told, and what it may do to a request.

use std::io::Write;

use patchway_client::wire::Sha256;
use serde_json::json;

use crate::deploy::read;
use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually};

#[test]
fn only_a_public_blob_may_be_kept_and_only_a_public_plan_revalidated() {
    let (app, files) = (TestApp::start("--workers 0"), versions(2));
    app.publish_all(&files);
    let spec: serde_json::Value = yaml_serde::from_str(&read("openapi.yaml")).unwrap();
    let routes = spec["paths"].as_object().unwrap().keys().map(String::as_str);
    for route in routes.chain(["/", "/console/apps/{app}", "/console/console.js", "/nowhere"]) {
        let values = [("app", "demo"), ("channel", "stable"), ("from", "1"), ("to", "2")];
        let path = values.iter().fold(route.to_owned(), |path, (name, value)| {
            path.replace(&format!("{{{name}}}"), value)
        });
        let path = path.replace("{sha256}", &Sha256::of(&files[0]).to_string());
        let path = path.replace("{version}", "9").replace("{id}", "9");
        for method in ["GET", "POST"] {
            let expected = match (method, route.rsplit_once("{app}").map_or(route, |it| it.1)) {
                ("GET", "/v1/blobs/{sha256}") => "public, max-age=31536000, immutable",
                ("GET", "/update" | "/patches/{from}/{to}") => "no-cache, max-age=0",
                _ => "private, no-store",
            };
            let reply = app.admin(method, &path, b"");
            assert_eq!(reply.header("cache-control"), expected, "{method} {path}");
        }
    }
}

#[test]
fn the_redirect_to_a_patch_keeps_the_prefix_and_a_plan_leaves_it_to_the_client() {
    let app = TestApp::start("");
    app.publish_all(&versions(2));
    let url = app.final_plan("from=1").options.remove(0).url;
    let get = |path, prefix| app.request("GET", path, &[("x-forwarded-prefix", prefix)], b"");
    let patch = "/v1/apps/demo/patches/1/2";
    assert_eq!(get(patch, "/a/b/").expect(307).header("location"), format!("/a/b{url}"));
    assert_eq!(app.get(patch).expect(307).header("location"), url);
    assert_eq!(get("/v1/apps/demo/update?from=1", "/a").json()["options"][0]["url"], url);
    get(patch, "/a\"").refused(400, "X-Forwarded-Prefix");
}

#[test]
fn an_upload_is_finished_without_its_connection_and_any_server_tells_how() {
    let (app, files) = (TestApp::start("--workers 0"), versions(2));
    let other = app.replica("--workers 0");
    app.put("1", &files[0]).expect(201);
    let state = |id| other.admin("GET", &format!("/v1/apps/demo/uploads/{id}"), b"");
    let wait_for = |id, wanted| {
        eventually(wanted, || Some(state(id).json()).filter(|state| state["state"] == wanted))
    };
    let begin = |id| {
        let length = files[1].len();
        app.begin_upload("2", &format!("Patchway-Upload-Id: {id}\r\nContent-Length: {length}"))
    };
    state("first").refused(404, "send it again");

    let mut upload = begin("first");
    wait_for("first", "pending");
    upload.write_all(&files[1]).unwrap();
    drop(upload);
    let done = wait_for("first", "done");
    assert_eq!(json!([done["created"], done["release"]["version"]]), json!([true, "2"]));
    assert_eq!(app.plan("").target.sha256, Sha256::of(&files[1]));
    assert_eq!(app.list("patches").len(), 1);

    begin("second").write_all(&files[0]).unwrap();
    assert_eq!(wait_for("second", "failed")["problem"]["status"], 409);
    other.get("/v1/apps/demo/uploads/first").expect(401);
    other.admin("GET", "/v1/apps/another/uploads/first", b"").expect(404);
}
