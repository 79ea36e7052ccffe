//! `patchway app`.

use anyhow::Result;
use patchway_client::wire::{AppName, AppSettings};

use super::output::Output;
use super::remote::Admin;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("access").required(true))]
pub struct Args {
    /// The app's name; it need not have a release yet
    app: AppName,
    /// Serve its plans and files only to those with a token
    #[arg(long, group = "access")]
    private: bool,
    /// Serve them to anyone
    #[arg(long, group = "access")]
    public: bool,
    #[command(flatten)]
    admin: Admin,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let settings = AppSettings { private: args.private };
    let settings = args.admin.client()?.configure_app(&args.app, &settings)?;
    let access = if settings.private { "private" } else { "public" };
    args.output.show(&settings, format!("{} is {access}", args.app));
    Ok(())
}
