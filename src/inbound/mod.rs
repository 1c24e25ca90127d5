//! Code that all listeners share: connections, TLS, client IP addresses, request bodies, denials and request logging.

mod address;
pub(crate) mod body;
mod caller;
mod coding;
mod connections;
mod errors;
mod listener;
mod log;
pub(crate) mod memory;
mod refusal;
mod socket;
mod tls;

pub(crate) use address::client_address;
pub(crate) use caller::{AUTH_USER, name_caller, set_header, tell_rate};
pub(crate) use coding::is_encoded;
pub(crate) use connections::{API_CONNECTIONS, GATEWAY_CONNECTIONS, PROXIED_REQUESTS, raise_file_limit};
pub(crate) use errors::{BASIC_CHALLENGE, JSON, TEXT, with_type};
pub(crate) use listener::{Accepted, Acceptor, HEAD_WITHIN, MAX_HEAD_BYTES, drain, http1, listen, local_address};
pub(crate) use log::log_request;
pub(crate) use refusal::refusal;
pub(crate) use socket::{Socket, SocketWatch, Wire};
pub(crate) use tls::{Offer, Tls};
