//! The compressions that a request's body can have.

use std::io::Read;

use axum::body::Bytes;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_ENCODING;
use bytes::Buf;
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use crate::error::{Error, Kind, Result, quoted};

/// Limits zstd's window to 8 MiB, as RFC 9659 does, because the decoder allocates it whatever the body's size.
const MAX_ZSTD_WINDOW_LOG: u32 = 23;

enum Coding {
    Gzip,
    Deflate,
    Zstd,
}

/// Returns the body's compression, or `None` if it has none.
fn find_coding(headers: &HeaderMap) -> Result<Option<Coding>> {
    let lists = headers.get_all(CONTENT_ENCODING).iter().map(|list| String::from_utf8_lossy(list.as_bytes()));
    let lists = lists.collect::<Vec<_>>().join(",").to_ascii_lowercase();
    let codings: Vec<&str> = lists.split(',').map(str::trim).filter(|name| !["", "identity"].contains(name)).collect();
    match codings[..] {
        [] => Ok(None),
        ["gzip" | "x-gzip"] => Ok(Some(Coding::Gzip)),
        ["deflate"] => Ok(Some(Coding::Deflate)),
        ["zstd"] => Ok(Some(Coding::Zstd)),
        _ => Err(Error::new(
            Kind::UnknownCoding,
            format!("Content-Encoding {} is not supported. Use gzip, deflate, zstd or no compression", quoted(&lists)),
        )),
    }
}

pub(crate) fn can_decode(headers: &HeaderMap) -> bool {
    find_coding(headers).is_ok()
}

/// Returns a reader that decompresses the body, or `None` if the body is not compressed.
pub(super) fn new_decoder(headers: &HeaderMap, body: &Bytes) -> Result<Option<Box<dyn Read + Send>>> {
    // A body that is valid UTF-8 is taken as uncompressed, whatever the header says. Some senders put a charset in the
    // header, and some proxies keep the header after decompressing the body.
    if !headers.contains_key(CONTENT_ENCODING) || str::from_utf8(body).is_ok() {
        return Ok(None);
    }
    let compressed = body.clone().reader();
    Ok(match find_coding(headers)? {
        None => None,
        Some(Coding::Gzip) => Some(Box::new(MultiGzDecoder::new(compressed))),
        Some(Coding::Deflate) => Some(Box::new(ZlibDecoder::new(compressed))),
        Some(Coding::Zstd) => {
            let mut decoder = zstd::Decoder::with_buffer(compressed).map_err(Error::internal)?;
            decoder.window_log_max(MAX_ZSTD_WINDOW_LOG).map_err(Error::internal)?;
            Some(Box::new(decoder))
        }
    })
}
