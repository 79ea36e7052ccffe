//! Keeping secrets out of what a cloud's client says. Its errors quote URLs, settings and whole
//! answers, and end up in logs and in a patch's reason.

use std::error::Error;

/// What the name of a variable that holds a secret has in it.
const SECRET_NAMES: [&str; 5] = ["KEY", "SECRET", "TOKEN", "PASSWORD", "CREDENTIALS"];
/// Hiding a shorter value would garble ordinary words.
const MIN_SECRET: usize = 6;
const HIDDEN: &str = "***";

/// An error and its causes on one line, without secrets.
pub fn redacted(error: &(dyn Error + 'static)) -> String {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.into_string().ok()?))
    };
    let mut line = error.to_string();
    // The client's errors quote all their causes but the innermost.
    let root = anyhow::Chain::new(error).last().map(ToString::to_string).unwrap_or_default();
    if !line.contains(&root) {
        line = format!("{line}: {root}");
    }
    redact(line.replace(char::is_control, " "), std::env::vars_os().filter_map(text))
}

fn redact(mut text: String, variables: impl Iterator<Item = (String, String)>) -> String {
    for (_, value) in variables.filter(|(name, value)| is_secret(name, value)) {
        let value = value.trim();
        for spelling in [value.replace(char::is_control, " "), value.escape_debug().to_string()] {
            text = text.replace(&spelling, HIDDEN);
        }
    }
    // After its message, a bucket's refusal repeats the request, session token and all.
    if let Some(end) = text.find("</Message>") {
        text.truncate(end + "</Message>".len());
    }
    text.split(' ').map(without_url_secrets).collect::<Vec<_>>().join(" ")
}

fn is_secret(name: &str, value: &str) -> bool {
    let names_secret =
        SECRET_NAMES.iter().any(|part| name.contains(part)) && !name.ends_with("_ID");
    // A variable that should name a file may have been given the file's text, and the reverse.
    let is_secret = names_secret && !std::path::Path::new(value).exists();
    (is_secret || value.contains("private_key")) && value.trim().len() >= MIN_SECRET
}

/// A URL's user and password, and its query, which may be a signature.
fn without_url_secrets(word: &str) -> String {
    let Some((scheme, rest)) = word.split_once("://") else { return word.into() };
    let rest = rest.rsplit_once('@').map_or(rest.into(), |(_, host)| format!("{HIDDEN}@{host}"));
    format!("{scheme}://{}", rest.split_once('?').map_or(&*rest, |(path, _)| path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cause_stays_and_every_secret_goes() {
        let variables = [
            ("AWS_SECRET_ACCESS_KEY", "hunter2\n"),
            ("AWS_ACCESS_KEY_ID", "bucket"),
            ("GOOGLE_SERVICE_ACCOUNT", "{\n\"private_key\": \"abc\"}"),
        ];
        for (said, expected) in [
            ("bad key \"hunter2\" for bucket", "bad key \"***\" for bucket"),
            ("cannot open { \"private_key\": \"abc\"}: gone", "cannot open ***: gone"),
            ("GET https://me:p?w@host/a?sig=x failed", "GET https://***@host/a failed"),
            ("403: <Message>No.</Message><Token>x</Token>", "403: <Message>No.</Message>"),
        ] {
            let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
            assert_eq!(redact(said.into(), variables), expected);
        }
    }
}
