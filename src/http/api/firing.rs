//! A request to a trigger's URL.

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
        route("ANY", "/api/r/{*route}", "Fire a trigger. Its target gets {method, query, query_all, body} and more.")
            .any_body()
            .gives_any(200)
            .gives_text(201)
            .gives_any(500)
            .asking_unread(receive),
    ]
}

/// What became of a request, beyond its answer.
#[derive(Default)]
struct Fate {
    job_id: Option<String>,
    reason: Option<String>,
}

async fn receive(mut call: Call, body: Body) -> Result<Response> {
    let at = Timestamp::now();
    // The body first, so that no decision grows old while a slow client sends it.
    let read = call.read(body).await;
    let app = &call.app;
    let method = &call.parts.method;
    let arrival =
        Arrival { presented: call.presented(), headers: &call.parts.headers, body: &call.body, address: call.address };
    let found = app.triggers().addressed(call.params.get("route"), &arrival).await;
    let own_origins = found.as_ref().map_or(&[][..], |trigger| &trigger.settings.cors_origins);
    let cors = Cors::of(method, &call.parts.headers, &[&app.cors_origins, own_origins]);
    let preflight = cors.answer_preflight();
    let trigger = match found {
        Ok(trigger) => trigger,
        Err(error) => return Ok(cors.mark(preflight.unwrap_or(read.and(Err(error))).into_response())),
    };
    // Browsers and uptime checks would crowd out the deliveries that tell something.
    let is_recorded = method != Method::HEAD && !matches!(preflight, Some(Ok(_)));
    let mut fate = Fate::default();
    let answer = match preflight.or(read.err().map(Err)) {
        Some(answer) => answer,
        None => deliver(&call, &trigger, &arrival, &mut fate).await,
    };
    let reason = answer.as_ref().err().map(reason_for_owner).or(fate.reason);
    let mut response = answer.into_response();
    if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        let methods = HeaderValue::try_from(trigger.settings.methods().join(", ")).map_err(Error::internal)?;
        response.headers_mut().insert(ALLOW, methods);
    }
    if is_recorded {
        let method = method.to_string();
        let address = call.address.to_string();
        let status = response.status().as_u16();
        let delivery = Delivery { at, method, address, status: status.into(), reason, job_id: fate.job_id };
        app.deliveries.record(&trigger, delivery);
    }
    Ok(cors.mark(response))
}

async fn deliver(call: &Call, trigger: &Trigger, arrival: &Arrival<'_>, fate: &mut Fate) -> Result<Response> {
    let mut admitted = call.app.triggers().admit(trigger, arrival).await?;
    let answer = fire(call, trigger, &mut admitted, fate).await;
    tell_rate(admitted.rate_left(), answer)
}

async fn fire(call: &Call, trigger: &Trigger, admitted: &mut Admitted<'_>, fate: &mut Fate) -> Result<Response> {
    if call.parts.method == Method::HEAD {
        admitted.could_fire().await?;
        return reply::text("");
    }
    let methods = trigger.settings.methods();
    if !methods.contains(&call.parts.method.as_str()) {
        return Err(Error::new(Kind::WrongMethod, format!("This trigger takes {}", methods.join(", "))));
    }
    let recipient = Recipient { party: Party::address(call.address), can_repeat: false };
    unread::require_room(recipient.party)?;
    admitted.count().await?;
    let running =
        admitted.fire(&webhook::trigger_arguments(call, admitted.headers(&call.parts.headers)).await?).await?;
    fate.job_id = Some(running.id.clone());
    Ok((Extension(recipient), answer(&trigger.settings, running, fate).await?).into_response())
}

async fn answer(settings: &Settings, running: Running, fate: &mut Fate) -> Result<Response> {
    if settings.is_async {
        return reply::created(&running.id);
    }
    let ending = running.ending().await?;
    if !ending.success {
        fate.reason = Some("The job failed".to_owned());
    } else if settings.custom_response {
        return webhook::as_script_wrote(&ending.result);
    }
    webhook::by_default(ending)
}

/// Other causes tell of the server's files and database, and are for its log alone.
fn reason_for_owner(error: &Error) -> String {
    if error.kind == Kind::BadSignature { error.to_string() } else { error.message.clone() }
}
