//! From a store's URL to a client for it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path as ObjectPath;
use object_store::prefix::PrefixStore;
use object_store::signer::Signer;
use object_store::{ClientOptions, ObjectStore, RetryConfig};
use url::Url;

use super::BLOBS;

/// With object_store's back-off, a store that refuses connections fails a request within a second.
const RETRIES: usize = 3;
const CONNECT_TIME: Duration = Duration::from_secs(2);

/// Where the blobs are.
pub struct Backend {
    /// For messages.
    pub name: String,
    pub objects: Arc<dyn ObjectStore>,
    pub folder: Option<Arc<Folder>>,
    pub signer: Option<BucketSigner>,
}

/// A store whose objects are files.
pub struct Folder {
    pub root: PathBuf,
    pub files: Arc<LocalFileSystem>,
}

/// Presigns paths in a whole bucket, of which the store is the part under `prefix`.
pub struct BucketSigner {
    pub bucket: Arc<dyn Signer>,
    pub prefix: ObjectPath,
}

impl Backend {
    /// Makes no request. Endpoints and credentials come from the environment.
    pub fn at(url: &str) -> Result<Self> {
        const FORMS: &str = "--store-url must look like s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, \
                             az://CONTAINER/PREFIX or file:///FOLDER";
        let url = Url::parse(url).context(FORMS)?;
        ensure!(
            !url.authority().contains([':', '@']) && url.query().or(url.fragment()).is_none(),
            "{FORMS}; endpoints and keys go in the environment"
        );
        match (url.scheme(), url.has_host()) {
            ("file", _) => Self::folder(&url.to_file_path().map_err(|()| anyhow!(FORMS))?),
            ("s3", true) => {
                let builder = AmazonS3Builder::from_env().with_url(url.as_str());
                Self::bucket(
                    &url,
                    builder.with_retry(retry()).with_client_options(http("AWS_")).build(),
                )
            }
            ("gs", true) => {
                let builder = GoogleCloudStorageBuilder::from_env().with_url(url.as_str());
                Self::bucket(
                    &url,
                    builder.with_retry(retry()).with_client_options(http("GOOGLE_")).build(),
                )
            }
            ("az", true) => {
                let builder = MicrosoftAzureBuilder::from_env().with_url(url.as_str());
                Self::bucket(
                    &url,
                    builder.with_retry(retry()).with_client_options(http("AZURE_")).build(),
                )
            }
            _ => bail!(FORMS),
        }
    }

    /// Creates the folder if need be.
    pub fn folder(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let root = std::fs::create_dir_all(path.join(BLOBS))
            .and_then(|()| path.canonicalize())
            .with_context(|| format!("cannot keep blobs in {name}"))?;
        let files = Arc::new(LocalFileSystem::new_with_prefix(&root)?.with_fsync(true));
        let objects = files.clone();
        Ok(Self { name, objects, folder: Some(Arc::new(Folder { root, files })), signer: None })
    }

    fn bucket(
        url: &Url,
        client: object_store::Result<impl ObjectStore + Signer + Clone>,
    ) -> Result<Self> {
        let unusable = || format!("cannot use the store {url}");
        let client = client.with_context(unusable)?;
        let prefix = ObjectPath::from_url_path(url.path()).with_context(unusable)?;
        Ok(Self {
            name: url.to_string(),
            objects: Arc::new(PrefixStore::new(client.clone(), prefix.clone())),
            folder: None,
            signer: Some(BucketSigner { bucket: Arc::new(client), prefix }),
        })
    }
}

fn retry() -> RetryConfig {
    // This limit also ends the resuming of a broken download, which may rightly take hours.
    RetryConfig { max_retries: RETRIES, retry_timeout: Duration::MAX, ..Default::default() }
}

/// The HTTP client's options, as changed by the environment variables that start with `prefix`.
fn http(prefix: &str) -> ClientOptions {
    // A download lasts as long as its device needs. The callers limit silence instead.
    let defaults = ClientOptions::new().with_timeout_disabled().with_connect_timeout(CONNECT_TIME);
    let given = std::env::vars_os().filter_map(|(name, value)| {
        let key = name.to_str()?.strip_prefix(prefix)?.to_ascii_lowercase().parse().ok()?;
        Some((key, value.into_string().ok()?))
    });
    given.fold(defaults, |options, (key, value)| options.with_config(key, value))
}
