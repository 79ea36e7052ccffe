//! Outages, sign-in pages, and what may be sent twice.

use std::io::Read;
use std::time::Duration;

use patchway_client::wire::{NewToken, Rollback, Scope, Sha256};
use patchway_client::{ChannelId, Error, Format, HttpStream, Roots, UpdateOptions};
use patchway_delta::DiffOptions;
use serde_json::json;

use crate::mock::{Mock, answer, cut, json, ok, rest};
use crate::update::Device;

const HTML: &str = "content-type: text/html; charset=utf-8\r\n";
/// The connection closes without an answer.
const SILENCE: Vec<u8> = Vec::new();

fn page(len: usize) -> Vec<u8> {
    let mut page = b"\n<!DOCTYPE html><p>Sign in".to_vec();
    page.resize(len, b' ');
    page
}

/// What portals answer to a request for the rest of a file of `size` bytes.
fn portals(device: &Device, size: usize) -> Vec<Vec<Vec<u8>>> {
    let forbidden = answer(403, HTML, &page(50));
    let range = format!("{HTML}content-range: bytes 5000-8999/9000\r\n");
    vec![
        vec![answer(200, HTML, &page(50))],
        vec![answer(200, HTML, &page(size))],
        vec![answer(200, HTML, &page(2 * size))],
        vec![answer(200, "", &page(size))],
        vec![answer(200, "", b"Please sign in")],
        vec![answer(200, "refresh: 0; url=/login\r\n", b"")],
        vec![[b"HTTP/1.0 200 OK\r\n\r\n", &page(9000)[..]].concat()],
        vec![answer(302, "location: login?from=x\r\n", b""), answer(200, HTML, &page(50))],
        vec![b"HTTP/1.0 200 OK\r\ncontent-type: text/plain\r\n\r\nPlease sign in".into()],
        vec![b"HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n{\"captive\": 1}".into()],
        vec![answer(200, "content-type: image/gif\r\n", b"GIF89a\x01\0")],
        vec![answer(204, "", b"")],
        vec![answer(511, "", b"")],
        vec![forbidden.clone(), forbidden.clone()],
        vec![forbidden.clone(), device.offer(&[]), forbidden],
        vec![answer(416, HTML, b""), answer(200, HTML, &page(50))],
        vec![answer(206, &range, &page(9000)[5000..]), answer(200, HTML, &page(9000))],
    ]
}

#[test]
fn a_sign_in_page_neither_wipes_nor_pollutes_a_download() {
    let device = Device::new();
    let new = &device.new;
    device.interrupt(new, 5000);
    for portal in portals(&device, new.len()) {
        let result = device.update(&Mock::start([vec![device.offer(&[])], portal].concat()));
        assert!(matches!(result, Err(Error::Intercepted { .. })), "{result:?}");
    }
    let at_the_plan = device.update(&Mock::start([answer(200, HTML, &page(50))]));
    assert!(matches!(at_the_plan, Err(Error::Intercepted { .. })));

    let mock = Mock::start([device.offer(&[]), rest(new, 5000)]);
    assert_eq!(device.update(&mock).unwrap().downloaded, new.len() as u64 - 5000);
    device.assert_holds_only(new);
}

#[test]
fn a_stream_yields_no_byte_of_a_sign_in_page() {
    let device = Device::new();
    let mock = Mock::start([cut(&device.new, 5000), answer(200, HTML, &page(device.new.len()))]);
    let mut read = Vec::new();
    let error = HttpStream::new(&mock.url, &Roots::default()).read_to_end(&mut read).unwrap_err();
    assert!(error.to_string().contains("sign in") && read == device.new[..5000], "{error}");
}

#[test]
fn a_release_that_is_a_web_page_or_is_labelled_as_one_still_arrives() {
    for new in [page(3000), Device::new().new] {
        let mut device = Device::new();
        device.new = new;
        device.update(&Mock::start([device.offer(&[]), answer(200, HTML, &device.new)])).unwrap();
        device.assert_holds_only(&device.new);
    }
}

#[test]
fn an_outage_or_a_portal_ends_the_run_and_the_next_finishes_the_patch() {
    let pages = [200, 404, 502].map(|status| answer(status, HTML, &page(50)));
    for outage in [SILENCE, answer(403, "", b"Sign in")].into_iter().chain(pages) {
        let device = Device::new();
        let patch = device.patch_to(&device.new);
        let script = [vec![device.offer(&[&patch]), cut(&patch, 50)], vec![outage; 20]].concat();
        let mock = Mock::start(script).with_patience(Duration::from_millis(200));
        device.update(&mock).unwrap_err();
        assert!(mock.requests().iter().all(|request| request.target() != "/full"));

        let mock = Mock::start([device.offer(&[&patch]), rest(&patch, 50)]);
        assert_eq!(device.update(&mock).unwrap().downloaded, patch.len() as u64 - 50);
    }
}

