//! The two CrAU formats: in place, as streams, interrupted and signed.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};
use std::sync::LazyLock;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use patchway_client::wire::Sha256;

use crate::sandbox::Sandbox;

const BLOCK: usize = 4096;
const KEY: &str = include_str!("keys/test.pem");
const PUBLIC_KEY: &str = include_str!("keys/test.pub.pem");
const OTHER_PUBLIC_KEY: &str = include_str!("keys/other.pub.pem");
const FORMATS: [(&str, &str, &str); 2] =
    [("crau", "-o out", "out"), ("crau-in-place", "--in-place", "old")];

/// `old`, `new`, and a payload of several operations in each format, under the format's name.
fn images() -> Sandbox {
    static FILES: LazyLock<Vec<(String, Vec<u8>)>> = LazyLock::new(|| {
        let sandbox = Sandbox::new();
        let line = |number: u64| format!("{:031}\n", number.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let old: String = (0..(9 << 20) / 32).map(line).collect();
        let mut new = old.clone().into_bytes();
        new.rotate_left(1000 * BLOCK);
        new.iter_mut().step_by(3001).for_each(|byte| *byte = b'#');
        new.extend(b"a tail");
        sandbox.write("old", old.as_bytes());
        sandbox.write("new", &new);
        for (format, ..) in FORMATS {
            sandbox.succeeds(&format!("diff old new -o {format} --format {format} --effort fast"));
        }
        sandbox.names().into_iter().map(|name| (name.clone(), sandbox.read(&name))).collect()
    });
    let sandbox = Sandbox::new();
    FILES.iter().for_each(|(name, bytes)| sandbox.write(name, bytes));
    sandbox
}

/// Starts `patchway` and gives it `input`, with its standard input left open.
fn feed(sandbox: &Sandbox, arguments: &str, input: &[u8]) -> Child {
    let mut command = sandbox.command(arguments);
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(input).unwrap();
    child
}

/// Answers one request after another with `head` and `body`, and returns the requests.
pub fn serve(answers: Vec<(String, Vec<u8>)>) -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let server = thread::spawn(move || {
        let mut requests = String::new();
        for (head, body) in answers {
            let mut stream = BufReader::new(listener.accept().unwrap().0);
            while stream.read_line(&mut requests).unwrap() > 2 {}
            let head = format!("HTTP/1.1 {head}\r\nconnection: close\r\n\r\n");
            stream.get_mut().write_all(&[head.as_bytes(), &body].concat()).unwrap();
        }
        requests
    });
    (url, server)
}

/// An answer that promises all of `body`, and breaks off after `sent` bytes.
pub fn answer(body: &[u8], sent: usize) -> (String, Vec<u8>) {
    (format!("200 OK\r\ncontent-length: {}", body.len()), body[..sent].into())
}

#[track_caller]
fn assert_finished(sandbox: &Sandbox, result: &str) {
    assert!(sandbox.read(result) == sandbox.read("new"));
    assert!(!sandbox.names().iter().any(|name| name.starts_with('.')), "{:?}", sandbox.names());
}

#[test]
fn in_place_changes_the_image_itself_and_only_the_right_one() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o payload --format crau-in-place");
    sandbox.succeeds("diff old new -o other --format crau --partition vendor");
    assert!(sandbox.read("other").windows(6).any(|name| name == b"vendor"));
    let (old, payload) = (sandbox.read("old"), sandbox.read("payload"));
    sandbox.write("wrong", &old[1..]);
    sandbox.write("cut", &payload[..payload.len() - 1]);
    sandbox.fails("apply wrong payload --in-place", 1, "wrong old file");
    sandbox.fails("apply old cut --in-place", 1, "truncated");
    sandbox.fails("apply old other --in-place", 1, "only a crau-in-place payload");
    sandbox.fails("apply old payload --in-place -o out", 2, "cannot be used with");
    sandbox.fails("diff old new -o patch --partition vendor", 2, "names no partition");
    assert!(sandbox.read("old") == old && sandbox.read("wrong") == old[1..]);

    sandbox.succeeds("apply old payload -o out");
    assert_finished(&sandbox, "out");
    std::fs::hard_link(sandbox.path("old"), sandbox.path("link")).unwrap();
    for _ in 0..2 {
        sandbox.succeeds("apply old payload --in-place");
        assert_finished(&sandbox, "link");
    }
}

