//! Where a test's catalog and blobs are: in its data folder or, under `tests/backends.sh`, in a
//! database and a bucket of its own.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{ObjectStore, ObjectStoreExt};
use patchway_client::wire::Sha256;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use url::Url;

use super::request;

/// The variables in which `tests/backends.sh` gives its servers' URLs.
pub const POSTGRES: &str = "PATCHWAY_TEST_POSTGRES";
pub const S3: &str = "PATCHWAY_TEST_S3";
/// With keys given, no client looks anywhere else for credentials.
const TEST_KEY: &str = "test";
/// The part of the bucket that is the store.
pub const PREFIX: &str = "fleet/one";

/// A catalog and a store.
pub struct Backend {
    /// What leads a process to them, from any folder.
    pub environment: Vec<(&'static str, String)>,
    /// `None` in a folder.
    pub remote: Option<Remote>,
    objects: Box<dyn ObjectStore>,
}

/// A database and a bucket, which have the same name.
pub struct Remote {
    pub name: String,
    pub postgres: Url,
    pub s3: String,
}

impl Backend {
    /// As the environment says. Without PostgreSQL, both are in `data_dir`.
    pub fn new(data_dir: &Path) -> Self {
        if std::env::var_os(POSTGRES).is_some() {
            return Self::remote(&variable(POSTGRES));
        }
        let environment = vec![
            ("PATCHWAY_DATABASE_URL", format!("sqlite:{}/catalog.db", data_dir.display())),
            ("PATCHWAY_STORE_URL", Url::from_file_path(data_dir).unwrap().into()),
        ];
        // This needs no folder yet, so the server is left to make it.
        let prefix = object_store::path::Path::from_absolute_path(data_dir).unwrap();
        let objects = Box::new(PrefixStore::new(LocalFileSystem::new(), prefix));
        Self { environment, remote: None, objects }
    }

    /// A new database on the server at `postgres`, and a new bucket.
    pub fn remote(postgres: &str) -> Self {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let name = format!("test{}n{}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        let (postgres, s3) = (Url::parse(postgres).unwrap(), variable(S3));
        execute(&postgres, format!("CREATE DATABASE {name}")).unwrap();
        request("PUT", &format!("{s3}/{name}"), &[], b"").expect(200);

        let environment = vec![
            ("PATCHWAY_DATABASE_URL", postgres.join(&name).unwrap().into()),
            ("PATCHWAY_STORE_URL", format!("s3://{name}/{PREFIX}")),
            ("AWS_ENDPOINT", s3.clone()),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_ACCESS_KEY_ID", TEST_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", TEST_KEY.into()),
        ];
        let bucket = AmazonS3Builder::new()
            .with_bucket_name(&name)
            .with_endpoint(&s3)
            // Each request has a runtime of its own, which its connection does not outlive.
            .with_client_options(object_store::ClientOptions::new().with_pool_max_idle_per_host(0))
            .with_allow_http(true)
            .with_access_key_id(TEST_KEY)
            .with_secret_access_key(TEST_KEY);
        let objects = Box::new(PrefixStore::new(bucket.build().unwrap(), PREFIX));
        Self { environment, remote: Some(Remote { name, postgres, s3 }), objects }
    }

    /// The sizes of all the blobs.
    pub fn blob_sizes(&self) -> Vec<u64> {
        let sizes = self.objects.list(Some(&"blobs".into())).map_ok(|blob| blob.size);
        block_on(sizes.try_collect()).unwrap()
    }

    /// What the store holds under a blob's name.
    pub fn blob(&self, sha256: Sha256) -> Option<Vec<u8>> {
        match block_on(async { self.objects.get(&blob_path(sha256)).await?.bytes().await }) {
            Err(object_store::Error::NotFound { .. }) => None,
            found => Some(found.unwrap().into()),
        }
    }

    /// Puts any bytes under a blob's name, behind the server's back.
    pub fn write_blob(&self, sha256: Sha256, bytes: &[u8]) {
        block_on(self.objects.put(&blob_path(sha256), bytes.to_vec().into())).unwrap();
    }

    pub fn remove_blob(&self, sha256: Sha256) {
        block_on(self.objects.delete(&blob_path(sha256))).unwrap();
    }
}

impl Remote {
    /// Runs a statement on the database's server.
    pub fn execute(&self, sql: String) {
        execute(&self.postgres, sql).unwrap();
    }

    /// The URL of `tail` within the bucket.
    pub fn bucket_url(&self, tail: &str) -> String {
        format!("{}/{}{tail}", self.s3, self.name)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        // This only saves space, and the test may have stopped the server.
        execute(&self.postgres, format!("DROP DATABASE {} WITH (FORCE)", self.name)).ok();
    }
}

/// One of the variables that `tests/backends.sh` sets.
pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set: run tests/backends.sh"))
}

fn blob_path(sha256: Sha256) -> object_store::path::Path {
    format!("blobs/{sha256:.2}/{sha256}").into()
}

fn execute(postgres: &Url, sql: String) -> sqlx::Result<()> {
    block_on(async {
        let mut db = PgConnection::connect(postgres.as_str()).await?;
        db.execute(AssertSqlSafe(sql)).await?;
        db.close().await
    })
}

/// On a thread of its own, since the test may be running in a runtime already.
fn block_on<T: Send>(future: impl Future<Output = T> + Send) -> T {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    std::thread::scope(|scope| scope.spawn(|| runtime().block_on(future)).join().unwrap())
}
