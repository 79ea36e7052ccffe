//! `patchway explain`.

use std::cmp::Reverse;
use std::path::PathBuf;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use patchway_delta::{ApplyOptions, Explanation};
use serde_json::{Value, json};

use super::shared::{open_input, report};
use crate::labels::duration;

/// The table keeps to about a screenful. The JSON has every part.
const MAX_PARTS_SHOWN: usize = 30;

#[derive(clap::Args)]
pub struct Args {
    /// The patch, in any format
    patch: PathBuf,
    /// Print JSON, with every part, instead of a table
    #[arg(long)]
    json: bool,
    /// Refuse a patch that expands past this size, such as 500MB or 2GiB
    #[arg(long, value_name = "SIZE")]
    max_expanded: Option<ByteSize>,
}

pub fn run(args: Args) -> Result<()> {
    let mut options = ApplyOptions::default();
    options.max_expanded = args.max_expanded.map_or(options.max_expanded, |size| size.0);
    let patch = open_input(&args.patch)?;
    let revision = patchway_delta::native_revision(&patch);
    let explanation = patchway_delta::explain(&patch, &options)
        .with_context(|| format!("cannot explain {}", args.patch.display()))?;
    report(if args.json {
        format!("{:#}", to_json(&explanation, revision))
    } else {
        to_table(explanation, revision)
    });
    Ok(())
}

fn to_json(explanation: &Explanation, revision: Option<u32>) -> Value {
    let Explanation { format, encoding, size, estimated, sections, parts, memory, work, .. } =
        explanation;
    let sections = sections.iter().map(|it| json!({"name": it.name, "bytes": it.bytes}));
    let parts = parts.iter().map(
        |it| json!({"name": it.name, "method": it.method, "reason": it.reason, "bytes": it.bytes}),
    );
    json!({
        "format": format.name(),
        "revision": revision,
        "encoding": encoding,
        "size": size,
        "memory": memory,
        "work_ms": work.map(|work| work.as_millis() as u64),
        "estimated": estimated,
        "sections": Value::from_iter(sections),
        "parts": Value::from_iter(parts),
    })
}

fn to_table(explanation: Explanation, revision: Option<u32>) -> String {
    let Explanation {
        format, encoding, size, estimated, sections, mut parts, memory, work, ..
    } = explanation;
    let heading = |what| format!("\n{:>11}  {:>6}  {what}", "bytes", "share");
    let row = |bytes: u64, text: &str| {
        format!("{bytes:>11}  {:>5.1}%  {}", 100.0 * bytes as f64 / size as f64, printable(text))
    };

    let revision = revision.map(|it| format!(", revision {it}")).unwrap_or_default();
    let mut lines = vec![format!("{format} patch{revision}, encoding {encoding}, {size} bytes")];
    if let Some(memory) = memory {
        let work = work
            .map(|it| format!(", and about {} of compressing", duration(it.as_millis() as u64)));
        lines.push(format!(
            "Applying needs {} of memory{}.",
            ByteSize(memory),
            work.unwrap_or_default()
        ));
    }
    if estimated {
        lines.push("The sections are compressed together, so their shares are estimates.".into());
    }
    lines.push(heading("section"));
    lines.extend(sections.iter().map(|it| row(it.bytes, &it.name)));

    parts.sort_by_key(|part| Reverse(part.bytes));
    let (shown, rest) = parts.split_at(parts.len().min(MAX_PARTS_SHOWN));
    if !shown.is_empty() {
        lines.push(heading("part: method (reason)"));
    }
    for part in shown {
        lines.push(row(part.bytes, &format!("{}: {} ({})", part.name, part.method, part.reason)));
    }
    if !rest.is_empty() {
        let text = format!("{} smaller parts, which --json lists", rest.len());
        lines.push(row(rest.iter().map(|it| it.bytes).sum(), &text));
    }
    lines.join("\n")
}

/// Escapes whatever could move a terminal's cursor or reorder its text.
fn printable(text: &str) -> String {
    text.escape_debug().to_string().replace("\\'", "'").replace("\\\"", "\"")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_cannot_steer_the_terminal() {
        let shown = super::printable("é's \"a\"\x1b[2J\r\n\u{9b}\u{202e}");
        assert_eq!(shown, r#"é's "a"\u{1b}[2J\r\n\u{9b}\u{202e}"#);
    }
}
