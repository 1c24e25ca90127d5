//! Pagination. The total number of rows is never counted, so a long list costs no more than a short one.

use crate::error::{Error, Result};

pub(crate) const MAX_ROWS: i64 = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Paging {
    /// The page number, starting at 1.
    pub(crate) page: i64,
    size: i64,
}

pub(crate) struct Page<T> {
    pub(crate) rows: Vec<T>,
    pub(crate) position: PagePosition,
}

#[derive(Clone, Copy)]
pub(crate) struct PagePosition {
    /// The page number, starting at 1.
    pub(crate) number: i64,
    pub(crate) has_more: bool,
}

impl Paging {
    pub(crate) fn new(page: i64, size: i64) -> Result<Self> {
        if !(1..=i64::from(i32::MAX)).contains(&page) {
            return Err(Error::invalid(format!("page must be from 1 to {}", i32::MAX)));
        }
        if !(1..=MAX_ROWS).contains(&size) {
            return Err(Error::invalid(format!(
                "per_page must be from 1 to {MAX_ROWS}, which is the limit for one page"
            )));
        }
        Ok(Self { page, size })
    }

    /// Returns a first page of any size, for reading rows that are not sent to a client as a page.
    pub(crate) fn first(size: i64) -> Self {
        Self { page: 1, size }
    }

    /// Returns the number of rows to fetch. It is one more than the page size, to detect whether another page follows.
    pub(crate) fn limit(self) -> i64 {
        self.size + 1
    }

    pub(crate) fn offset(self) -> i64 {
        (self.page - 1) * self.size
    }

    /// Builds a page from rows that were fetched with [`Self::limit`] and [`Self::offset`].
    pub(crate) fn to_page<T>(self, mut rows: Vec<T>) -> Page<T> {
        let has_more = rows.len() > self.size as usize;
        rows.truncate(self.size as usize);
        Page { rows, position: PagePosition { number: self.page, has_more } }
    }

    /// Builds a page by picking its rows out of the complete list.
    pub(crate) fn paginate<T>(self, rows: impl Iterator<Item = T>) -> Page<T> {
        self.to_page(rows.skip(self.offset() as usize).take(self.limit() as usize).collect())
    }
}
