//! Copying a local file to the store: in one request if it is small, else in parts.

use std::fs::File;
use std::time::Duration;

use futures_util::TryStreamExt;
use object_store::path::Path;
use object_store::{Attribute, Attributes, MultipartUpload, PutPayload};

use super::reading::{Chunks, file_chunks};
use super::{ANSWER_TIME, Result, Store, within};

/// Above the 5 MiB that S3 demands. Trades an upload's memory for fewer requests.
const MIN_PART: u64 = 8 << 20;
/// The most that S3 and GCS take.
const MAX_PARTS: u64 = 10_000;
/// Trades an upload's memory for its speed on a distant store.
const PARTS_IN_FLIGHT: usize = 3;
/// A request that moves fewer bytes a second than this counts as stalled.
const SLOWEST_RATE: u64 = 128 << 10;
/// Some stores copy the parts to join them, and are taken to manage this many bytes a second.
const JOIN_RATE: u64 = 8 << 20;

impl Store {
    /// Nothing shows at `destination` until all of it does.
    pub(super) async fn upload(
        &self,
        source: &std::path::Path,
        size: u64,
        destination: &Path,
    ) -> Result<()> {
        let parts = file_chunks(File::open(source)?, 0..size, move || part_size(size));
        if size <= MIN_PART {
            let whole = PutPayload::from_iter(parts.try_collect::<Vec<_>>().await?);
            let put = self.objects.put_opts(destination, whole, self.attributes().into());
            return within(time_for(size, SLOWEST_RATE), put).await.map(drop);
        }
        let start = self.objects.put_multipart_opts(destination, self.attributes().into());
        let mut upload = within(ANSWER_TIME, start).await?;
        let sent = send(&mut *upload, parts, size).await;
        if sent.is_err()
            && let Err(error) = within(ANSWER_TIME, upload.abort()).await
        {
            tracing::warn!(%destination, %error, "cannot abort an upload, so its parts remain");
        }
        sent
    }

    /// The headers with which a bucket, or a CDN in front of it, serves a blob.
    fn attributes(&self) -> Attributes {
        let headers = [
            (Attribute::ContentType, "application/octet-stream"),
            (Attribute::CacheControl, "max-age=31536000, immutable"),
        ];
        if self.folder.is_some() { Attributes::new() } else { headers.into_iter().collect() }
    }
}

async fn send(upload: &mut dyn MultipartUpload, parts: Chunks, size: u64) -> Result<()> {
    let limit = time_for(part_size(size), SLOWEST_RATE);
    let requests = parts.map_ok(|part| within(limit, upload.put_part(part.into())));
    requests.try_buffer_unordered(PARTS_IN_FLIGHT).try_collect::<()>().await?;
    within(time_for(size, JOIN_RATE), upload.complete()).await.map(drop)
}

fn part_size(size: u64) -> u64 {
    size.div_ceil(MAX_PARTS).max(MIN_PART)
}

fn time_for(size: u64, rate: u64) -> Duration {
    ANSWER_TIME + Duration::from_secs(size / rate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_grow_only_to_stay_within_the_limit_on_their_number() {
        assert_eq!(part_size(8 << 30), MIN_PART);
        for size in [MIN_PART * MAX_PARTS + 1, 5 << 40] {
            assert!(size.div_ceil(part_size(size)) <= MAX_PARTS);
        }
    }
}
