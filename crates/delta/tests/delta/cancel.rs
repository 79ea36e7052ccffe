//! Cancelling a diff or an apply, in every format.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use patchway_delta::crau::{apply_ab, apply_in_place};
use patchway_delta::{ApplyOptions, DiffOptions, Error, Format, Progress, Result};
use patchway_fixtures::small_zips;

use crate::harness::{apply_with, diff_with, round_trip};

/// Runs `work` again and again, cancelling from its first progress report, then from its second,
/// and so on, until it ends before the flag is set.
#[track_caller]
fn assert_each_report_can_cancel<T>(
    format: Format,
    work: impl Fn(Progress, &AtomicBool) -> Result<T>,
) {
    for turn in 0.. {
        let (reports, cancel) = (AtomicUsize::new(0), AtomicBool::new(false));
        let progress =
            |_, _, _| _ = cancel.fetch_or(reports.fetch_add(1, Relaxed) == turn, Relaxed);
        let error = work(&progress, &cancel).err();
        if !cancel.into_inner() {
            return assert!(turn > 0 && error.is_none(), "{format}, report {turn}: {error:?}");
        }
        assert!(matches!(error, Some(Error::Cancelled)), "{format}, report {turn}: {error:?}");
    }
}

#[test]
fn a_diff_is_cancelled_at_any_stage() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        assert_each_report_can_cancel(format, |progress, cancel| {
            let mut options = DiffOptions::new(format);
            (options.progress, options.cancel) = (Some(progress), Some(cancel));
            diff_with(&old, &new, &options)
        });
    }
}

#[test]
fn an_apply_is_cancelled_at_any_stage() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        let patch = round_trip(format, &old, &new);
        assert_each_report_can_cancel(format, |progress, cancel| {
            let mut options = ApplyOptions::default();
            (options.progress, options.cancel) = (Some(progress), Some(cancel));
            apply_with(&old, &patch, &options)
        });
    }
}

#[test]
fn a_flag_that_is_already_set_does_no_work() {
    let ((old, new), cancel) = (small_zips(), AtomicBool::new(true));
    let progress: Progress = &|stage, _, _| panic!("{stage} has started");
    for &format in Format::ALL {
        let (mut diff, mut apply) = (DiffOptions::new(format), ApplyOptions::default());
        (diff.progress, diff.cancel) = (Some(progress), Some(&cancel));
        (apply.progress, apply.cancel) = (Some(progress), Some(&cancel));
        let (patch, mut out) = (round_trip(format, &old, &new), Vec::new());
        let diffed = patchway_delta::diff(&old, &new, &mut out, &diff);
        let applied = patchway_delta::apply(&old, &patch, &mut out, &apply);
        assert!(matches!([diffed, applied], [Err(Error::Cancelled), Err(Error::Cancelled)]));
        assert!(out.is_empty(), "{format}");
    }
}

#[test]
fn a_cancelled_update_of_a_disk_resumes() {
    let (old, new) = small_zips();
    for format in [Format::Crau, Format::CrauInPlace] {
        let payload = round_trip(format, &old, &new);
        assert_each_report_can_cancel(format, |progress, cancel| {
            let (mut disk, mut journal) = (old.clone(), Vec::new());
            let mut update = |options: &ApplyOptions| match format {
                Format::Crau => apply_ab(&old, &mut &payload[..], &mut disk, &mut journal, options),
                _ => apply_in_place(&mut disk, &mut &payload[..], &mut journal, options),
            };
            let mut options = ApplyOptions::default();
            (options.progress, options.cancel) = (Some(progress), Some(cancel));
            let first = update(&options);
            update(&ApplyOptions::default()).unwrap();
            assert!(disk == new, "{format}");
            first
        });
    }
}
