//! Ending an update early.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use patchway_client::{Error, Progress, UpdateOptions};

use crate::mock::{Mock, answer, cut, json, ok, rest};
use crate::update::Device;

#[track_caller]
fn assert_cancelled(device: &Device, mock: &Mock, flag: &AtomicBool, progress: Option<Progress>) {
    let mut options = UpdateOptions::default();
    (options.cancel, options.progress) = (Some(flag), progress.map(|it| it as _));
    options.query.wait = Duration::from_secs(25);
    let result = mock.client.update(&"app".parse().unwrap(), &device.path, &options);
    assert!(matches!(result, Err(Error::Cancelled)), "{result:?}");
    assert!(std::fs::read(&device.path).unwrap() == device.old);
}

#[test]
fn an_update_that_is_cancelled_from_the_start_asks_nothing() {
    let (device, mock) = (Device::new(), Mock::start([]));
    assert_cancelled(&device, &mock, &true.into(), None);
    assert!(mock.requests().is_empty());
    device.assert_holds_only(&device.old);
}

#[test]
fn a_cancelled_download_is_resumed() {
    let (device, flag) = (Device::new(), AtomicBool::new(false));
    let mock = Mock::start([device.offer(&[]), cut(&device.new, 5000)]);
    let progress = |_, done, _| flag.store(done >= 5000, Ordering::Relaxed);
    assert_cancelled(&device, &mock, &flag, Some(&progress));
    assert_eq!(mock.requests().len(), 2);

    let mock = Mock::start([device.offer(&[]), rest(&device.new, 5000)]);
    assert_eq!(device.update(&mock).unwrap().downloaded, device.new.len() as u64 - 5000);
    device.assert_holds_only(&device.new);
}

#[test]
fn a_cancelled_applier_leads_to_no_other_option_and_no_report() {
    let (device, flag) = (Device::new(), AtomicBool::new(false));
    let patch = device.patch_to(&device.new);
    let mock = Mock::start([device.offer(&[&patch]), ok(&patch), ok(&device.new)]);
    let progress = |stage, _, _| flag.store(stage != "downloading", Ordering::Relaxed);
    assert_cancelled(&device, &mock, &flag, Some(&progress));
    assert_eq!(mock.requests().len(), 2);
    assert_eq!(device.update(&Mock::start([device.offer(&[&patch])])).unwrap().downloaded, 0);
}

#[test]
fn cancelling_ends_a_pause_and_the_wait_for_a_patch() {
    let device = Device::new();
    let (later, mut pending) = (answer(503, "retry-after: 25\r\n", b""), device.plan(&[]));
    pending.pending = true;
    for script in
        [vec![later.clone()], vec![device.offer(&[]), later], vec![json(200, &pending); 30]]
    {
        let (mock, flag, start) = (Mock::start(script), AtomicBool::new(false), Instant::now());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(Duration::from_millis(500));
                flag.store(true, Ordering::Relaxed);
            });
            assert_cancelled(&device, &mock, &flag, None);
        });
        assert!(start.elapsed() < Duration::from_secs(15));
    }
}

#[test]
fn cancelling_breaks_a_silent_connection() {
    let (device, flag) = (Device::new(), AtomicBool::new(false));
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut plan = device.plan(&[]);
    plan.options[0].url = format!("http://{}/full", silent.local_addr().unwrap());
    let (mock, start) = (Mock::start([json(200, &plan)]), Instant::now());
    std::thread::scope(|scope| {
        let holder = scope.spawn(|| {
            let connection = silent.accept().unwrap();
            flag.store(true, Ordering::Relaxed);
            connection
        });
        assert_cancelled(&device, &mock, &flag, None);
        holder.join().unwrap();
    });
    assert!(start.elapsed() < Duration::from_secs(15));
}
