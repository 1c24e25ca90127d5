use std::io::Read;

use axum::body::Bytes;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_ENCODING;
use bytes::Buf;
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use crate::error::{Error, Kind, Result, quoted};

/// Returns a reader that decompresses the body, or `None` if the body is not compressed.
pub(super) fn new_decoder(headers: &HeaderMap, body: &Bytes) -> Result<Option<Box<dyn Read + Send>>> {
    let lists = headers.get_all(CONTENT_ENCODING).iter().map(|list| String::from_utf8_lossy(list.as_bytes()));
    let lists = lists.collect::<Vec<_>>().join(",").to_ascii_lowercase();
    let codings: Vec<&str> = lists.split(',').map(str::trim).filter(|name| !["", "identity"].contains(name)).collect();
    // A body that is valid UTF-8 is taken as uncompressed, whatever the header says. Some senders put a charset in the
    // header, and some proxies keep the header after decompressing the body.
    if codings.is_empty() || str::from_utf8(body).is_ok() {
        return Ok(None);
    }
    match codings[..] {
        ["gzip" | "x-gzip"] => Ok(Some(Box::new(MultiGzDecoder::new(body.clone().reader())))),
        ["deflate"] => Ok(Some(Box::new(ZlibDecoder::new(body.clone().reader())))),
        _ => Err(Error::new(
            Kind::UnknownCoding,
            format!("Content-Encoding {} is not supported. Use gzip, deflate or no compression", quoted(&lists)),
        )),
    }
}
