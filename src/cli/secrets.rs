//! Keeping secrets out of messages, wherever on the command line or in the variables they were put.
//!
//! A message may quote any value, so values are judged by their shape and their flag, and every
//! message passes through [`hide`].

use std::env;
use std::path::Path;

use crate::service::TOKEN_PREFIX;

pub const HIDDEN: &str = "[hidden]";
/// A shorter token or piece of a key would blank out ordinary words.
const MIN_LEN: usize = 8;
/// No word has this many letters and digits in a row, and most random tokens do.
const RANDOM_RUN: usize = 20;
/// The length of a Git commit's name, which is a common version.
const COMMIT_LEN: usize = 40;

/// `message` without the secrets that this process was given.
pub fn hide(message: &str) -> String {
    let mut given: Vec<_> = variables().collect();
    let mut previous = String::new();
    for argument in env::args_os().skip(1).map(|it| it.to_string_lossy().into_owned()) {
        given.push(match argument.split_once('=').filter(|(flag, _)| is_flag(flag)) {
            Some((flag, value)) => (flag.into(), value.into()),
            None => (previous, argument.clone()),
        });
        previous = if is_flag(&argument) { argument } else { String::new() };
    }
    let mut secrets: Vec<_> =
        given.iter().flat_map(|(name, value)| secrets_in(name, value)).collect();
    secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    secrets.iter().fold(message.into(), |message, secret| {
        // The `@` after a password and the `?` before a query are there to match no other text.
        let [before, after] = [("?", secret.starts_with('?')), ("@", secret.ends_with('@'))]
            .map(|(mark, has_it)| if has_it { mark } else { "" });
        message.replace(secret, &format!("{before}{HIDDEN}{after}"))
    })
}

/// Patchway's variables and their values.
pub fn variables() -> impl Iterator<Item = (String, String)> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.to_string_lossy().into_owned()))
    };
    env::vars_os().filter_map(text).filter(|(name, _)| name.starts_with("PATCHWAY_"))
}

pub fn is_flag(text: &str) -> bool {
    let is_word =
        |word: &str| word.bytes().all(|it| it.is_ascii_lowercase() || it.is_ascii_digit());
    text.starts_with('-') && text.split('-').all(|word| is_word(word) && word.len() < RANDOM_RUN)
}

/// The secret parts of `value`, which the flag or variable `name` was given.
fn secrets_in<'a>(name: &str, value: &'a str) -> Vec<&'a str> {
    let (name, value) = (name.to_ascii_lowercase(), value.trim());
    let path = Path::new(value);
    let is_path = path.exists() || path.parent().is_some_and(|it| it.exists() && it != "/");
    let is_no_key_file = (name.ends_with("key") || name.ends_with("cert"))
        && !value.contains(['.', '/'])
        && value.len() >= 2 * MIN_LEN;
    let is_secret =
        name.ends_with("token") || value.contains("-----BEGIN") || (is_no_key_file && !is_path);

    // A message may quote one line of a key, or stop at its padding.
    let pieces = value
        .split_whitespace()
        .flat_map(|it| it.split("\\n"))
        .flat_map(|it| [it, it.trim_end_matches('=')]);
    let may_be_random = !is_path && name != "--sha256";
    let mut secrets: Vec<_> = pieces
        .filter(|piece| !piece.ends_with("-----") && !piece.starts_with("-----"))
        .filter(|piece| is_secret || (may_be_random && is_random(piece)))
        .chain(is_secret.then_some(value))
        .chain(marked_tokens(value))
        .filter(|secret| secret.len() >= MIN_LEN)
        .collect();
    if !path.exists() {
        secrets.extend(secrets_of_url(value));
    }
    secrets
}

/// The tokens in `text` that start as Patchway's or JSON web tokens do, wherever they stand.
fn marked_tokens(text: &str) -> impl Iterator<Item = &str> {
    let is_part = |it: char| it.is_ascii_alphanumeric() || "._-".contains(it);
    let words = text.split(move |it| !is_part(it));
    let tokens =
        words.filter_map(|word| Some(&word[word.find(TOKEN_PREFIX).or(word.find("eyJ"))?..]));
    tokens.filter(|token| token.len() >= RANDOM_RUN)
}

fn is_random(text: &str) -> bool {
    let is_mixed = |run: &str| {
        run.len() >= RANDOM_RUN
            && !run.bytes().all(|it| it.is_ascii_alphabetic())
            && !run.bytes().all(|it| it.is_ascii_digit())
    };
    let is_commit = text.len() == COMMIT_LEN && text.bytes().all(|it| it.is_ascii_hexdigit());
    text.bytes().all(|it| it.is_ascii_alphanumeric() || b"+/=_-".contains(&it))
        && (text.ends_with('=') || text.split(['+', '/', '=', '_', '-']).any(is_mixed))
        && !is_commit
}

/// The user and password with their `@`, and the query with its `?`.
fn secrets_of_url(url: &str) -> impl Iterator<Item = &str> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let is_url = rest.len() < url.len();
    let (at, query) = (rest.rfind('@'), rest.find('?'));
    let parts = match at.zip(query) {
        // Either may lie inside the other.
        Some((at, query)) if at > query => [Some(rest), None],
        _ => [at.map(|at| &rest[..=at]), query.map(|query| &rest[query..])],
    };
    parts
        .into_iter()
        .flatten()
        .filter(move |it| it.len() > 1 && (is_url || it.contains([':', '='])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_values_hold_no_secret() {
        let (hash, commit) = ("0f".repeat(32), "0f".repeat(20));
        for (name, value) in [
            ("", "out/firmware-2024-10-01-arm64-release"),
            ("", "icon@2x.png"),
            ("", "https://example.com/a.patch"),
            ("--key", "keys/production-signing.key"),
            ("--sha256", &hash),
            ("--to", &commit),
            ("--to", "20240101120000123456"),
        ] {
            assert_eq!(secrets_in(name, value), [""; 0]);
        }
    }
}
