//! The store's promises that do not show through HTTP.

use std::fs;
use std::path::PathBuf;

use bytes::Bytes;
use bytesize::ByteSize;
use futures_util::TryStreamExt;
use tempfile::TempDir;

use super::*;

const CACHE: u64 = 80_000;

async fn store() -> (Store, TempDir) {
    let dir = tempfile::tempdir().unwrap();
    let settings = DeliverySettings { blob_cache: ByteSize(CACHE), ..Default::default() };
    (Store::open(dir.path(), None, None, &settings).await.unwrap(), dir)
}

async fn put(store: &Store, bytes: &[u8]) -> Sha256 {
    let mut writer = store.writer(0).await.unwrap();
    writer.write(bytes.to_vec().into()).await.unwrap();
    writer.commit().await.unwrap();
    Sha256::of(bytes)
}

async fn read(store: &Store, sha256: Sha256, size: u64) -> Result<Bytes> {
    Ok(store.read(sha256, 0..size).await?.try_next().await?.unwrap())
}

fn file(dir: &TempDir, sha256: Sha256) -> PathBuf {
    dir.path().join(blob_path(sha256).as_ref())
}

#[tokio::test]
async fn a_small_blob_is_shared_until_it_is_replaced_or_deleted() {
    let (store, dir) = store().await;
    let sha256 = put(&store, b"good").await;
    fs::write(file(&dir, sha256), "evil").unwrap();
    let (first, second) =
        tokio::try_join!(read(&store, sha256, 4), read(&store, sha256, 4)).unwrap();
    assert_eq!((&first[..], first.as_ptr()), (&b"evil"[..], second.as_ptr()));

    put(&store, b"good").await;
    assert_eq!(read(&store, sha256, 4).await.unwrap(), "good");
    fs::write(file(&dir, sha256), "bad").unwrap();
    assert_eq!(read(&store, sha256, 4).await.unwrap(), "good");
    assert_eq!(
        store.read_uncached(sha256).await.unwrap().try_next().await.unwrap().unwrap(),
        "bad"
    );

    store.delete(sha256).await.unwrap();
    store.delete(sha256).await.unwrap();
    assert_eq!(read(&store, sha256, 4).await.unwrap_err().kind(), io::ErrorKind::NotFound);
}

#[tokio::test]
async fn a_blob_that_is_cut_short_is_an_error_before_its_first_byte() {
    let (store, dir) = store().await;
    let sha256 = put(&store, b"whole").await;
    fs::write(file(&dir, sha256), "who").unwrap();
    assert_eq!(read(&store, sha256, 5).await.unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
}

#[tokio::test]
async fn slow_downloads_cannot_hold_more_than_twice_the_cache() {
    let (store, _dir) = store().await;
    let size = CACHE / 8;
    let sha256 = put(&store, &vec![7; size as usize]).await;
    let mut held = Vec::new();
    let is_shared = async |held: &mut Vec<Bytes>| {
        store.cache.forget(sha256).await;
        held.push(read(&store, sha256, size).await.unwrap());
        read(&store, sha256, size).await.unwrap().as_ptr() == held.last().unwrap().as_ptr()
    };
    for _ in 0..16 {
        assert!(is_shared(&mut held).await);
    }
    assert!(!is_shared(&mut held).await);
    held.clear();
    assert!(is_shared(&mut held).await);
}

#[tokio::test]
async fn only_blobs_are_listed_and_only_old_half_copies_swept() {
    let (store, dir) = store().await;
    let sha256 = put(&store, b"blob").await;
    let half = PathBuf::from(format!("{}#1", file(&dir, sha256).display()));
    let strangers = [half.with_file_name("notes#1"), dir.path().join(format!("blobs/{sha256}"))];
    strangers.iter().chain([&half]).for_each(|path| fs::write(path, "bl").unwrap());
    let listed: Vec<_> = store.list().map_ok(|blob| (blob.0, blob.1)).try_collect().await.unwrap();
    assert_eq!(listed, [(sha256, 4)]);

    assert_eq!(store.sweep_staging(Duration::from_secs(3600), false).await.unwrap(), (0, 0));
    for dry_run in [true, false] {
        assert_eq!(store.sweep_staging(Duration::ZERO, dry_run).await.unwrap(), (1, 2));
        assert_eq!(half.exists(), dry_run);
    }
    assert!(file(&dir, sha256).exists() && strangers.iter().all(|path| path.exists()));
}

#[tokio::test]
async fn a_cdn_is_named_for_public_blobs_only() {
    let (dir, sha256) = (tempfile::tempdir().unwrap(), Sha256::of(b""));
    for base in ["https://cdn.example/updates", " https://cdn.example/updates/\n"] {
        let settings = DeliverySettings { cdn_url: base.parse().unwrap(), ..Default::default() };
        let store = Store::open(dir.path(), None, None, &settings).await.unwrap();
        let url = store.redirect(sha256, false).await.unwrap().unwrap();
        assert_eq!(url.as_str(), format!("https://cdn.example/updates/blobs/e3/{sha256}"));
        assert_eq!(store.redirect(sha256, true).await.unwrap(), None);
    }
}
