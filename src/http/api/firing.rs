//! Handles requests to a trigger's URL.

use axum::Extension;
use axum::body::Body;
use axum::http::header::ALLOW;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::webhook::{self, Cors};
use crate::http::{Call, Recipient, reply, unread};
use crate::inbound::tell_rate;
use crate::workspace::Running;
use crate::workspace::triggers::{Admitted, Arrival, Delivery, Settings, Trigger};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("ANY", "/api/r/{*route}", "Fire a trigger. Its target receives {method, query, query_all, body, ...}.")
            .any_body()
            .gives_any(200)
            .gives_text(201)
            .gives_any(500)
            .asking_unread(receive),
    ]
}

/// The details to record about a delivery that its response does not carry.
#[derive(Default)]
struct Fate {
    job_id: Option<String>,
    reason: Option<String>,
}

async fn receive(mut context: Call, body: Body) -> Result<Response> {
    let at = Timestamp::now();
    // Read the body first, so that an authorization decision cannot go stale while a slow client uploads.
    let body_result = context.read(body).await;
    let app = &context.app;
    let method = &context.parts.method;
    let arrival = Arrival {
        presented: context.presented(),
        headers: &context.parts.headers,
        body: &context.body,
        address: context.address,
    };
    let lookup = app.triggers().addressed(context.params.get("route"), &arrival).await;
    let trigger_origins = lookup.as_ref().map_or(&[][..], |trigger| &trigger.settings.cors_origins);
    let cors = Cors::of(method, &context.parts.headers, &[&app.cors_origins, trigger_origins]);
    let preflight = cors.answer_preflight();
    let trigger = match lookup {
        Ok(trigger) => trigger,
        Err(error) => return Ok(cors.mark(preflight.unwrap_or(body_result.and(Err(error))).into_response())),
    };
    // Browser preflights and uptime checks would push the useful deliveries out of the history.
    let is_recorded = method != Method::HEAD && !matches!(preflight, Some(Ok(_)));
    let mut details = Fate::default();
    let result = match preflight.or(body_result.err().map(Err)) {
        Some(result) => result,
        None => deliver(&context, &trigger, &arrival, &mut details).await,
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
    Ok(cors.mark(response))
}

async fn deliver(context: &Call, trigger: &Trigger, arrival: &Arrival<'_>, details: &mut Fate) -> Result<Response> {
    let mut admitted = context.app.triggers().admit(trigger, arrival).await?;
    let result = fire(context, trigger, &mut admitted, details).await;
    tell_rate(admitted.rate_left(), result)
}

async fn fire(context: &Call, trigger: &Trigger, admitted: &mut Admitted<'_>, details: &mut Fate) -> Result<Response> {
    if context.parts.method == Method::HEAD {
        admitted.could_fire().await?;
        return reply::text("");
    }
    let methods = trigger.settings.methods();
    if !methods.contains(&context.parts.method.as_str()) {
        return Err(Error::new(Kind::WrongMethod, format!("This trigger takes {}", methods.join(", "))));
    }
    let recipient = Recipient { party: Party::address(context.address), can_repeat: false };
    unread::require_room(recipient.party)?;
    admitted.count().await?;
    let running =
        admitted.fire(&webhook::trigger_arguments(context, admitted.headers(&context.parts.headers)).await?).await?;
    details.job_id = Some(running.id.clone());
    Ok((Extension(recipient), answer(&trigger.settings, running, details).await?).into_response())
}

async fn answer(settings: &Settings, running: Running, details: &mut Fate) -> Result<Response> {
    if settings.is_async {
        return reply::created(&running.id);
    }
    let outcome = running.ending().await?;
    if !outcome.success {
        details.reason = Some("The job failed".to_owned());
    } else if settings.custom_response {
        return webhook::as_script_wrote(&outcome.result);
    }
    webhook::by_default(outcome)
}

/// Returns the reason shown to the trigger's owner. It includes the cause only for a bad signature, because other
/// causes can reveal details of the server's files and database, and belong only in the log.
fn reason_for_owner(error: &Error) -> String {
    if error.kind == Kind::BadSignature { error.to_string() } else { error.message.clone() }
}
