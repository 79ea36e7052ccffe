use patchway_client::wire::{FailedDownload, Plan, PlanOption, Report, Sha256, Stage, Step};
use patchway_client::{Error, Format, Outcome, PatchError, Result, UpdateOptions};
use patchway_delta::DiffOptions;

use crate::mock::{Mock, answer, cut, json, ok, rest};
use crate::update::Device;

fn update(device: &Device, mock: &Mock) -> Result<Outcome> {
    let client = mock.client.clone().with_token("secret")?;
    client.update(&"app".parse().unwrap(), &device.path, &UpdateOptions::default())
}

fn report(mock: &Mock) -> Report {
    serde_json::from_slice(&mock.requests().last().unwrap().body).unwrap()
}

pub fn step(old: &[u8], new: &[u8]) -> (Step, Vec<u8>) {
    let mut bytes = Vec::new();
    patchway_delta::diff(old, new, &mut bytes, &DiffOptions::new(Format::Bsdiff)).unwrap();
    let patch = PlanOption {
        format: "bsdiff".into(),
        encoding: "none".into(),
        from_sha256: Some(Sha256::of(old)),
        url: "/step".into(),
        sha256: Sha256::of(&bytes),
        size: bytes.len() as u64,
    };
    (Step { patch, to_sha256: Sha256::of(new), to_size: new.len() as u64 }, bytes)
}

#[test]
fn a_chain_that_goes_astray_is_reported_and_gives_way_to_the_full_file() {
    let device = Device::new();
    let between = &device.old[7..];
    let (first, patch) = step(&device.old, between);
    let (mut second, astray) = step(between, &device.new[1..]);
    second.to_sha256 = Sha256::of(&device.new);
    let plan = Plan { chain: vec![first, second], ..device.plan(&[]) };
    let mock = Mock::start([json(200, &plan), ok(&patch), ok(&astray), ok(&device.new), ok(b"")]);
    assert!(update(&device, &mock).unwrap().used[0].is_full());
    device.assert_holds_only(&device.new);
    let failures = vec![FailedDownload { sha256: Sha256::of(&astray), stage: Stage::Apply }];
    assert_eq!(report(&mock), Report { to_sha256: plan.target.sha256, updated: true, failures });
}

#[test]
fn a_patch_that_this_build_does_not_support_is_reported() {
    let (device, mut patch) = (Device::new(), Vec::new());
    let options = DiffOptions::new(Format::Native);
    patchway_delta::diff(&device.old, &device.new, &mut patch, &options).unwrap();
    // The revision follows the magic.
    patch[4] = 99;
    let mock = Mock::start([device.offer(&[&patch]), ok(&patch), ok(&device.new), ok(b"")]);
    let error = update(&device, &mock).unwrap().failures.remove(0).error;
    assert!(matches!(error, Error::Patch(PatchError::Unsupported { .. })), "{error}");
    let failure = FailedDownload { sha256: Sha256::of(&patch), stage: Stage::Apply };
    assert_eq!(report(&mock).failures, [failure]);
}

#[test]
fn a_local_fault_is_not_blamed_on_a_download() {
    let device = Device::new();
    std::fs::write(device.path.with_file_name(".app.bin.patchway"), "in the way").unwrap();
    let mock = Mock::start([json(200, &device.plan(&[&device.patch_to(&device.new)])), ok(b"")]);
    assert!(matches!(update(&device, &mock), Err(Error::File { .. })));
    assert_eq!((report(&mock).updated, report(&mock).failures), (false, vec![]));
}

#[test]
fn an_expired_url_is_renewed_and_only_the_api_sees_the_token() {
    let device = Device::new();
    let plan = |url: &str| {
        let mut plan = device.plan(&[]);
        plan.options[0].url = url.into();
        json(200, &plan)
    };
    let redirect = || answer(307, "location: /elsewhere\r\n", b"");
    let mock = Mock::start([
        redirect(),
        plan("/full?first"),
        cut(&device.new, 5000),
        answer(403, "", b""),
        plan("/full?second"),
        redirect(),
        rest(&device.new, 5000),
    ]);
    assert_eq!(update(&device, &mock).unwrap().downloaded, device.new.len() as u64);
    let requests = mock.requests();
    assert_eq!(requests[5].target(), "/full?second");
    assert_eq!(requests[6].header("range"), Some("bytes=5000-"));
    for request in requests {
        assert_eq!(request.header("authorization").is_some(), request.target().starts_with("/v1/"));
    }
}

#[test]
fn a_short_wait_is_kept_and_a_long_one_ends_the_run() {
    let device = Device::new();
    let later = |status, wait| answer(status, &format!("retry-after: {wait}\r\n"), b"");
    let past = later(503, "Thu, 01 Jan 2015 00:00:00 GMT");
    let mock =
        Mock::start([later(429, "0"), past, json(200, &device.plan(&[b"a"])), later(429, "600")]);
    assert!(update(&device, &mock).unwrap_err().to_string().ends_with("try again in 600 s"));
    assert_eq!(mock.requests().len(), 4);
}
