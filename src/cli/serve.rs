//! `patchway serve`: the API, with workers beside it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info, warn};

use crate::api::{Api, ConnectionLimits, RequestLimits, Server, Tls};
use crate::console;
use crate::node::Node;
use crate::service::{Access, Service};
use crate::settings::{self, DeliverySettings, NodeSettings, ServiceSettings, WorkerSettings};
use crate::token_file::TokenFile;
use crate::worker::Worker;

#[derive(clap::Args)]
pub struct Args {
    /// The address to serve on; port 0 picks a free one
    #[arg(long, env = "PATCHWAY_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
    listen: String,
    /// Serve HTTPS with this PEM certificate chain; SIGHUP reads it and the key again
    #[arg(long, env = "PATCHWAY_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "PATCHWAY_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Move /metrics, which names private apps too, to this plain HTTP address
    #[arg(long, env = "PATCHWAY_METRICS_LISTEN", value_name = "ADDRESS")]
    metrics_listen: Option<String>,
    /// How many patches to build at a time; 0 leaves them to `patchway worker`
    #[arg(long, env = "PATCHWAY_WORKERS", default_value_t = 1, value_name = "N")]
    workers: u16,
    /// A token that may do everything [default: one made and kept in the data folder]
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
    delivery: DeliverySettings,
    #[command(flatten)]
    service: ServiceSettings,
    #[command(flatten)]
    connections: ConnectionLimits,
    #[command(flatten)]
    requests: RequestLimits,
    #[command(flatten)]
    worker: WorkerSettings,
}

pub fn run(args: Args) -> Result<()> {
    Node::serve(&args.node, &args.delivery, async |node| {
        // A server whose store is lost must start, or nobody could publish the files again.
        node.check_store().await.unwrap_or_else(|error| error!("{error:#}"));
        let files = args.tls_cert.zip(args.tls_key);
        let tls = files.map(|(cert, key)| Tls::load(cert, key).map(Arc::new)).transpose()?;
        reload_on_hangup(tls.clone())?;
        let console = console::routes(tls.is_some());
        let server = Server::bind(&args.listen, args.connections, tls).await?;
        let address = server.address;
        // Workers may share the variable, and have it name the port that a server listens on.
        let apart = |wanted: &String| {
            !wanted.is_empty() && (*wanted != args.listen || wanted.ends_with(":0"))
        };
        let monitoring = match args.metrics_listen.filter(apart) {
            Some(wanted) => Some(Server::bind(&wanted, ConnectionLimits::MONITORING, None).await?),
            None => None,
        };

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
        let api = Api::new(Service::new(node.clone(), access, args.service), args.requests);
        let site = api.site(console, monitoring.is_none())?;
        let worker = Worker::new(node.clone(), args.worker)?;
        let monitoring = async {
            let Some(server) = monitoring else { return };
            info!(address = %server.address, "metrics are on {}/metrics", server.url());
            server.serve(api.monitoring_site(), &node.shutdown, args.shutdown_grace).await;
        };
        info!(%address, workers = args.workers, "listening on {}", server.url());
        let server = server.serve(site, &node.shutdown, args.shutdown_grace);
        tokio::join!(server, monitoring, worker.run(args.workers));
        Ok(())
    })
}

/// Has SIGHUP reload the certificate, where it would otherwise end the process.
fn reload_on_hangup(tls: Option<Arc<Tls>>) -> Result<()> {
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            match tls.as_ref().map(|tls| tokio::task::block_in_place(|| tls.reload())) {
                Some(Ok(())) => info!("reloaded the certificate"),
                Some(Err(why)) => error!("keeping the old certificate: {why:#}"),
                None => info!("there is no certificate to reload"),
            }
        }
    });
    Ok(())
}
