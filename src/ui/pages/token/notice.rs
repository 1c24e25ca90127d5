//! The banner on the page of a token that is not in its normal state.

use leptos::prelude::*;

use crate::clock::Timestamp;
use crate::error::Result;
use crate::tokens::{self, Omitted, Token, TokenRules};
use crate::ui::components::token_details::url_of_token;
use crate::ui::context::PageContext;
use crate::ui::kit::{Callout, Tone};

const OLD_SECRET_NOTICE: &str = "This is the old secret of a rotated token, and it works until it expires.";
const OLD_SECRET_ADVICE: &str =
    " To stop it now and keep the new secret, press Revoke and then Revoke only the old secret.";

/// Why a token does not work, will stop working, or cannot be edited freely.
pub(super) struct Notice {
    text: String,
    /// The URL and the prefix of the token's replacement.
    replacement: Option<(String, String)>,
}

impl Notice {
    pub(super) async fn load(
        context: &PageContext,
        token: &Token,
        username: &str,
        rules: TokenRules,
    ) -> Result<Option<Self>> {
        let actor = context.actor()?;
        let is_live = token.is_live(Timestamp::now());
        let text = match (token.replaced_at, token.revoked_at) {
            (Some(_), _) if is_live && actor.owner_id()? == token.user_id => {
                [OLD_SECRET_NOTICE, OLD_SECRET_ADVICE].concat()
            }
            (Some(_), _) if is_live => OLD_SECRET_NOTICE.to_owned(),
            (Some(at), _) => {
                format!("This token was rotated {}, and this secret no longer works.", at.format_relative())
            }
            (None, Some(at)) => format!("This token was revoked {}, and no longer works.", at.format_relative()),
            (None, None) if !is_live => {
                "This token has expired, so it no longer works and cannot be edited.".to_owned()
            }
            (None, None) => match rules.required_change(&token.limits) {
                Some(change) => {
                    let nor_rotate = if rules.allows_rotation(&token.limits) { "" } else { " or be rotated" };
                    format!(
                        "This token breaks this server's token rules. It still works, but it cannot get more \
                         access{nor_rotate}. To follow the rules, {change}."
                    )
                }
                None => return Ok(None),
            },
        };
        let replacement = tokens::live_replacement(actor.db(), &token.to_summary()).await?;
        let with_url = |newer: Token<Omitted>| (url_of_token(newer.user_id, username, &newer.prefix), newer.prefix);
        Ok(Some(Self { text, replacement: replacement.map(with_url) }))
    }
}

#[component]
pub(super) fn NoticeCallout(notice: Notice) -> impl IntoView {
    let link = notice.replacement.map(|(href, prefix)| {
        view! {
            " It was replaced by "
            <a href=href>{format!("{prefix}…")}</a>
        }
    });
    view! { <Callout tone=Tone::Warning>{notice.text} {link}</Callout> }
}
