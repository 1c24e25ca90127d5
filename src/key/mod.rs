//! The key that encrypts stored secrets. It is kept in a file, outside the database.

mod file;
mod ring;
mod rotation;
mod shelf;

pub(crate) use ring::Key;
pub(crate) use rotation::rotate;
pub(crate) use shelf::{OUTBOX, REFRESH_TOKENS, SECOND_FACTORS, VALUES};
