//! Parsing the command line and the variables, by the same rules for every subcommand.

use std::path::Path;

use clap::error::{ContextKind, ContextValue, Error, ErrorKind};
use clap::{Arg, Command, Parser};

use super::secrets::{self, HIDDEN};

/// A typing mistake is worth showing. A longer value may be a secret in the wrong place.
const MAX_QUOTED_LEN: usize = 15;

/// Ends the process on wrong usage, and after the help or the version.
pub fn parse<T: Parser>() -> T {
    let mut command = with_tidy_variables(T::command());
    let parsed = command.try_get_matches_from_mut(std::env::args_os()).and_then(|mut matches| {
        T::from_arg_matches_mut(&mut matches).map_err(|error| error.format(&mut command))
    });
    parsed.unwrap_or_else(|error| {
        let told = tell(&error);
        if !error.use_stderr() || told == error.to_string() {
            error.exit();
        }
        eprint!("{told}");
        std::process::exit(error.exit_code())
    })
}

/// An empty variable, as a template leaves one, counts as unset. The help shows no variable's value.
fn with_tidy_variables(command: Command) -> Command {
    let tidy = |arg: Arg| {
        let Some(name) = arg.get_env() else { return arg };
        let is_empty = std::env::var(name).is_ok_and(|value| value.trim().is_empty());
        if is_empty { arg.env(None) } else { arg.hide_env_values(true) }
    };
    command.mut_args(tidy).mut_subcommands(with_tidy_variables)
}

/// clap's message without what may be a secret, and with the variable that a bad value came from.
fn tell(error: &Error) -> String {
    let mut message = error.to_string();
    let Some(value) = rejected(error) else { return secrets::hide(&message) };
    let is_plain = value.len() <= MAX_QUOTED_LEN
        || Path::new(value).exists()
        || value.starts_with("--") && secrets::is_flag(value);
    if !is_plain || secrets::hide(value) != value {
        // A value's own parser may quote it too, whole or in part.
        let shown = secrets::hide(value);
        let shown = if is_plain { &shown } else { HIDDEN };
        message = message.replace(value, shown).replace(&value.escape_debug().to_string(), shown);
        let lower = value.to_lowercase();
        let is_part =
            |index: usize, text: &str| index % 2 == 1 && lower.contains(&text.to_lowercase());
        let parts = message.split('"').enumerate();
        let parts: Vec<_> =
            parts.map(|(index, it)| if is_part(index, it) { HIDDEN } else { it }).collect();
        message = parts.join("\"");
    }
    if let Some((name, _)) = secrets::variables().find(|(_, it)| it == value && !it.is_empty())
        && !std::env::args_os().any(|argument| argument == value)
    {
        message = message.replacen('\n', &format!("\n\n  tip: that is the value of {name}\n"), 1);
    }
    secrets::hide(&message)
}

/// The text that was not understood.
fn rejected(error: &Error) -> Option<&str> {
    let kind = match error.kind() {
        ErrorKind::UnknownArgument => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand => ContextKind::InvalidSubcommand,
        _ => ContextKind::InvalidValue,
    };
    if let ContextValue::String(text) = error.get(kind)? { Some(text) } else { None }
}
