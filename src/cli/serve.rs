//! `patchway serve`: the API, with workers beside it.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::net::TcpListener;
use tracing::{info, warn};

use crate::api;
use crate::node::Node;
use crate::service::{Access, Service};
use crate::settings::{self, NodeSettings, ServiceSettings, WorkerSettings};
use crate::token_file::TokenFile;
use crate::worker::Worker;

#[derive(clap::Args)]
pub struct Args {
    /// The address to serve on; port 0 picks a free one
    #[arg(long, env = "PATCHWAY_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
    listen: String,
    /// How many patches to build at a time; 0 leaves them to `patchway worker`
    #[arg(long, env = "PATCHWAY_WORKERS", default_value_t = 1, value_name = "N")]
    workers: u16,
    /// The token for admin routes [default: one made and kept in the data folder]
    #[arg(long, env = "PATCHWAY_ADMIN_TOKEN", hide_env_values = true, value_name = "TOKEN")]
    admin_token: Option<String>,
    /// How long the signed URLs in a private app's plans work
    #[arg(long, env = "PATCHWAY_URL_LIFETIME", default_value = "1h", value_name = "TIME")]
    #[arg(value_parser = settings::duration)]
    url_lifetime: Duration,
    /// How long requests under way may go on after SIGTERM
    #[arg(long, env = "PATCHWAY_SHUTDOWN_GRACE", default_value = "20s", value_name = "TIME")]
    #[arg(value_parser = settings::duration)]
    shutdown_grace: Duration,
    #[command(flatten)]
    node: NodeSettings,
    #[command(flatten)]
    service: ServiceSettings,
    #[command(flatten)]
    worker: WorkerSettings,
}

pub fn run(args: Args) -> Result<()> {
    Node::run(&args.node, async |node| {
        let listener = TcpListener::bind(&args.listen)
            .await
            .with_context(|| format!("cannot listen on {}", args.listen))?;
        let address = listener.local_addr()?;

        // An empty variable, as a template leaves one, must not become an empty password.
        let given = args.admin_token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        let (token, _advertisement) = if let Some(token) = given {
            ensure!(
                token.bytes().all(|byte| byte.is_ascii_graphic()),
                "the admin token must be printable ASCII without spaces"
            );
            (token.to_owned(), None)
        } else {
            let file = TokenFile::load_or_create(&args.node.data_dir)?;
            info!("the admin token is in {}", file.path.display());
            let advertisement = file.advertise(address).inspect_err(|error| {
                warn!("`patchway publish` will need --data-dir to find the token: {error:#}");
            });
            (file.token, advertisement.ok())
        };

        let access = Access::open(&node.catalog, &token, args.url_lifetime).await?;
        let router = api::router(Service::new(node.clone(), access, args.service))?;
        let worker = Worker::new(node.clone(), args.worker)?;
        info!(%address, workers = args.workers, "listening on http://{address}");
        let server = api::serve(listener, router, &node.shutdown, args.shutdown_grace);
        Ok(tokio::join!(server, worker.run(args.workers)).0?)
    })
}
