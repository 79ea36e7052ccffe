//! The settings that say where the catalog and the blobs are.

use crate::support::faults::lasting_port;
use crate::support::{Process, command};

/// The last line of a worker that refuses to start. Nothing that it prints holds the password.
#[track_caller]
fn refusal(flags: &str, environment: &[(&str, &str)]) -> String {
    let home = tempfile::tempdir().unwrap();
    let mut server = command(home.path(), &format!("serve --listen 127.0.0.1:0 {flags}"));
    let output = server.envs(environment.iter().copied()).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && !error.contains("hunter2"), "{error}");
    error.lines().last().unwrap().into()
}

#[test]
fn a_bad_location_is_a_clear_error_that_keeps_the_password_secret() {
    let closed = format!("127.0.0.1:{}", lasting_port());
    for (flags, cause) in [
        ("--database-url mysql://me:hunter2@CLOSED/db", "must look like postgres://"),
        ("--database-url postgres://me:hunter2/x@CLOSED/db", "percent-encode"),
        ("--database-url postgres://CLOSED/hunter2@CLOSED/db", "percent-encode"),
        ("--database-url postgres://CLOSED/db?sslpassword=hunter2", "not supported: sslpassword"),
        ("--database-url postgres://me:hunter2@CLOSED/db", "connect to PostgreSQL at 127.0.0.1"),
        ("--database-url postgres://CLOSED/db?password=hunter2", "that it is running"),
        ("--database-url postgres://CLOSED/db?password=x&hunter2", "unknown option"),
        ("--database-url postgres://CLOSED?hunter2=@CLOSED/db", "unknown option"),
        ("--database-url postgres://CLOSED/db?pwd=hunter2", "unknown option, pwd"),
        ("--database-url postgres://CLOSED/db&password=hunter2", "put ? before"),
        ("--database-url postgres://CLOSED/db?user=me?password=hunter2", "put & between"),
        ("--database-url postgres://CLOSED/db?sslmod=verify-full", "unknown option, sslmod"),
        ("--database-url postgres://CLOSED/db?sslmode=hunter2", "must be disable,"),
        ("--database-url postgres://me%3Ahunter2@CLOSED/db", "do not encode the colon"),
        ("--database-url postgres://CLOSED/db;password%3Dhunter2", "put ? before"),
        ("--database-url postgres://CLOSED/me:hunter2%40host", "percent-encode"),
        ("--database-url postgres://CLOSED/db?sslcert=gone&sslkey=hunter2", "cannot read sslkey"),
        ("--database-url postgres://CLOSED/db?sslcertmode=require", "not supported"),
        ("--database-url sqlite://me:hunter2@CLOSED/db", "takes no password"),
        ("--database-url sqlite::memory:", "would be lost"),
        ("--database-url sqlite:no/such/folder.db", "cannot open"),
        ("--store-url blobs", "must look like s3://"),
        ("--store-url ftp://me:hunter2@CLOSED", "keys go in the environment"),
        ("--store-url ftp://me:/hunter2@CLOSED", "keys go in the environment"),
        ("--data-dir /dev/null/data", "give --data-dir a folder"),
        ("--store-url file://relative/folder", "must look like s3://"),
        ("--presign 5m", "a folder cannot presign"),
        ("--cdn-url https://me:hunter2@CLOSED", "without a password"),
    ] {
        let error = refusal(&flags.replace("CLOSED", &closed), &[]);
        assert!(error.contains(cause), "{flags}: {error}");
    }
}

#[test]
fn each_cloud_takes_its_endpoint_and_keys_from_the_environment() {
    let endpoint = format!("http://127.0.0.1:{}", lasting_port());
    let google = serde_json::json!({
        "gcs_base_url": endpoint, "disable_oauth": true,
        "client_email": "", "private_key": "", "private_key_id": "",
    });
    let google = google.to_string();
    let environment = [
        ("AWS_ENDPOINT", &*endpoint),
        ("AWS_ALLOW_HTTP", "true"),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "hunter2"),
        ("GOOGLE_SERVICE_ACCOUNT_KEY", &google),
        ("GOOGLE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ENDPOINT", &endpoint),
        ("AZURE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ACCOUNT_NAME", "test"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "hunter2A"),
    ];
    for url in ["s3://bucket/prefix", "gs://bucket/prefix", "az://container/prefix"] {
        let error = refusal(&format!("--store-url {url}"), &environment);
        let expected =
            [&*format!("cannot reach the store {url}"), &endpoint, "refused"].map(String::from);
        assert!(expected.iter().all(|part| error.contains(part)), "{error}");
    }
}

#[test]
fn a_secret_in_the_wrong_place_in_the_environment_is_not_shown() {
    let closed = format!("127.0.0.1:{}", lasting_port());
    let [endpoint, with_password] =
        ["", "me:hunter2@"].map(|user| format!("http://{user}{closed}"));
    let s3 = [
        ("AWS_ENDPOINT", &*endpoint),
        ("AWS_ALLOW_HTTP", "true"),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
    ];
    for (slip, cause) in [
        (("AWS_ENDPOINT", &*with_password), "cannot reach the store"),
        (("AWS_ENDPOINT", &with_password["http://".len()..]), "AWS_ENDPOINT must be a URL"),
        (("AWS_ALLOW_HTTP", "false"), "set AWS_ALLOW_HTTP"),
        (("AWS_SESSION_TOKEN", "hunter2\n"), "AWS_SESSION_TOKEN has a line break"),
    ] {
        let error = refusal("--store-url s3://bucket", &[&s3[..], &[slip]].concat());
        assert!(error.contains(cause), "{error}");
    }
    let key = [
        ("GOOGLE_SERVICE_ACCOUNT", r#"{"private_key": "hunter2"}"#),
        ("GOOGLE_BASE_URL", &endpoint),
    ];
    assert!(refusal("--store-url gs://bucket", &key).contains("cannot use the store"));

    let database = format!("--database-url postgres://me@{closed}/db");
    assert!(refusal(&database, &[("PGSSLMODE", "verify_full")]).contains("PGSSLMODE must be"));
    let passwords = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&passwords, "hunter2\n").unwrap();
    refusal(&database, &[("PGPASSFILE", passwords.path().to_str().unwrap())]);
}

#[test]
fn the_help_does_not_show_a_password() {
    let home = tempfile::tempdir().unwrap();
    let mut help = command(home.path(), "serve --help");
    let help = help.env("PATCHWAY_DATABASE_URL", "postgres://me:hunter2@127.0.0.1/db").output();
    let help = String::from_utf8(help.unwrap().stdout).unwrap();
    assert!(help.contains("PATCHWAY_DATABASE_URL") && !help.contains("hunter2"));
}

#[test]
fn empty_variables_mean_the_data_folder() {
    let home = tempfile::tempdir().unwrap();
    let empty =
        ["PATCHWAY_DATABASE_URL", "PATCHWAY_STORE_URL", "PATCHWAY_CDN_URL"].map(|name| (name, ""));
    Process::start(command(home.path(), "worker").envs(empty)).wait_for("waiting for jobs");
    let data = home.path().join("patchway-data");
    assert!(data.join("catalog.db").is_file() && data.join("blobs").is_dir());
}
