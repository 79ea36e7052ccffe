//! Paged lists. A cursor names the last item seen, so additions neither repeat nor hide items.

use std::str::FromStr;

use axum::http::StatusCode;
pub use patchway_client::wire::Page;
use serde::Deserialize;
use utoipa::IntoParams;

use super::problem::{ApiError, Result};

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to return: 100 by default, and never more than 1000.
    #[param(value_type = Option<u64>, maximum = 4294967295_u32)]
    limit: Option<u32>,
    /// The `next_cursor` of the previous page.
    cursor: Option<String>,
}

impl Paging {
    /// With another default for the length of a page.
    pub fn or_limit(self, limit: u32) -> Self {
        Self { limit: self.limit.or(Some(limit)), ..self }
    }

    pub fn cursor<C: FromStr>(&self) -> Result<Option<C>> {
        self.cursor.as_deref().map(str::parse).transpose().map_err(|_| {
            ApiError::new(StatusCode::BAD_REQUEST, "the cursor does not come from this list")
        })
    }

    /// How many rows to fetch: one more than a page, to learn whether another follows.
    pub fn rows(&self) -> u32 {
        self.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MAX_LIMIT) + 1
    }

    pub fn page<R: Into<T>, T>(&self, mut rows: Vec<R>, cursor: fn(&R) -> String) -> Page<T> {
        let mut next_cursor = None;
        if rows.len() >= self.rows() as usize {
            rows.pop();
            next_cursor = rows.last().map(cursor);
        }
        Page { items: rows.into_iter().map(Into::into).collect(), next_cursor }
    }
}
