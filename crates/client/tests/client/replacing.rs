//! What a file keeps, on every way that an update can take.
#![cfg(target_os = "linux")]

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown};

use patchway_client::wire::{Plan, Sha256};
use patchway_client::{Error, Format, Outcome, UpdateOptions};
use patchway_delta::DiffOptions;

use crate::fleet::step;
use crate::mock::{Mock, cut, json, ok, rest};
use crate::update::Device;

const ACL: &str = "system.posix_acl_access";
const HOLE: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Patch(Format),
    InPlace,
    Chain,
    Full,
}

const WAYS: [Way; 6] = [
    Way::Patch(Format::Bsdiff),
    Way::Patch(Format::Crau),
    Way::Patch(Format::CrauInPlace),
    Way::InPlace,
    Way::Chain,
    Way::Full,
];

fn update(device: &Device, way: Way) -> Outcome {
    let (old, new) = (&device.old, &device.new);
    let patched = |format: Format| {
        let mut patch = Vec::new();
        patchway_delta::diff(old, new, &mut patch, &DiffOptions::new(format)).unwrap();
        let mut plan = device.plan(&[&patch]);
        plan.options[0].format = format.name().into();
        vec![json(200, &plan), ok(&patch)]
    };
    let script = match way {
        Way::Patch(format) => patched(format),
        Way::InPlace => patched(Format::CrauInPlace),
        Way::Chain => {
            let ((first, to_between), (last, to_new)) =
                (step(old, &old[7..]), step(&old[7..], new));
            let plan = Plan { chain: vec![first, last], ..device.plan(&[]) };
            vec![json(200, &plan), ok(&to_between), ok(&to_new)]
        }
        Way::Full => vec![device.offer(&[]), cut(new, new.len() / 2), rest(new, new.len() / 2)],
    };
    let mut options = UpdateOptions::default();
    options.in_place = way == Way::InPlace;
    let outcome =
        Mock::start(script).client.update(&"app".parse().unwrap(), &device.path, &options);
    assert!(outcome.as_ref().is_ok_and(|it| it.failures.is_empty()), "{way:?}: {outcome:?}");
    device.assert_holds_only(new);
    outcome.unwrap()
}

/// The owner and the user 1234 may write, and the group may read.
fn acl() -> Vec<u8> {
    let entries = [(1u32, 6u32, !0u32), (2, 6, 1234), (4, 4, !0), (16, 6, !0), (32, 0, !0)];
    let words = entries.iter().flat_map(|(tag, bits, id)| [tag | bits << 16, *id]);
    [2].into_iter().chain(words).flat_map(u32::to_le_bytes).collect()
}

#[test]
#[ignore = "needs a temporary folder with ACLs and extended attributes"]
fn the_acl_and_attributes_stay_and_no_default_acl_joins_them() {
    for (way, acl_before) in WAYS.into_iter().flat_map(|way| [(way, Some(acl())), (way, None)]) {
        let device = Device::new();
        let path = &device.path;
        xattr::set(path.parent().unwrap(), "system.posix_acl_default", &acl()).unwrap();
        xattr::set(path, "user.origin", b"factory").unwrap();
        acl_before.iter().for_each(|acl| xattr::set(path, ACL, acl).unwrap());
        let mode = path.metadata().unwrap().mode();

        assert_eq!(update(&device, way).warnings, []);
        assert_eq!(xattr::get(path, ACL).unwrap(), acl_before, "{way:?}");
        assert_eq!(xattr::get(path, "user.origin").unwrap().unwrap(), b"factory");
        assert_eq!(path.metadata().unwrap().mode(), mode);
    }
}

