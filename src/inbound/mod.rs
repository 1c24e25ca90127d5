//! Code that all listeners share: connections, TLS, client IP addresses, request bodies, denials and request logging.

mod address;
pub(crate) mod body;
mod connections;
mod denial;
mod encoding;
mod errors;
mod headers;
mod listener;
mod log;
pub(crate) mod memory;
mod socket;
mod tls;

pub(crate) use address::client_address;
pub(crate) use connections::{API_CONNECTIONS, GATEWAY_CONNECTIONS, PROXIED_REQUESTS, raise_file_limit};
pub(crate) use denial::denial_response;
pub(crate) use encoding::can_decode;
pub(crate) use errors::{BASIC_CHALLENGE, JSON, TEXT, build_response};
pub(crate) use headers::{AUTH_USER, set_caller_headers, set_header, with_rate_limit};
pub(crate) use listener::{
    AcceptedSocket, Acceptor, HEADER_TIMEOUT, MAX_HEADER_BYTES, drain, http1_builder, listen, local_address,
};
pub(crate) use log::log_request;
pub(crate) use socket::{ClientStream, Socket, SocketWatch};
pub(crate) use tls::{HttpVersions, Tls};
