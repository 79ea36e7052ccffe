//! `patchway token`.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use patchway_client::wire::{AppName, NewToken, Scope, Token, TokenName};
use serde_json::json;

use super::output::{Column, Output};
use super::remote::Admin;

const COLUMNS: &[Column<Token>] = &[
    ("ID", |it| it.id.to_string()),
    ("NAME", |it| it.name.to_string()),
    ("SCOPE", |it| it.scope.name().into()),
    ("APPS", |it| it.apps.as_deref().map_or("(all)".into(), join)),
    ("CREATED", |it| it.created_at.clone()),
    ("STATE", |it| if it.revoked { "revoked" } else { "active" }.into()),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    admin: Admin,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a token and print its secret, which cannot be shown again
    Create {
        /// What it is for, such as ci
        name: TokenName,
        /// What it may do; each scope includes those before it
        #[arg(long, default_value = "read", value_parser = scope())]
        scope: Scope,
        /// An app that it is for; repeat it for several [default: every app]
        #[arg(long = "app", value_name = "APP", value_delimiter = ',')]
        apps: Option<Vec<AppName>>,
    },
    /// List the tokens
    List,
    /// Make a token stop working
    Revoke {
        /// Its number in the list
        id: i64,
    },
}

pub fn run(Args { action, admin, output }: Args) -> Result<()> {
    let client = admin.client()?;
    match action {
        Action::Create { name, scope, apps } => {
            let created = client.create_token(&NewToken { name, scope, apps })?;
            output.show(&created, created.token.escape_debug().to_string());
        }
        Action::List => output.list(&client.tokens()?, COLUMNS),
        Action::Revoke { id } => {
            client.revoke_token(id)?;
            output.show(&json!({"id": id, "revoked": true}), format!("revoked token {id}"));
        }
    }
    Ok(())
}

fn scope() -> impl TypedValueParser<Value = Scope> {
    PossibleValuesParser::new(Scope::ALL.map(Scope::name))
        .try_map(|name| serde_json::from_value(name.into()))
}

fn join(apps: &[AppName]) -> String {
    apps.iter().map(AppName::as_str).collect::<Vec<_>>().join(",")
}