#[test]
fn a_killed_apply_is_finished_by_the_next() {
    for (format, flags, result) in FORMATS {
        let sandbox = images();
        let (old, payload) = (sandbox.read("old"), sandbox.read(format));
        let arguments = format!("apply old - {flags}");
        let mut child = feed(&sandbox, &arguments, &payload[..payload.len() - 1]);
        let journal = sandbox.path(&format!(".{result}.patchway-resume/journal"));
        while !journal.exists() || (result == "old" && sandbox.read("old")[..old.len()] == old) {
            assert!(child.try_wait().unwrap().is_none(), "{format} ended by itself");
            thread::sleep(Duration::from_millis(5));
        }
        sandbox.fails(&format!("apply old {format} {flags}"), 1, "another update");
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(!sandbox.path("out").exists());

        assert!(feed(&sandbox, &arguments, &payload).wait().unwrap().success());
        assert_finished(&sandbox, result);
    }
}

#[test]
fn only_a_stream_that_stops_short_leaves_a_draft() {
    let sandbox = images();
    let payload = sandbox.read("crau");
    sandbox.write("cut", &payload[..payload.len() - 1]);
    sandbox.fails("apply old cut -o out", 1, "truncated");
    let status = feed(&sandbox, "apply old - -o out", &sandbox.read("cut")).wait().unwrap();
    assert!(status.code() == Some(1) && !sandbox.path("out").exists());
    assert!(sandbox.path(".out.patchway-resume/draft").exists());
    sandbox.succeeds("apply old crau -o out");
    assert_finished(&sandbox, "out");
}

#[test]
fn a_url_is_streamed_across_broken_connections() {
    for (format, flags, result) in FORMATS {
        let sandbox = images();
        let payload = sandbox.read(format);
        let (len, half) = (payload.len(), payload.len() / 2);
        let rest = format!("206 Partial Content\r\ncontent-range: bytes {half}-{}/{len}", len - 1);
        let (url, server) = serve(vec![
            ("404 Not Found".into(), Vec::new()),
            answer(&payload, 100),
            answer(&payload, half),
            (rest, payload[half..].into()),
        ]);
        sandbox.fails(&format!("apply old {url}/payload {flags}"), 1, "404");
        sandbox.succeeds(&format!("apply old {url}/payload {flags}"));
        assert_finished(&sandbox, result);
        assert!(server.join().unwrap().contains(&format!("bytes={half}-")));
    }
}

#[test]
fn a_sign_in_page_ends_a_streamed_update_and_leaves_its_journal_private() {
    for (format, flag) in [("crau", ""), ("crau-in-place", " --in-place")] {
        let sandbox = images();
        let payload = sandbox.read(format);
        let page = ("200 OK\r\ncontent-type: text/html".into(), b"<p>Sign in".to_vec());
        let (url, _server) =
            serve(vec![plan(&sandbox, format), answer(&payload, payload.len() - 1), page]);
        let update = sandbox.command(&format!("update app old --server {url}{flag}")).output();
        let message = String::from_utf8(update.unwrap().stderr).unwrap();
        assert!(message.contains("sign in to the network"), "{message}");
        for name in ["journal"].into_iter().chain((format != "crau").then_some("origin")) {
            let kept = sandbox.path(&format!(".old.patchway-resume/{name}")).metadata().unwrap();
            assert!(kept.len() > 0 && kept.permissions().mode() & 0o77 == 0, "{format} {name}");
        }
    }
}

#[test]
fn a_journal_in_a_state_folder_takes_the_longest_name() {
    let (sandbox, name) = (Sandbox::new(), "n".repeat(255));
    sandbox.succeeds("diff old new -o payload --format crau-in-place");
    sandbox.write(&name, &sandbox.read("old"));
    std::fs::create_dir(sandbox.path("state")).unwrap();
    sandbox.succeeds(&format!("apply {name} payload --in-place --state-dir state"));
    assert_finished(&sandbox, &name);
    assert_eq!(sandbox.path("state").read_dir().unwrap().count(), 0);
}

