//! From a store's URL to a client for it.

use std::os::unix::fs::MetadataExt;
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

use super::redact::redacted;
use super::{BLOBS, azure};
use crate::owner_only;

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
    /// The last step of presigning.
    pub finish: fn(&mut Url),
}

impl Backend {
    /// Makes no request. Endpoints and credentials come from the environment.
    pub fn at(url: &str) -> Result<Self> {
        const FORMS: &str = "--store-url must look like s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, \
                             az://CONTAINER/PREFIX or file:///FOLDER";
        // A slash in a secret key makes a path of it, which messages would show.
        let has_keys =
            url.rsplit_once('@').is_some_and(|(before, _)| before.matches(':').count() > 1);
        let url = Url::parse(url).context(FORMS)?;
        ensure!(
            !has_keys
                && !url.authority().contains([':', '@'])
                && url.query().or(url.fragment()).is_none(),
            "{FORMS}; endpoints and keys go in the environment"
        );
        check_variables(url.scheme())?;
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
                let builder = builder.with_retry(retry()).with_client_options(http("AZURE_"));
                let backend = Self::bucket(&url, builder.clone().build())?;
                let bucket = Arc::new(azure::presigner(builder).map_err(unusable(&url))?);
                let finish = azure::remove_start;
                let signer = backend.signer.map(|signer| BucketSigner { bucket, finish, ..signer });
                Ok(Self { signer, ..backend })
            }
            _ => bail!(FORMS),
        }
    }

    /// The default store. It may hold private apps' files, so a new one is closed to other users,
    /// unless a web server is to read it for a CDN.
    pub fn in_data_folder(path: &Path, has_cdn: bool) -> Result<Self> {
        let blobs = path.join(BLOBS);
        if !has_cdn {
            owner_only::create_folder(&blobs).with_context(|| {
                format!(
                    "cannot keep data in {}; give --data-dir a folder that can be written",
                    path.display()
                )
            })?;
        } else if blobs.metadata().is_ok_and(|folder| folder.mode() & 0o011 == 0)
            // A worker, which knows of no CDN, may just have made it. While empty it can be made anew.
            && std::fs::remove_dir(&blobs).is_err()
        {
            let blobs = blobs.display();
            tracing::warn!(
                "no other user can read {blobs}; for the CDN's origin, run `chmod go+rx {blobs}`"
            );
        }
        Self::folder(path)
    }

    /// Creates the folder if need be.
    fn folder(path: &Path) -> Result<Self> {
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
        let client = client.map_err(unusable(url))?;
        let prefix = ObjectPath::from_url_path(url.path()).map_err(unusable(url))?;
        Ok(Self {
            name: url.to_string(),
            objects: Arc::new(PrefixStore::new(client.clone(), prefix.clone())),
            folder: None,
            signer: Some(BucketSigner { bucket: Arc::new(client), prefix, finish: |_| () }),
        })
    }
}

/// Refuses the slips at which object_store panics, quoting what it was given.
fn check_variables(scheme: &str) -> Result<()> {
    let names: &[_] = match scheme {
        "s3" => &[
            "AWS_ENDPOINT",
            "AWS_ENDPOINT_URL",
            "AWS_ENDPOINT_URL_S3",
            "AWS_ACCESS_KEY_ID",
            "AWS_SESSION_TOKEN",
            "AWS_REGION",
            "AWS_DEFAULT_REGION",
        ],
        "az" => &["AZURE_STORAGE_ENDPOINT", "AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_TOKEN"],
        _ => &[],
    };
    for (name, value) in names.iter().filter_map(|name| Some((name, std::env::var(name).ok()?))) {
        ensure!(
            !value.contains(char::is_control),
            "{name} has a line break or a tab in it; remove that"
        );
        let is_url = Url::parse(&value).is_ok_and(|url| url.has_host());
        ensure!(
            is_url || value.is_empty() || !name.contains("ENDPOINT"),
            "{name} must be a URL, such as https://HOST:PORT"
        );
    }
    Ok(())
}

fn unusable<E: std::error::Error + 'static>(url: &Url) -> impl Fn(E) -> anyhow::Error {
    move |error| {
        anyhow!(
            "cannot use the store {url}: {}; check its settings in the environment",
            redacted(&error)
        )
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
