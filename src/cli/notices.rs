//! The flags of `serve` for notices.

use super::terminal::secret_variable;
use crate::error::Result;
use crate::notices::{Courier, Mailer, Webhook};

// The URLs are parsed later, since clap's errors repeat what was typed.
#[derive(clap::Args)]
#[command(next_help_heading = "Notices")]
pub(super) struct NoticeOptions {
    /// Post notices of new, leaked and expiring tokens here, signed with SCOPEKEY_NOTICE_SECRET
    #[arg(long, env = "SCOPEKEY_NOTICE_WEBHOOK", hide_env_values = true, value_name = "URL")]
    notice_webhook: Option<String>,
    /// Mail them, and invitations and reset links: smtp://USER:PASSWORD@HOST:587, or smtps://
    #[arg(long, env = "SCOPEKEY_SMTP_URL", hide_env_values = true, value_name = "URL")]
    smtp_url: Option<String>,
    /// The sender of that mail [default: scopekey@ and the host of --public-url]
    #[arg(long, env = "SCOPEKEY_SMTP_FROM", value_name = "ADDRESS")]
    smtp_from: Option<String>,
}

impl NoticeOptions {
    pub(super) fn courier(&self, public_url: Option<&str>) -> Result<Courier> {
        let given = |url: &Option<String>| url.clone().filter(|url| !url.is_empty());
        let domain = public_url.and_then(|url| Some(url::Url::parse(url).ok()?.domain()?.to_owned()));
        let own_address = format!("Scopekey <scopekey@{}>", domain.as_deref().unwrap_or("localhost"));
        let secret = secret_variable("SCOPEKEY_NOTICE_SECRET");
        Ok(Courier {
            webhook: given(&self.notice_webhook).map(|url| Webhook::new(&url, secret.as_deref())).transpose()?,
            mailer: given(&self.smtp_url)
                .map(|url| Mailer::new(&url, &given(&self.smtp_from).unwrap_or(own_address)))
                .transpose()?,
        })
    }
}
