//! Sizes and times as markup, with the exact figure behind each.

use std::time::SystemTime;

use bytesize::ByteSize;
use maud::{Markup, html};

/// A size, with the exact figure on hover.
pub fn size(bytes: u64) -> Markup {
    html! { span.size title={ (bytes) " bytes" } { (ByteSize(bytes)) } }
}

pub fn time(time: SystemTime) -> Markup {
    let exact = humantime::format_rfc3339_seconds(time).to_string();
    html! { time datetime=(exact) { (exact[..10]) " " (exact[11..16]) " UTC" } }
}
