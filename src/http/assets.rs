//! The stylesheet, the icon and the browser bundle, embedded and compressed by the build script.

use axum::extract::Path;
use axum::http::{HeaderMap, header};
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
    let missing = || Error::not_found("There is no such file");
    let asset = ASSETS.iter().find(|asset| asset.name == name).ok_or_else(missing)?;
    let offers = headers.get(header::ACCEPT_ENCODING).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let accepts = |encoding_name: &str| {
        offers.split(',').any(|offer| {
            let (name, weight) = offer.split_once(';').unwrap_or((offer, "q=1"));
            name.trim() == encoding_name && weight.trim().trim_start_matches("q=").parse() != Ok(0.0)
        })
    };
    let compressed = [("br", asset.brotli), ("gzip", asset.gzip)].into_iter().find(|(name, _)| accepts(name));
    let headers = [
        (header::CONTENT_TYPE, asset.content_type),
        // An asset's name changes with its content, so it can be cached indefinitely.
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::VARY, "Accept-Encoding"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let encoding = compressed.map(|(name, _)| [(header::CONTENT_ENCODING, name)]);
    Ok((headers, encoding, compressed.map_or(asset.plain, |(_, bytes)| bytes)).into_response())
}
