//! Conversions between the program's types and the two that columns have: integer and text.

use std::error::Error;
use std::str::FromStr;

use sqlx::Row;
use sqlx::any::AnyRow;

use super::Result;

/// A count as a column holds it, saturating.
pub fn integer(value: impl TryInto<i64>) -> i64 {
    value.try_into().unwrap_or(i64::MAX)
}

/// Typed reads of a row.
pub trait Columns {
    /// Parses a text column.
    fn parsed<T: FromStr<Err: Error + Send + Sync + 'static>>(&self, column: &str) -> Result<T>;

    /// Reads an integer column that is never negative.
    fn unsigned(&self, column: &str) -> Result<u64>;

    /// Reads a nullable column with `read`.
    fn optional<T>(&self, column: &str, read: fn(&Self, &str) -> Result<T>) -> Result<Option<T>>;
}

impl Columns for AnyRow {
    fn parsed<T: FromStr<Err: Error + Send + Sync + 'static>>(&self, column: &str) -> Result<T> {
        self.try_get::<String, _>(column)?.parse().map_err(|error| undecodable(column, error))
    }

    fn unsigned(&self, column: &str) -> Result<u64> {
        self.try_get::<i64, _>(column)?.try_into().map_err(|error| undecodable(column, error))
    }

    fn optional<T>(&self, column: &str, read: fn(&Self, &str) -> Result<T>) -> Result<Option<T>> {
        let null = sqlx::ValueRef::is_null(&self.try_get_raw(column)?);
        if null { Ok(None) } else { read(self, column).map(Some) }
    }
}

fn undecodable(column: &str, error: impl Error + Send + Sync + 'static) -> sqlx::Error {
    sqlx::Error::ColumnDecode { index: column.into(), source: error.into() }
}
