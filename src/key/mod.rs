//! The key that encrypts stored secrets. It is kept in a file, outside the database.

mod file;
mod ring;
mod rotation;
mod tables;

pub(crate) use ring::KeyRing;
pub(crate) use rotation::rotate;
pub(crate) use tables::{OUTBOX, REFRESH_TOKENS, SECOND_FACTORS, VALUES};
