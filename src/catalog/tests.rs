//! The queue's rules, which are hard to stage through HTTP.

use std::time::Duration;

use patchway_client::wire::{Platform, Release, Sha256};
use patchway_delta::{Encoding, Format};

use super::*;
use crate::settings::CatalogSettings;

const LONG: Duration = Duration::from_secs(3600);
const BUILT: fn() -> Verdict = || Verdict::Ready(built(1));

fn built(size: u64) -> Built {
    let sha256 = Sha256::of(&size.to_le_bytes());
    Built { sha256, size, revision: Some(1), build_ms: 1, cross_checked: true }
}

async fn catalog() -> (Catalog, tempfile::TempDir) {
    let dir = tempfile::Builder::new().prefix("odd name?#%41").tempdir().unwrap();
    let settings = CatalogSettings {
        database_url: Default::default(),
        database_connections: 2,
        database_timeout: LONG,
    };
    (Catalog::open(dir.path(), &settings).await.unwrap(), dir)
}

async fn enqueue(catalog: &Catalog, old: u8, priority: Priority) -> PatchKey {
    let target = Release {
        app: "app".parse().unwrap(),
        version: "2".parse().unwrap(),
        platform: Platform::default(),
        sha256: Sha256::of(b"new"),
        size: 5 << 30,
    };
    let key = PatchKey {
        old: Sha256::of(&[old]),
        new: target.sha256,
        format: Product::Patch(Format::Bsdiff),
        encoding: Encoding::None,
        max_revision: 0,
    };
    let patch = catalog.enqueue(&key, &target, priority, 10).await.unwrap().unwrap();
    assert_eq!(patch.new_size, target.size);
    key
}

#[tokio::test]
async fn the_admins_jobs_go_first_and_take_over_a_clients() {
    let (catalog, _dir) = catalog().await;
    let client = enqueue(&catalog, 0, Priority::Client).await;
    let promoted = enqueue(&catalog, 1, Priority::Client).await;
    let admin = enqueue(&catalog, 2, Priority::Admin).await;
    enqueue(&catalog, 1, Priority::Admin).await;
    enqueue(&catalog, 2, Priority::Client).await;
    for expected in [promoted, admin, client] {
        assert_eq!(catalog.claim(LONG).await.unwrap().unwrap().patch.key, expected);
    }
    assert!(catalog.claim(LONG).await.unwrap().is_none());
}

#[tokio::test]
async fn a_worker_that_lost_its_lease_changes_nothing() {
    let (catalog, _dir) = catalog().await;
    let key = enqueue(&catalog, 0, Priority::Admin).await;
    let stale = catalog.claim(Duration::ZERO).await.unwrap().unwrap();
    let current = catalog.claim(LONG).await.unwrap().unwrap();

    assert!(!catalog.renew(&stale, LONG).await.unwrap());
    assert!(!catalog.settle(&stale, &BUILT()).await.unwrap());
    catalog.hand_back(&stale).await.unwrap();
    assert_eq!(catalog.patch(&key).await.unwrap().unwrap().state, PatchState::Building);

    assert!(catalog.settle(&current, &BUILT()).await.unwrap());
    assert!(catalog.patch(&key).await.unwrap().unwrap().ready().is_some());
}

#[tokio::test]
async fn a_renewed_lease_and_a_back_off_both_keep_a_job_from_others() {
    let (catalog, _dir) = catalog().await;
    enqueue(&catalog, 0, Priority::Admin).await;
    let job = catalog.claim(Duration::ZERO).await.unwrap().unwrap();
    assert!(catalog.renew(&job, LONG).await.unwrap());
    assert!(catalog.claim(LONG).await.unwrap().is_none());
    assert!(catalog.settle(&job, &Verdict::Retry("crashed".into(), LONG)).await.unwrap());
    assert!(catalog.claim(LONG).await.unwrap().is_none());
}

#[tokio::test]
async fn a_draft_stays_ready_while_it_is_built_again_behind_all_other_work() {
    let (catalog, _dir) = catalog().await;
    let key = enqueue(&catalog, 0, Priority::Admin).await;
    let claim = async || catalog.claim(LONG).await.unwrap().unwrap();
    let offered = async || catalog.patch(&key).await.unwrap().unwrap().ready().copied();
    catalog.settle(&claim().await, &Verdict::Draft(built(9))).await.unwrap();
    let later = enqueue(&catalog, 1, Priority::Client).await;
    assert_eq!(claim().await.patch.key, later);

    for verdict in [Verdict::Retry("crashed".into(), Duration::ZERO), Verdict::KeepDraft("".into())]
    {
        assert_eq!(offered().await, Some(built(9)));
        let job = claim().await;
        assert!(job.patch.refining && offered().await == Some(built(9)));
        catalog.settle(&job, &verdict).await.unwrap();
    }
    assert_eq!(offered().await, Some(built(9)));
    assert!(catalog.claim(LONG).await.unwrap().is_none());
}

#[tokio::test]
async fn a_hold_and_a_removal_exclude_each_other() {
    let (catalog, _dir) = catalog().await;
    let blob = Sha256::of(b"blob");
    catalog.hold(blob).await.unwrap();
    catalog.hold(blob).await.unwrap();
    catalog.let_go(blob).await;
    catalog.forget_holds().await.unwrap();
    assert!(catalog.start_removal(blob).await.unwrap().is_none(), "one writer is still at work");
    catalog.let_go(blob).await;

    let removal = catalog.start_removal(blob).await.unwrap().unwrap();
    let mut writer = std::pin::pin!(catalog.hold(blob));
    assert!(tokio::time::timeout(Duration::from_millis(300), &mut writer).await.is_err());
    removal.finish().await.unwrap();
    writer.await.unwrap();
    assert_eq!(catalog.held_blobs().await.unwrap(), [blob]);
}