#[test]
#[ignore = "needs root"]
fn root_keeps_the_owner_and_capabilities_but_no_hash_of_the_old_content() {
    // Version 2, effective, with CAP_NET_BIND_SERVICE.
    let capability = [0x0200_0001u32, 1 << 10, 0, 0, 0].map(u32::to_le_bytes).concat();
    for way in WAYS {
        let device = Device::new();
        let path = &device.path;
        chown(path, Some(1234), Some(5678)).unwrap();
        fs::set_permissions(path, Permissions::from_mode(0o6755)).unwrap();
        xattr::set(path, "security.capability", &capability).unwrap();
        xattr::set(
            path,
            "security.ima",
            &[&[4, 4], &Sha256::of(&device.old).as_bytes()[..]].concat(),
        )
        .unwrap();

        assert_eq!(update(&device, way).warnings, []);
        let after = path.metadata().unwrap();
        assert_eq!((after.uid(), after.gid(), after.mode() & 0o7777), (1234, 5678, 0o6755));
        assert_eq!(xattr::get(path, "security.capability").unwrap().unwrap(), capability);
        assert!(way == Way::InPlace || xattr::get(path, "security.ima").unwrap().is_none());
    }
}

#[test]
fn a_sparse_file_stays_sparse_and_an_allocated_one_allocated() {
    for (way, is_sparse) in WAYS.into_iter().flat_map(|way| [(way, true), (way, false)]) {
        let mut device = Device::new();
        let file = File::create(&device.path).unwrap();
        file.write_all_at(&device.old, HOLE as u64).unwrap();
        if !is_sparse {
            file.write_all_at(&vec![0; HOLE], 0).unwrap();
        }
        device.old = fs::read(&device.path).unwrap();
        device.new = [vec![0; HOLE + 99], device.new, vec![0; HOLE]].concat();
        update(&device, way);
        let allocated = device.path.metadata().unwrap().blocks() as usize * 512;
        assert!(if is_sparse { allocated < HOLE / 4 } else { allocated > 2 * HOLE }, "{way:?}");
    }
}

#[test]
fn a_name_of_255_bytes_works_whatever_they_are() {
    for way in WAYS {
        for name in [vec![b'a'; 255], "€".repeat(85).into(), vec![0xff; 255]] {
            let mut device = Device::new();
            let long = device.path.with_file_name(OsStr::from_bytes(&name));
            fs::rename(std::mem::replace(&mut device.path, long), &device.path).unwrap();
            update(&device, way);
        }
    }
}

#[test]
fn a_first_install_can_be_run_if_it_is_a_program() {
    for (head, is_program) in [
        (&b"\x7fELF"[..], true),
        (b"#!/bin/sh", true),
        (b"\xcf\xfa\xed\xfe", true),
        (b"\xca\xfe\xba\xbe\0\0\0\x02", true),
        (b"\xca\xfe\xba\xbe\0\0\0\x41", false),
        (b"PK", false),
    ] {
        let mut device = Device::new();
        fs::remove_file(&device.path).unwrap();
        device.new = [head, &device.new].concat();
        update(&device, Way::Full);
        assert_eq!(device.path.metadata().unwrap().mode() & 0o100 != 0, is_program, "{head:?}");
    }
}

#[test]
fn what_is_not_kept_reaches_the_caller() {
    for way in WAYS {
        let (device, elsewhere) = (Device::new(), tempfile::tempdir().unwrap());
        fs::hard_link(&device.path, elsewhere.path().join("link")).unwrap();
        let warned: Vec<_> = update(&device, way).warnings.into_iter().map(|it| it.what).collect();
        assert_eq!(warned == ["its hard links"], way != Way::InPlace, "{way:?}");
    }
}

#[test]
fn overlapping_updates_succeed_or_say_that_another_is_running() {
    let device = Device::new();
    let alternate = || {
        let mut wanted = Device::new();
        wanted.path = device.path.clone();
        for _ in 0..30 {
            wanted.new.reverse();
            let result = wanted.update(&Mock::start([wanted.offer(&[]), ok(&wanted.new)]));
            assert!(matches!(result, Ok(_) | Err(Error::Busy)), "{result:?}");
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(alternate))));
    device.update(&Mock::start([device.offer(&[]), ok(&device.new)])).unwrap();
    device.assert_holds_only(&device.new);
}

#[test]
fn a_held_lock_stops_an_update_before_it_asks_and_a_left_one_does_not() {
    let device = Device::new();
    let held = File::create(device.path.with_file_name(".app.bin.patchway-lock")).unwrap();
    held.lock().unwrap();
    let mock = Mock::start([]);
    assert!(matches!(device.update(&mock), Err(Error::Busy)) && mock.requests().is_empty());
    drop(held);
    update(&device, Way::Full);
}
