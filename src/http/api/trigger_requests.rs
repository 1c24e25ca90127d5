//! Handles requests to a trigger's URL.

use axum::Extension;
use axum::body::Body;
use axum::http::header::ALLOW;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::http::reply::{RawJson, Text, created, text};
use crate::http::rule::Guard;
use crate::http::spec::any;
use crate::http::webhook::{self, Cors, WebhookBody};
use crate::http::{Endpoint, Recipient, RequestContext, response_memory};
use crate::inbound::with_rate_limit;
use crate::workspace::RunningJob;
use crate::workspace::triggers::{Delivery, Settings, Trigger, TriggerPermit, TriggerRequest};

pub(super) fn endpoints() -> Vec<Endpoint> {
    let route = any("/api/r/{*route}", "Fire a trigger. Its target receives {method, query, query_all, body, ...}.");
    let route = route.accepts::<WebhookBody>().returns::<RawJson>(200).returns::<Text>(201).returns::<RawJson>(500);
    vec![route.raw(Guard::CustomAuth, receive)]
}

/// The details to record about a delivery that its response does not carry.
#[derive(Default)]
struct DeliveryDetails {
    job_id: Option<String>,
    reason: Option<String>,
}

async fn receive(mut context: RequestContext, body: Body) -> Result<Response> {
    let at = Timestamp::now();
    // Read the body first, so that an authorization decision cannot go stale while a slow client uploads.
    let body_result = context.read_body(body).await;
    let app = &context.app;
    let method = &context.parts.method;
    let request = TriggerRequest {
        presented: context.find_token(),
        headers: &context.parts.headers,
        body: &context.body,
        address: context.address,
    };
    let lookup = app.triggers().resolve(context.params.get("route"), &request).await;
    let trigger_origins = lookup.as_ref().map_or(&[][..], |trigger| &trigger.settings.cors_origins);
    let cors = Cors::new(method, &context.parts.headers, &[&app.cors_origins, trigger_origins]);
    let preflight = cors.preflight_response();
    let trigger = match lookup {
        Ok(trigger) => trigger,
        // A preflight's response, and then a failure to read the body, take precedence over the lookup's error.
        Err(error) => return Ok(cors.add_headers(preflight.unwrap_or(body_result.and(Err(error))).into_response())),
    };
    // Browser preflights and uptime checks would push the useful deliveries out of the history.
    let is_recorded = method != Method::HEAD && !matches!(preflight, Some(Ok(_)));
    let mut details = DeliveryDetails::default();
    let result = match preflight.or(body_result.err().map(Err)) {
        Some(result) => result,
        None => deliver(&context, &trigger, &request, &mut details).await,
    };
    let reason = result.as_ref().err().map(reason_for_owner).or(details.reason);
    let mut response = result.into_response();
    if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        let methods = HeaderValue::try_from(trigger.settings.methods().join(", ")).map_err(Error::internal)?;
        response.headers_mut().insert(ALLOW, methods);
    }
    if is_recorded {
        let method = method.to_string();
        let address = context.address.to_string();
        let status = response.status().as_u16();
        let delivery = Delivery { at, method, address, status: status.into(), reason, job_id: details.job_id };
        app.deliveries.record(&trigger, delivery);
    }
    Ok(cors.add_headers(response))
}

async fn deliver(
    context: &RequestContext,
    trigger: &Trigger,
    request: &TriggerRequest<'_>,
    details: &mut DeliveryDetails,
) -> Result<Response> {
    let mut permit = context.app.triggers().authorize(trigger, request).await?;
    let result = fire(context, trigger, &mut permit, details).await;
    with_rate_limit(permit.rate_limit_status(), result)
}

async fn fire(
    context: &RequestContext,
    trigger: &Trigger,
    permit: &mut TriggerPermit<'_>,
    details: &mut DeliveryDetails,
) -> Result<Response> {
    if context.parts.method == Method::HEAD {
        permit.dry_run().await?;
        return Ok(text("").into_response());
    }
    let methods = trigger.settings.methods();
    if !methods.contains(&context.parts.method.as_str()) {
        return Err(Error::new(Kind::WrongMethod, format!("This trigger accepts only {}", methods.join(", "))));
    }
    let recipient = Recipient { party: Party::address(context.address), can_retry: false };
    response_memory::require_memory(recipient.party)?;
    permit.apply_rate_limit().await?;
    let running =
        permit.fire(&webhook::trigger_arguments(context, permit.headers(&context.parts.headers)).await?).await?;
    details.job_id = Some(running.id.clone());
    Ok((Extension(recipient), job_response(&trigger.settings, running, details).await?).into_response())
}

async fn job_response(settings: &Settings, running: RunningJob, details: &mut DeliveryDetails) -> Result<Response> {
    if settings.is_async {
        return Ok(created(&running.id).into_response());
    }
    let outcome = running.wait().await?;
    if !outcome.success {
        details.reason = Some("The job failed".to_owned());
    } else if settings.custom_response {
        return webhook::custom_response(&outcome.result);
    }
    Ok(webhook::default_response(outcome))
}

/// Returns the reason shown to the trigger's owner. It includes the cause only for a bad signature, because other
/// causes can reveal details of the server's files and database, and belong only in the log.
fn reason_for_owner(error: &Error) -> String {
    if error.kind == Kind::BadSignature { error.to_string() } else { error.message.clone() }
}
