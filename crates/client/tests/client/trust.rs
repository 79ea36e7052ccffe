use std::fs;

use patchway_client::wire::{Plan, PlanOption, Release, Sha256, Target};
use patchway_client::{Distrust, Error, Outcome, PrivateKey, Result, UpdateOptions};

use crate::mock::{Mock, json, ok};
use crate::update::Device;

/// The release whose file holds the name of its version.
fn signed(version: &str, key: &PrivateKey, at: u64) -> Target {
    let (sha256, size) = (Sha256::of(version.as_bytes()), version.len() as u64);
    let (app, version) = ("app".parse().unwrap(), version.parse().unwrap());
    let release = Release { app, version, platform: Default::default(), sha256, size };
    Target { signature: Some(key.sign(&release, at)), version: release.version, sha256, size }
}

fn offer(
    device: &Device,
    key: &PrivateKey,
    target: Target,
    current: Option<Target>,
) -> Result<Outcome> {
    let (file, options) = (target.version.to_string(), vec![PlanOption::full(&target, "/".into())]);
    let plan = Plan { target, current, options, ..device.plan(&[]) };
    let mut options = UpdateOptions::default();
    options.public_keys = vec![key.public_key()];
    let mock = Mock::start([json(200, &plan), ok(file.as_bytes())]);
    mock.client.update(&"app".parse().unwrap(), &device.path, &options)
}

#[track_caller]
fn assert_downgrade(result: Result<Outcome>) {
    let refused = matches!(result, Err(Error::Untrusted { reason: Distrust::Downgrade(_), .. }));
    assert!(refused, "{result:?}");
}

fn start() -> (Device, PrivateKey) {
    (Device::new(), PrivateKey::generate().unwrap())
}

#[test]
fn the_floor_outlives_the_file_and_a_replayed_signature() {
    let (device, key) = start();
    fs::write(&device.path, "1").unwrap();
    for at in [30, 10] {
        assert_eq!(offer(&device, &key, signed("1", &key, at), None).unwrap().used, []);
    }
    fs::remove_file(&device.path).unwrap();
    assert_downgrade(offer(&device, &key, signed("2", &key, 20), None));
}

#[test]
fn a_file_with_the_longest_name_has_a_floor_of_its_own() {
    let (mut device, key) = start();
    let [one, other] = ["1", "2"].map(|end| device.path.with_file_name("n".repeat(254) + end));
    device.path = one;
    offer(&device, &key, signed("2", &key, 20), None).unwrap();
    assert_downgrade(offer(&device, &key, signed("1", &key, 10), None));
    device.path = other;
    offer(&device, &key, signed("1", &key, 10), None).unwrap();
}

#[test]
fn the_signature_of_the_local_file_is_a_floor_without_a_record() {
    let (device, key) = start();
    fs::write(&device.path, "2").unwrap();
    assert_downgrade(offer(&device, &key, signed("1", &key, 10), Some(signed("2", &key, 20))));
    device.assert_holds_only(b"2");
    offer(&device, &key, signed("1", &key, 10), Some(signed("3", &key, 30))).unwrap();
}

#[test]
fn after_a_crash_the_floor_follows_the_file() {
    for (file, swapped) in [("2", true), ("0", false)] {
        let (device, key) = start();
        let record = device.path.with_file_name(".app.bin.patchway-trust");
        let crashed =
            serde_json::json!({"app": "app", "platform": "any", "pending": signed("2", &key, 20)});
        fs::write(&record, crashed.to_string()).unwrap();
        fs::write(&device.path, file).unwrap();
        assert_eq!(offer(&device, &key, signed("1", &key, 10), None).is_err(), swapped);

        fs::write(&record, "{").unwrap();
        let result = offer(&device, &key, signed("3", &key, 30), None);
        assert!(matches!(result, Err(Error::DamagedRecord(_))));
    }
}

#[test]
fn a_dropped_key_keeps_its_floor_unless_that_is_in_the_future() {
    let ((device, old), new) = (start(), PrivateKey::generate().unwrap());
    offer(&device, &old, signed("2", &old, 20), None).unwrap();
    assert_downgrade(offer(&device, &new, signed("1", &new, 10), None));
    offer(&device, &old, signed("3", &old, u64::MAX), None).unwrap();
    offer(&device, &new, signed("4", &new, 40), None).unwrap();
}

#[test]
fn a_signature_follows_the_last_one_by_its_key_whatever_the_clock_says() {
    let (key, stranger, ahead) = (start().1, start().1, 1 << 60);
    let mut channel = serde_json::to_value(signed("2", &stranger, u64::MAX)).unwrap();
    let rest = serde_json::json!({"name": "beta", "platform": "any", "rollout_percent": 100,
        "paused": false, "fallback": signed("1", &key, ahead)});
    channel.as_object_mut().unwrap().extend(rest.as_object().unwrap().clone());
    let page = |items: &[_], next: Option<&str>| {
        json(200, &serde_json::json!({"items": items, "next_cursor": next}))
    };
    let mock = Mock::start([page(&[], Some("a/b")), page(&[channel], None)]);
    let (app, version, sha256) = ("app".parse().unwrap(), "3".parse().unwrap(), Sha256::of(b""));
    let release = Release { app, version, platform: Default::default(), sha256, size: 0 };
    assert_eq!(mock.client.sign(&release, &key).unwrap().signed_at(), ahead + 1);
    assert!(mock.requests()[1].target().ends_with("?cursor=a%2Fb"));
}
