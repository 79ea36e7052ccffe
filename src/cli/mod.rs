//! The command line: one file per subcommand, each with its `Args` and a `run`.

mod app;
mod apply;
mod channel;
mod completions;
mod diff;
mod exclude;
mod explain;
mod gc;
mod key;
mod keygen;
mod output;
mod parse;
mod patch_source;
mod patches;
mod progress;
mod publish;
mod releases;
mod remote;
mod secrets;
mod serve;
mod shared;
mod switch;
mod token;
mod update;
mod values;
mod verify;
mod worker;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Builds, verifies and serves the smallest patches between releases.
#[derive(Parser)]
#[command(name = "patchway", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve the API and build patches
    Serve(Box<serve::Args>),
    /// Build patches for the servers that share its catalog and store
    Worker(worker::Args),
    /// Retire old releases, and remove the blobs that nothing needs
    Gc(gc::Args),
    /// Hash the store against the catalog, and build damaged patches again
    Verify(verify::Args),
    /// Make a patch that turns OLD into NEW
    Diff(diff::Args),
    /// Apply a patch to OLD
    Apply(apply::Args),
    /// Show where the bytes of a patch went
    Explain(explain::Args),
    /// Upload a release to a server
    Publish(publish::Args),
    /// Bring a file or a folder up to date from a server
    Update(update::Args),
    /// Make a folder the release that `update --download-only` has fetched
    Switch(switch::Args),
    /// Make a pair of keys to sign releases with
    Keygen(keygen::Args),
    /// List the apps or an app's releases, or withdraw one
    Releases(releases::Args),
    /// List an app's patches, or build a pair
    Patches(patches::Args),
    /// Show channels, roll a release out, pause it or roll it back
    Channel(channel::Args),
    /// Create, list and revoke tokens
    Token(token::Args),
    /// Make an app private or public
    App(app::Args),
    /// Print the script that completes these commands in a shell
    Completions(completions::Args),
    #[command(name = crate::worker::SUBCOMMAND, hide = true)]
    BuildPatch,
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Serve(args) => serve::run(*args),
            Self::Worker(args) => worker::run(args),
            Self::Gc(args) => gc::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Apply(args) => apply::run(args),
            Self::Explain(args) => explain::run(args),
            Self::Publish(args) => publish::run(args),
            Self::Update(args) => update::run(args),
            Self::Switch(args) => switch::run(args),
            Self::Keygen(args) => keygen::run(args),
            Self::Releases(args) => releases::run(args),
            Self::Patches(args) => patches::run(args),
            Self::Channel(args) => channel::run(args),
            Self::Token(args) => token::run(args),
            Self::App(args) => app::run(args),
            Self::Completions(args) => completions::run(args),
            Self::BuildPatch => crate::worker::task::main(),
        }
    }
}

/// Runs the process's command line. The status is 0 when done, 1 on failure and 2 on wrong usage.
pub fn main() -> ExitCode {
    let Err(error) = parse::parse::<Cli>().command.run() else { return ExitCode::SUCCESS };
    shared::complain(with_causes(&error));
    ExitCode::from(if error.is::<shared::UsageError>() { 2 } else { 1 })
}

/// An error and its causes, without those that a message already quotes.
fn with_causes(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
