//! Sending a download elsewhere: to a CDN, or to the bucket with a presigned URL.

use std::time::Duration;

use anyhow::{Context, ensure};
use moka::future::Cache;
use object_store::path::Path;
use object_store::signer::Method;
use patchway_client::wire::Sha256;
use url::Url;

use super::backend::BucketSigner;
use super::{ANSWER_TIME, Result, Store, blob_path, within};
use crate::settings::DeliverySettings;

/// The longest life that S3 and GCS allow a presigned URL.
const MAX_PRESIGNED_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);

/// A URL is reused for this fraction of its life. Trades the time that a client is sure to have for
/// calls to GCS or Azure, which may sign each one.
const REUSE_DIVISOR: u32 = 4;
/// A URL dies with the temporary keys that signed it, and those may have only minutes left.
const MAX_REUSE: Duration = Duration::from_secs(60);
/// Trades memory, a kilobyte or two for each URL, for signing again.
const REMEMBERED: u64 = 10_000;

/// Where downloads may be sent.
pub struct Redirects {
    cdn: Option<Url>,
    presigner: Option<Presigner>,
}

struct Presigner {
    signer: BucketSigner,
    life: Duration,
    urls: Cache<Sha256, Url>,
}

impl Redirects {
    pub async fn new(
        settings: &DeliverySettings,
        signer: Option<BucketSigner>,
    ) -> anyhow::Result<Self> {
        let cdn = settings.cdn_url.get().map(cdn_base).transpose()?;
        let Some(life) = settings.presign else { return Ok(Self { cdn, presigner: None }) };
        let signer = signer.context(
            "--presign needs a bucket: a folder cannot presign URLs; set --store-url to s3://, gs:// or az://",
        )?;
        ensure!(
            (Duration::from_secs(1)..=MAX_PRESIGNED_LIFE).contains(&life),
            "--presign must be from 1 second to 7 days"
        );
        let reuse = (life / REUSE_DIVISOR).min(MAX_REUSE);
        let urls = Cache::builder().max_capacity(REMEMBERED).time_to_live(reuse).build();
        let presigner = Presigner { signer, life, urls };
        presigner.url(Sha256::of(b"")).await.context(
            "the store's credentials cannot presign URLs; give it others, or drop --presign",
        )?;
        Ok(Self { cdn, presigner: Some(presigner) })
    }
}

impl Presigner {
    /// However many ask at once, one of them signs.
    async fn url(&self, sha256: Sha256) -> Result<Url> {
        let url = self.urls.try_get_with(sha256, Box::pin(self.sign(sha256))).await;
        url.map_err(|error| std::io::Error::new(error.kind(), error))
    }

    async fn sign(&self, sha256: Sha256) -> Result<Url> {
        let BucketSigner { bucket, prefix, finish } = &self.signer;
        let path: Path = prefix.parts().chain(blob_path(sha256).parts()).collect();
        let mut url = within(ANSWER_TIME, bucket.signed_url(Method::GET, &path, self.life)).await?;
        finish(&mut url);
        Ok(url)
    }
}

fn cdn_base(text: &str) -> anyhow::Result<Url> {
    const FORM: &str = "--cdn-url must look like https://HOST/PATH, without a password or a query";
    let mut url = Url::parse(text).context(FORM)?;
    let is_plain = !url.authority().contains('@') && url.query().or(url.fragment()).is_none();
    ensure!(is_plain && matches!(url.scheme(), "http" | "https"), FORM);
    url.set_path(&format!("{}/", url.path().trim_end_matches('/')));
    Ok(url)
}

impl Store {
    /// Where else to GET a blob, if this process is not to serve it. A CDN asks for no proof, so it
    /// is never named for a private blob. A presigned URL expires, and does not allow HEAD.
    pub async fn redirect(&self, sha256: Sha256, private: bool) -> Result<Option<Url>> {
        match &*self.redirects {
            Redirects { cdn: Some(cdn), .. } if !private => {
                cdn.join(blob_path(sha256).as_ref()).map(Some).map_err(std::io::Error::other)
            }
            Redirects { presigner: Some(presigner), .. } => presigner.url(sha256).await.map(Some),
            _ => Ok(None),
        }
    }
}
