//! Figures and names as people read them, in the console and on the command line.

use std::fmt::Display;

/// `part` as a percentage of `whole`. Only nothing shows as 0%, and only all as 100%.
pub fn share(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        0.0 => "0%".into(),
        ..0.01 => "<0.01%".into(),
        percent @ ..1.0 => format!("{percent:.2}%"),
        99.95..100.0 => ">99.9%".into(),
        percent => format!("{percent:.1}%").replace(".0%", "%"),
    }
}

pub fn duration(ms: u64) -> String {
    match ms {
        ..1000 => format!("{ms} ms"),
        1000..100_000 => format!("{:.1} s", ms as f64 / 1000.0),
        _ => format!("{} min {} s", ms / 60_000, ms / 1000 % 60),
    }
}

/// A patch's format with its encoding, and with the revision that it needs if that is not the first.
pub fn patch_kind(format: impl Display, encoding: &str, revision: Option<u32>) -> String {
    let revision = revision.filter(|&it| it > 1).map(|it| format!("@{it}")).unwrap_or_default();
    match encoding {
        "none" => format!("{format}{revision}"),
        _ => format!("{format}{revision}+{encoding}"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_patch_is_named_with_a_revision_after_the_first() {
        let kinds = [1, 2].map(|revision| super::patch_kind("native", "none", Some(revision)));
        assert_eq!(kinds, ["native", "native@2"]);
    }

    #[test]
    fn a_share_is_never_rounded_to_nothing_or_to_all() {
        let shares =
            [0, 1, 250, 12_500, 50_000, 99_999, 100_000].map(|it| super::share(it, 100_000));
        assert_eq!(shares, ["0%", "<0.01%", "0.25%", "12.5%", "50%", ">99.9%", "100%"]);
    }
}