#[test]
fn other_formats_come_from_standard_input_too() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch --format bsdiff");
    assert!(feed(&sandbox, "apply old - -o out", &sandbox.read("patch")).wait().unwrap().success());
    assert_finished(&sandbox, "out");
}

#[test]
fn a_public_key_admits_only_what_was_signed_for_it() {
    for (format, flags, result) in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.write("key", KEY.as_bytes());
        sandbox.write("other", OTHER_PUBLIC_KEY.as_bytes());
        let from_windows = format!("\u{feff}Our key:\r\n{}", PUBLIC_KEY.replace('\n', " \r\n"));
        let utf16: Vec<_> = from_windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        sandbox.write("public", &utf16);
        sandbox.succeeds(&format!("diff old new -o signed --format {format} --signing-key key"));
        sandbox.succeeds(&format!("diff old new -o bare --format {format}"));
        sandbox.succeeds("diff old new -o patch --format bsdiff");

        let old = sandbox.read("old");
        sandbox.fails(&format!("apply old signed {flags} --public-key other"), 1, "sign");
        sandbox.fails(&format!("apply old bare {flags} --public-key public"), 1, "sign");
        sandbox.fails(&format!("apply old signed {flags} --public-key new"), 1, "the key new");
        sandbox.fails("apply old patch -o out --public-key public", 1, "never signed");
        sandbox.fails("diff old new -o patch --signing-key key", 2, "cannot be signed");
        assert!(sandbox.read("old") == old);
        sandbox.succeeds(&format!("apply old signed {flags} --public-key public"));
        assert_finished(&sandbox, result);
    }
}

/// A plan whose only option is the payload in the file named `format`.
pub fn plan(sandbox: &Sandbox, format: &str) -> (String, Vec<u8>) {
    let [old, new, payload] = ["old", "new", format].map(|name| sandbox.read(name));
    let plan = serde_json::json!({
        "status": "update",
        "target": {"version": "2", "sha256": Sha256::of(&new), "size": new.len()},
        "options": [{"format": format, "encoding": "none", "url": "/payload",
            "from_sha256": Sha256::of(&old), "sha256": Sha256::of(&payload), "size": payload.len()}],
        "pending": false,
    })
    .to_string();
    answer(plan.as_bytes(), plan.len())
}

#[test]
fn update_takes_either_payload() {
    let sandbox = Sandbox::new();
    for (format, flag) in [("crau", ""), ("crau-in-place", ""), ("crau-in-place", " --in-place")] {
        sandbox.succeeds(&format!("diff old new -o {format} --format {format}"));
        sandbox.write("mine", &sandbox.read("old"));
        let payload = sandbox.read(format);
        let (url, _server) = serve(vec![plan(&sandbox, format), answer(&payload, payload.len())]);
        let said = sandbox.succeeds(&format!("update app mine --server {url}{flag}"));
        assert!(said.contains(&format!("with a {format} patch")), "{said}");
        assert_finished(&sandbox, "mine");
    }
}

#[test]
fn update_finishes_the_payload_that_it_began_before_it_asks_again() {
    let sandbox = images();
    let [old, new, payload] = ["old", "new", "crau-in-place"].map(|name| sandbox.read(name));
    let plan = plan(&sandbox, "crau-in-place");
    let mut answers = vec![plan.clone(), answer(&payload, payload.len() - 1)];
    answers.push(("503 Unavailable\r\nretry-after: 600".into(), Vec::new()));
    // Once for its manifest, and once for the rest.
    answers.extend([answer(&payload, payload.len()), answer(&payload, payload.len()), plan]);
    let (url, _server) = serve(answers);

    let arguments = format!("update app old --in-place --no-report --server {url}");
    assert_eq!(sandbox.command(&arguments).output().unwrap().status.code(), Some(1));
    assert!(sandbox.read("old") != old && sandbox.read("old") != new);
    assert!(sandbox.succeeds(&arguments).contains("with a crau-in-place patch"));
    assert_finished(&sandbox, "old");
}
