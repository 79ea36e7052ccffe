//! `patchway worker`: builds patches for the servers that share its catalog and store.

use std::time::Duration;

use anyhow::Result;
use tracing::info;

use crate::api::{self, ConnectionLimits, Server};
use crate::node::Node;
use crate::settings::{NodeSettings, WorkerSettings};
use crate::worker::Worker;

/// Long enough to finish a scrape.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// How many patches to build at a time
    #[arg(long, default_value_t = 1, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    workers: u16,
    /// An address on which to serve /metrics and /healthz
    #[arg(long, env = "PATCHWAY_METRICS_LISTEN", value_name = "ADDRESS")]
    metrics_listen: Option<String>,
    #[command(flatten)]
    node: NodeSettings,
    #[command(flatten)]
    worker: WorkerSettings,
}

pub fn run(args: Args) -> Result<()> {
    Node::run(&args.node, async |node| {
        node.check_store().await?;
        let worker = Worker::new(node.clone(), args.worker)?;
        let monitoring = async {
            let Some(wanted) = args.metrics_listen.as_ref().filter(|it| !it.is_empty()) else {
                return Ok(());
            };
            let server = Server::bind(wanted, ConnectionLimits::MONITORING, None).await?;
            info!(address = %server.address, "metrics are on {}/metrics", server.url());
            let site = api::worker_router(node.metrics.clone()).into();
            server.serve(site, &node.shutdown, SHUTDOWN_GRACE).await;
            anyhow::Ok(())
        };
        let work = async {
            info!(workers = args.workers, "waiting for jobs");
            worker.run(args.workers).await;
            Ok(())
        };
        tokio::try_join!(monitoring, work).map(drop)
    })
}
