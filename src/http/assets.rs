//! The stylesheet, the icon and the browser bundle, embedded and compressed by the build script.

use axum::extract::Path;
use axum::http::HeaderMap;
use axum::http::header::{
    ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, VARY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Response};

use crate::error::{Error, Result};

struct Asset {
    name: &'static str,
    content_type: &'static str,
    gzip: &'static [u8],
    brotli: &'static [u8],
    plain: &'static [u8],
}

include!(concat!(env!("OUT_DIR"), "/assets.rs"));

pub(super) async fn serve(Path(name): Path<String>, headers: HeaderMap) -> Result<Response> {
    let asset =
        ASSETS.iter().find(|asset| asset.name == name).ok_or_else(|| Error::not_found("There is no such file"))?;
    let accept_encoding = headers.get(ACCEPT_ENCODING).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let accepts = |encoding_name: &str| {
        accept_encoding.split(',').any(|offer| {
            let (name, weight) = offer.split_once(';').unwrap_or((offer, "q=1"));
            name.trim() == encoding_name && weight.trim().trim_start_matches("q=").parse() != Ok(0.0)
        })
    };
    let compressed = [("br", asset.brotli), ("gzip", asset.gzip)].into_iter().find(|(name, _)| accepts(name));
    let headers = [
        (CONTENT_TYPE, asset.content_type),
        // An asset's name changes with its content, so it can be cached indefinitely.
        (CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (VARY, "Accept-Encoding"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let encoding = compressed.map(|(name, _)| [(CONTENT_ENCODING, name)]);
    Ok((headers, encoding, compressed.map_or(asset.plain, |(_, bytes)| bytes)).into_response())
}
