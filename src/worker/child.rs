//! The worker's side of a child process: start it, hold it to its time, and learn why it died.

use std::path::Path;
use std::process::{Output, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytesize::ByteSize;
use serde::de::DeserializeOwned;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use super::task::Request;

/// The hidden subcommand that runs [`task::main`](super::task::main).
pub const SUBCOMMAND: &str = "build-patch";

/// How much of a dead child's last words go into a patch's reason.
const MAX_QUOTED_CHARS: usize = 300;

/// Serves `request` in a child process, whose temporary files go in `scratch`. Dropping the future
/// kills the child.
pub async fn run<Answer: DeserializeOwned>(
    program: &Path,
    request: &Request,
    scratch: &Path,
    timeout: Duration,
) -> Result<Answer> {
    let mut child = Command::new(program)
        .arg(SUBCOMMAND)
        .env_remove("PATCHWAY_ADMIN_TOKEN")
        .env_remove("RUST_BACKTRACE")
        .env("TMPDIR", scratch)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        // Ctrl-C is for the worker, which hands the job back. Here it would count as a crash.
        .process_group(0)
        .kill_on_drop(true)
        .spawn()
        .with_context(|| format!("cannot start {}", program.display()))?;
    // The child exits when this pipe closes, so it stays open to the end.
    let mut lifeline = child.stdin.take().context("the diff process has no input")?;
    lifeline.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes()).await?;
    match request {
        Request::Compress(_) => tracing::info!(pid = child.id(), "compression started"),
        _ => tracing::info!(pid = child.id(), "diff started"),
    }

    let output =
        tokio::time::timeout(timeout, child.wait_with_output()).await.map_err(|_| {
            anyhow!(
                "the diff passed its time limit of {} (--diff-timeout)",
                humantime::format_duration(timeout)
            )
        })??;
    ensure!(output.status.success(), cause_of_death(&output, request));
    serde_json::from_slice(&output.stdout).context("cannot read the diff process's answer")
}

fn cause_of_death(output: &Output, request: &Request) -> String {
    let stderr = String::from_utf8_lossy(&output.stderr);
    let words = stderr.split_whitespace().collect::<Vec<_>>().join(" ");
    format!(
        "the diff process died ({}) under a memory limit of {} (--diff-memory): {:.MAX_QUOTED_CHARS$}",
        output.status,
        ByteSize(request.max_memory()),
        if words.is_empty() { "it gave no reason" } else { &words },
    )
}
