//! The notification flags of `scopekey serve`.

use super::terminal::env_secret;
use crate::error::Result;
use crate::notifications::{Mailer, NotificationSender, Webhook};

// Clap does not parse the URLs, because its errors would echo any password in them.
#[derive(clap::Args)]
#[command(next_help_heading = "Notifications")]
pub(super) struct NotificationOptions {
    /// Post notifications about new, leaked and expiring tokens to this URL, signed with SCOPEKEY_NOTICE_SECRET
    #[arg(long, env = "SCOPEKEY_NOTICE_WEBHOOK", hide_env_values = true, value_name = "URL")]
    notice_webhook: Option<String>,
    /// Email notifications, invitations and reset links through this server: smtp://USER:PASSWORD@HOST:587, or smtps://
    #[arg(long, env = "SCOPEKEY_SMTP_URL", hide_env_values = true, value_name = "URL")]
    smtp_url: Option<String>,
    /// The sender address for email [default: scopekey@ followed by the host of --public-url]
    #[arg(long, env = "SCOPEKEY_SMTP_FROM", value_name = "ADDRESS")]
    smtp_from: Option<String>,
}

impl NotificationOptions {
    pub(super) fn sender(&self, public_url: Option<&str>) -> Result<NotificationSender> {
        let non_empty = |url: &Option<String>| url.clone().filter(|url| !url.is_empty());
        let domain = public_url.and_then(|url| Some(url::Url::parse(url).ok()?.domain()?.to_owned()));
        let default_from = format!("Scopekey <scopekey@{}>", domain.as_deref().unwrap_or("localhost"));
        let secret = env_secret("SCOPEKEY_NOTICE_SECRET");
        let from = non_empty(&self.smtp_from).unwrap_or(default_from);
        Ok(NotificationSender {
            webhook: non_empty(&self.notice_webhook).map(|url| Webhook::new(&url, secret.as_deref())).transpose()?,
            mailer: non_empty(&self.smtp_url).map(|url| Mailer::new(&url, &from)).transpose()?,
        })
    }
}
