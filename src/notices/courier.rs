//! Delivers notifications from the outbox. Every server does this, and each notification is claimed by one of them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use super::mail::Mailer;
use super::outbox::{self, Channel, Claimed, Failure};
use super::webhook::Webhook;
use crate::chores::repeat;
use crate::clock::HOUR;
use crate::error::Result;
use crate::store::{Actor, Store};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// How long a claim outlasts an attempt's timeout, which leaves time to record the result.
const TIME_TO_SETTLE: Duration = Duration::from_secs(5);
/// How long a stopping server waits for a receiver.
const STOP_GRACE: Duration = Duration::from_secs(2);

pub(crate) struct Courier {
    pub(crate) webhook: Option<Webhook>,
    pub(crate) mailer: Option<Mailer>,
}

impl Courier {
    /// Sends notifications until `stop` is cancelled. The channels run concurrently, so one cannot block the other.
    pub(crate) async fn run(&self, store: &Arc<Store>, stop: CancellationToken) {
        let actor = &Actor::server(store);
        let stop = &stop;
        let channels = [self.webhook.as_ref().map(|_| Channel::Webhook), self.mailer.as_ref().map(|_| Channel::Mail)];
        let loops = channels
            .into_iter()
            .flatten()
            .map(|channel| repeat("send notices", LOOK_EVERY, stop, move || self.send_due(actor, channel, stop)));
        if store.notices.are_any() {
            tokio::join!(join_all(loops), repeat("prune old notices", HOUR, stop, || outbox::prune(&store.db)));
        }
    }

    async fn send_due(&self, actor: &Actor, channel: Channel, stop: &CancellationToken) -> Result {
        // Mail servers allow a client only a few connections.
        let (concurrency, timeout) = if channel == Channel::Mail { (3, Mailer::WITHIN) } else { (16, Webhook::WITHIN) };
        while !stop.is_cancelled() {
            let claimed = outbox::claim(actor.db(), channel, concurrency, timeout + TIME_TO_SETTLE).await?;
            if claimed.is_empty() {
                break;
            }
            join_all(claimed.iter().map(|message| self.attempt(actor, message, stop)))
                .await
                .into_iter()
                .collect::<Result>()?;
        }
        Ok(())
    }

    async fn attempt(&self, actor: &Actor, message: &Claimed, stop: &CancellationToken) -> Result {
        let stopped = async {
            stop.cancelled().await;
            tokio::time::sleep(STOP_GRACE).await;
        };
        let result = tokio::select! {
            result = self.send(actor, message) => result,
            () = stopped => Err(Failure::for_now("the server stopped")),
        };
        outbox::settle(actor, message, result).await
    }

    async fn send(&self, actor: &Actor, message: &Claimed) -> Result<(), Failure> {
        let body = message.body(actor).map_err(|error| Failure::for_now(error.message))?;
        match (&message.recipient, &self.mailer, &self.webhook) {
            (Some(recipient), Some(mailer), _) => mailer.send(&message.id, recipient, &message.subject, body).await,
            (None, _, Some(webhook)) => webhook.send(&message.id, body).await,
            _ => Err(Failure::for_now("this server has no way to send it")),
        }
    }
}