#[test]
fn a_patch_of_the_wrong_size_or_no_longer_offered_gives_way_to_the_full_file() {
    let patch = Device::new().patch_to(&Device::new().new);
    let refused = |answer: Vec<u8>| vec![answer.clone(), Device::new().offer(&[&patch]), answer];
    for fault in [
        vec![ok(&patch[..60])],
        vec![answer(403, "", b""), Device::new().offer(&[])],
        refused(answer(403, "", b"<Error><Code>AccessDenied</Code></Error>")),
        refused(answer(404, HTML, &page(50))),
    ] {
        let device = Device::new();
        let script = [vec![device.offer(&[&patch])], fault, vec![ok(&device.new)]].concat();
        assert!(device.update(&Mock::start(script)).unwrap().used[0].is_full());
    }
}

#[test]
fn an_interrupted_payload_goes_on_from_a_fresh_url_without_what_it_has_applied() {
    for format in [Format::Crau, Format::CrauInPlace] {
        let mut device = Device::new();
        let noise = (0..400_000u32).flat_map(|i| *Sha256::of(&i.to_be_bytes()).as_bytes());
        device.new = noise.collect();
        let mut payload = Vec::new();
        patchway_delta::diff(&device.old, &device.new, &mut payload, &DiffOptions::new(format))
            .unwrap();
        let mut plan = device.plan(&[&payload]);
        plan.options[0].format = format.name().into();
        let mut options = UpdateOptions::default();
        (options.in_place, options.no_report) = (format == Format::CrauInPlace, true);
        let update = |script: &[Vec<u8>]| {
            let mock = Mock::start(script).with_patience(Duration::ZERO);
            (mock.client.update(&"app".parse().unwrap(), &device.path, &options), mock.requests())
        };
        let (offer, sent) = (json(200, &plan), payload.len() * 9 / 10);
        update(&[offer.clone(), cut(&payload, sent)]).0.unwrap_err();

        // An image that is half updated is finished before a plan is asked for.
        let first = (!options.in_place).then(|| offer.clone());
        let expired = answer(400, "", b"ExpiredToken");
        let rest = [expired, offer.clone(), ok(&payload), ok(&payload), offer];
        let (outcome, requests) = update(&Vec::from_iter(first.into_iter().chain(rest)));
        outcome.unwrap();
        device.assert_holds_only(&device.new);
        let range = requests.iter().find_map(|request| request.header("range")).unwrap();
        let start: usize = range.trim_matches(|it: char| !it.is_ascii_digit()).parse().unwrap();
        assert!((sent / 2..=sent).contains(&start), "{format}: {range}");
    }
}

#[test]
fn a_check_and_an_admin_call_outlast_an_outage() {
    let device = Device::new();
    let plan = device.offer(&[]);
    let broken = plan[..plan.len() - 9].to_vec();
    device.update(&Mock::start([SILENCE, broken, plan, ok(&device.new)])).unwrap();

    let list = json(200, &json!({"items": [], "next_cursor": null}));
    assert_eq!(Mock::start([answer(502, "", b""), SILENCE, list]).client.tokens().unwrap(), []);
}

#[test]
fn a_call_that_must_not_be_done_twice_is_repeated_only_if_it_was_turned_away() {
    let (app, platform, name) = ("app".parse().unwrap(), Default::default(), Default::default());
    let channel = ChannelId { app: &app, platform: &platform, name: &name };
    let token = NewToken { name: "ci".parse().unwrap(), scope: Scope::Read, apps: None };
    for lost in [SILENCE, answer(504, "", b"")] {
        let mock = Mock::start([answer(429, "retry-after: 0\r\n", b""), lost.clone(), lost]);
        let errors = [
            mock.client.create_token(&token).unwrap_err(),
            mock.client.roll_back(channel, &Rollback::default()).unwrap_err(),
        ];
        assert!(
            errors.iter().all(|it| it.to_string().contains("may have been done")),
            "{errors:?}"
        );
        assert_eq!(mock.requests().len(), 3);
    }
}

#[test]
fn a_patch_that_is_being_built_is_awaited_or_named() {
    let building = |wait| answer(202, &format!("retry-after: {wait}\r\n"), b"");
    let redirect = answer(307, "location: ../../../../blobs/hash\r\n", b"");
    let mock = Mock::start([building(0), redirect, ok(b"\0patch"), building(600)]);
    let url = format!("{}/prefix/v1/apps/app/patches/1/2", mock.url);
    let read = || std::io::read_to_string(HttpStream::new(&url, &Roots::default()));
    assert_eq!(read().unwrap(), "\0patch");
    assert_eq!(mock.requests()[2].target(), "/prefix/v1/blobs/hash");
    assert!(read().unwrap_err().to_string().contains("still being built"));
}
