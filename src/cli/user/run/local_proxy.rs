//! A loopback proxy that adds the token, for clients that cannot send one.
//!
//! Any local user can connect to the port, and any web page can send a request to it. So the proxy's URL has a random
//! path, which only the command is told.

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONNECTION, ORIGIN};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;

use crate::error::{Error, Result};
use crate::outbound::{HttpClient, root_cause};

struct LocalProxy {
    /// The first segment of every path that is forwarded.
    key: String,
    service_url: String,
    authorization: HeaderValue,
    client: Arc<HttpClient>,
}

/// Starts a proxy for the service at `service_url`, and returns the URL that the command must use.
pub(super) async fn start(service_url: &str, secret: &str) -> Result<String> {
    let cannot_listen = |cause: std::io::Error| Error::unavailable("Cannot listen on a loopback port", cause);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(cannot_listen)?;
    let key = hex::encode(rand::random::<[u8; 16]>());
    let url = format!("http://{}/{key}", listener.local_addr().map_err(cannot_listen)?);
    let proxy = LocalProxy {
        key,
        service_url: service_url.to_owned(),
        authorization: format!("Bearer {secret}").try_into().map_err(Error::internal)?,
        client: HttpClient::for_secrets(service_url.parse().map_err(Error::internal)?)?,
    };
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    tokio::spawn(axum::serve(listener, Router::new().fallback(forward).with_state(Arc::new(proxy))).into_future());
    Ok(url)
}

async fn forward(State(proxy): State<Arc<LocalProxy>>, mut request: Request) -> Response {
    let target = request.uri().path_and_query().map_or("", |target| target.as_str()).trim_start_matches('/');
    let (key, rest) = target.split_once('/').unwrap_or((target, ""));
    // Hashes are compared, so that the time it takes says nothing about the key.
    let has_key = Sha256::digest(key) == Sha256::digest(&proxy.key);
    if !has_key || request.headers().contains_key(ORIGIN) {
        return failure(StatusCode::FORBIDDEN, "This port is only for the command that scopekey run has started");
    }
    let Ok(uri) = format!("{}/{rest}", proxy.service_url).parse() else {
        return failure(StatusCode::BAD_REQUEST, "The URL cannot be forwarded");
    };
    *request.uri_mut() = uri;
    request.headers_mut().remove(CONNECTION);
    request.headers_mut().insert(AUTHORIZATION, proxy.authorization.clone());
    match proxy.client.send(request).await {
        Ok(response) => response.map(Body::new),
        Err(cause) => {
            failure(StatusCode::BAD_GATEWAY, &format!("Cannot reach {}: {}", proxy.service_url, root_cause(&*cause)))
        }
    }
}

fn failure(status: StatusCode, message: &str) -> Response {
    (status, axum::Json(json!({ "error": message }))).into_response()
}
