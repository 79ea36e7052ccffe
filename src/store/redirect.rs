//! Sending a download elsewhere: to a CDN, or to the bucket with a presigned URL.

use std::time::Duration;

use anyhow::{Context, ensure};
use object_store::path::Path;
use object_store::signer::Method;
use patchway_client::wire::Sha256;
use url::Url;

use super::backend::BucketSigner;
use super::{ANSWER_TIME, Result, Store, blob_path, within};
use crate::settings::DeliverySettings;

/// The longest life that S3 and GCS allow a presigned URL.
const MAX_PRESIGNED_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);

/// Where downloads may be sent.
pub struct Redirects {
    cdn: Option<Url>,
    presigner: Option<Presigner>,
}

struct Presigner {
    signer: BucketSigner,
    life: Duration,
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
        let presigner = Presigner { signer, life };
        presigner
            .url(Sha256::of(b""))
            .await
            .context("the store's credentials cannot presign URLs")?;
        Ok(Self { cdn, presigner: Some(presigner) })
    }
}

impl Presigner {
    async fn url(&self, sha256: Sha256) -> Result<Url> {
        let BucketSigner { bucket, prefix } = &self.signer;
        let path: Path = prefix.parts().chain(blob_path(sha256).parts()).collect();
        within(ANSWER_TIME, bucket.signed_url(Method::GET, &path, self.life)).await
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
