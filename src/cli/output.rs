//! A server's answer, as a table for people or as JSON for scripts.

use comfy_table::Table;
use comfy_table::presets::NOTHING;
use serde::Serialize;

use super::shared::report;

/// A column's heading, and what it shows of an item.
pub type Column<T> = (&'static str, fn(&T) -> String);

#[derive(clap::Args)]
pub struct Output {
    /// Print JSON instead of text
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    /// Prints `value`, or `text` in its place.
    pub fn show(&self, value: &impl Serialize, text: String) {
        let json = || serde_json::to_string_pretty(value).expect("wire types are JSON");
        report(if self.json { json() } else { text });
    }

    pub fn list<T: Serialize>(&self, items: &[T], columns: &[Column<T>]) {
        self.show(&items, table(items, columns));
    }

    pub fn item<T: Serialize>(&self, item: &T, columns: &[Column<T>]) {
        self.show(item, table(std::slice::from_ref(item), columns));
    }
}

/// A cell for something that may be missing.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn table<T>(items: &[T], columns: &[Column<T>]) -> String {
    let mut table = Table::new();
    table.load_style(NOTHING).set_header(columns.iter().map(|(heading, _)| heading));
    for item in items {
        // What a server sends must not steer the terminal.
        table.add_row(columns.iter().map(|(_, cell)| cell(item).replace(char::is_control, " ")));
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}
