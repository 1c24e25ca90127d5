//! Delivers notifications from the outbox. Every server does this, and each notification is claimed by one of them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use super::mail::Mailer;
use super::outbox::{self, Channel, ClaimedMessage, DeliveryError, DeliveryResult};
use super::webhook::Webhook;
use crate::clock::HOUR;
use crate::error::Result;
use crate::periodic::repeat;
use crate::store::{Actor, Store};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How long a claim outlasts an attempt's timeout, which leaves time to record the result.
const CLAIM_MARGIN: Duration = Duration::from_secs(5);
/// How long a stopping server waits for a receiver.
const STOP_GRACE: Duration = Duration::from_secs(2);

pub(crate) struct NotificationSender {
    pub(crate) webhook: Option<Webhook>,
    pub(crate) mailer: Option<Mailer>,
}

impl NotificationSender {
    /// Sends notifications until `stop` is cancelled. The channels run concurrently, so one cannot block the other.
    pub(crate) async fn run(&self, store: &Arc<Store>, stop: CancellationToken) {
        let actor = &Actor::server(store);
        let stop = &stop;
        let channels = [self.webhook.as_ref().map(|_| Channel::Webhook), self.mailer.as_ref().map(|_| Channel::Mail)];
        let poll =
            |channel| repeat("send notifications", POLL_INTERVAL, stop, move || self.send_due(actor, channel, stop));
        let loops = channels.into_iter().flatten().map(poll);
        if store.notifications.any_enabled() {
            tokio::join!(join_all(loops), repeat("prune old notifications", HOUR, stop, || outbox::prune(&store.db)));
        }
    }

    async fn send_due(&self, actor: &Actor, channel: Channel, stop: &CancellationToken) -> Result {
        // Mail servers allow a client only a few connections.
        let (concurrency, timeout) =
            if channel == Channel::Mail { (3, Mailer::TIMEOUT) } else { (16, Webhook::TIMEOUT) };
        while !stop.is_cancelled() {
            let claimed = outbox::claim(actor.db(), channel, concurrency, timeout + CLAIM_MARGIN).await?;
            if claimed.is_empty() {
                break;
            }
            let results = join_all(claimed.iter().map(|message| self.attempt(actor, message, stop))).await;
            results.into_iter().collect::<Result>()?;
        }
        Ok(())
    }

    async fn attempt(&self, actor: &Actor, message: &ClaimedMessage, stop: &CancellationToken) -> Result {
        let stopped = async {
            stop.cancelled().await;
            tokio::time::sleep(STOP_GRACE).await;
        };
        let result = tokio::select! {
            result = self.send(actor, message) => result,
            () = stopped => Err(DeliveryError::temporary("the server stopped")),
        };
        outbox::record_attempt(actor, message, result).await
    }

    async fn send(&self, actor: &Actor, message: &ClaimedMessage) -> DeliveryResult {
        let body = message.body(actor).map_err(|error| DeliveryError::temporary(error.message))?;
        match (&message.recipient, &self.mailer, &self.webhook) {
            (Some(recipient), Some(mailer), _) => mailer.send(&message.id, recipient, &message.subject, body).await,
            (None, _, Some(webhook)) => webhook.send(&message.id, body).await,
            _ => Err(DeliveryError::temporary("this server is not configured to send it")),
        }
    }
}
