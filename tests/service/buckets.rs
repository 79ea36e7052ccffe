//! What only a bucket, or only PostgreSQL, does.

use patchway_client::wire::Sha256;

use crate::support::fixtures::{noise, versions};
use crate::support::{Backend, POSTGRES, PREFIX, TestApp, request, variable};

fn start(flags: &str) -> TestApp {
    TestApp::on(Backend::remote(&variable(POSTGRES)), flags)
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_large_upload_goes_in_parts_to_its_place_under_the_prefix() {
    let (app, file) = (start("--workers 0"), noise(1, (16 << 20) + 1));
    app.put("1", &file).expect(201);
    let sha256 = Sha256::of(&file);
    assert!(app.get(&format!("/v1/blobs/{sha256}")).expect(200).body == file);

    let listing = app.backend.remote.as_ref().unwrap().bucket_url("?list-type=2");
    let listing = request("GET", &listing, &[], b"").expect(200).text();
    let field = |name: &str| listing.split(&format!("<{name}>")).nth(1)?.split('<').next();
    assert_eq!(field("KeyCount"), Some("1"));
    assert_eq!(field("Key").unwrap(), format!("{PREFIX}/blobs/{sha256:.2}/{sha256}"));
    // S3 ends the tag of such an object with the number of its parts.
    assert!(field("ETag").unwrap().contains("-3"), "{listing}");
    assert!(!app.data("blobs").exists() && !app.data("catalog.db").exists());
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_download_is_redirected_to_a_presigned_url_that_takes_ranges() {
    let (app, files) = (start("--presign 5m"), versions(2));
    app.publish_all(&files);
    let (full, range) =
        (app.final_plan("from=1").options.pop().unwrap().url, [("range", "bytes=10-19")]);
    let redirect = app.request("GET", &full, &range, b"").expect(307);
    let location = redirect.header("location");
    assert!(location.contains("X-Amz-Expires=300") && location.contains("X-Amz-Signature="));
    assert!(!redirect.header("cache-control").contains("immutable"));
    assert_eq!(request("GET", location, &range, b"").expect(206).body, files[1][10..20]);
    // The signature is for GET alone.
    app.request("HEAD", &full, &[], b"").expect(200);

    let device = app.home.path().join("device");
    std::fs::write(&device, &files[0]).unwrap();
    let update = format!("update demo device --server http://{}", app.address);
    let output = app.command(&update).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(std::fs::read(device).unwrap() == files[1]);
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_missing_bucket_or_a_wrong_password_stops_the_start() {
    let app = start("--workers 0");
    let mut postgres = app.backend.remote.as_ref().unwrap().postgres.clone();
    postgres.set_password(Some("hunter2")).unwrap();
    for (flags, cause) in [
        ("--store-url s3://missing".into(), "cannot reach the store s3://missing"),
        ("--presign 8days".into(), "7 days"),
        (format!("--database-url {postgres}"), "password authentication failed"),
    ] {
        let output = app.command(&format!("serve --listen 127.0.0.1:0 {flags}")).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && error.contains(cause), "{error}");
        assert!(!error.contains("hunter2"));
    }
}
