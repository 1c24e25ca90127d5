//! Offers a token's owner the edit that would have allowed a denied request.

use leptos::either::EitherOf3;
use leptos::prelude::*;

use super::scopes::ScopeList;
use super::token_details::display_name;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::requests::{self, RequestEntry};
use crate::scope::ScopeSet;
use crate::tokens::{self, DenialCause, LimitChanges, ListedToken};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{ButtonStyle, Callable, Callout, Confirmation, DialogButton, Hidden, Tone};
use crate::version::Precondition;

const DIALOG: &str = "allow";

#[derive(Clone)]
pub(crate) enum Remedy {
    AddScopes(ScopeSet),
    TurnOffReadOnly,
    AllowAddress(String),
}

impl Remedy {
    /// Returns the edit that the sender of `entry` needs, unless it has been made already or would not be enough.
    pub(super) fn find(context: &PageContext, entry: &RequestEntry, listed: &ListedToken) -> Option<Self> {
        let ListedToken { token, scopes, .. } = listed;
        match entry.denial_cause? {
            DenialCause::MissingScope => {
                // An ellipsis marks a scope that the log has shortened.
                let text = entry.scope.as_deref().filter(|text| !text.contains('…'))?;
                let policy = context.request.app.authenticator.policy();
                let missing = ScopeSet::parse(text.split(' '), Some(policy.catalog())).ok()?;
                let current = ScopeSet::parse(scopes.as_ref()?.iter().map(String::as_str), None).ok()?;
                let is_useful =
                    !missing.is_subset_of(&current) && missing.is_subset_of(&context.permit().ok()?.owner_scopes());
                is_useful.then_some(Self::AddScopes(missing))
            }
            DenialCause::ReadOnly => token.limits.read_only.0.then_some(Self::TurnOffReadOnly),
            DenialCause::IpAddress => {
                let address = entry.address.clone()?;
                (!token.limits.allows_ip(address.parse().ok()?)).then_some(Self::AllowAddress(address))
            }
            _ => None,
        }
    }

    fn button_text(&self) -> &'static str {
        match self {
            Self::AddScopes(_) => "Add scope",
            Self::TurnOffReadOnly => "Turn off read-only",
            Self::AllowAddress(_) => "Allow IP address",
        }
    }
}

/// Returns whether a token sent the request in `entry`, and can still be edited.
pub(super) fn is_editable_sender(ListedToken { token, .. }: &ListedToken, entry: &RequestEntry) -> bool {
    let is_sender = token.user_id == entry.user_id && entry.token_prefix.as_ref() == Some(&token.prefix);
    is_sender && token.is_current(Timestamp::now())
}

/// A denied request, the viewer's token that sent it, and the edit that would allow it.
pub(crate) struct Offer {
    entry: RequestEntry,
    listed: ListedToken,
    remedy: Remedy,
}

impl Offer {
    async fn load(context: &PageContext, request_id: i64) -> Result<Option<Self>> {
        let actor = context.actor()?;
        let Some(entry) = requests::get(&actor, request_id).await? else { return Ok(None) };
        let prefixes = Vec::from_iter(entry.token_prefix.clone());
        let sender = tokens::get_many(&actor, &prefixes).await?.pop();
        let Some(listed) = sender.filter(|listed| is_editable_sender(listed, &entry)) else { return Ok(None) };
        Ok(Remedy::find(context, &entry, &listed).map(|remedy| Self { entry, listed, remedy }))
    }

    /// Returns the dialog that the URL opens, if its edit is still on offer.
    pub(crate) async fn dialog(context: &PageContext) -> Result<Option<impl IntoView + use<>>> {
        let Some(request_id) = context.dialog_target(DIALOG).and_then(|id| id.parse().ok()) else { return Ok(None) };
        Ok(Self::load(context, request_id).await?.map(|offer| view! { <RemedyDialog offer /> }))
    }
}

#[server]
async fn allow_request(request_id: i64) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let outdated = || Error::conflict("The token has changed, and this edit no longer applies. Nothing was saved.");
    let Offer { listed, remedy, .. } = Offer::load(&context, request_id).await?.ok_or_else(outdated)?;
    let unchanged = Precondition::OneOf(vec![listed.version().as_str().to_owned()]);
    let ListedToken { token, scopes, .. } = listed;
    let permit = context.permit()?;
    let changes = match remedy {
        Remedy::AddScopes(missing) => {
            let scopes = [scopes.unwrap_or_default(), missing.texts()].concat();
            permit.set_scopes(&token.prefix, Some(&scopes), &unchanged).await?;
            return Ok(FormResult::done("Scopes saved."));
        }
        Remedy::TurnOffReadOnly => LimitChanges { read_only: Some(false), ..LimitChanges::default() },
        Remedy::AllowAddress(address) => {
            let networks = token.limits.allowed_ips.map(|networks| [networks.texts(), vec![address]].concat());
            LimitChanges { allowed_ips: Some(networks), ..LimitChanges::default() }
        }
    };
    permit.set_limits(&token.prefix, changes, &unchanged).await?;
    Ok(FormResult::done("Limits saved."))
}

#[component]
pub(super) fn RemedyButton(remedy: Remedy, request_id: i64, about: String) -> impl IntoView {
    view! { <DialogButton confirm=DIALOG target=request_id.to_string() text=remedy.button_text() about /> }
}

#[component]
fn RemedyDialog(offer: Offer) -> impl IntoView {
    let Offer { entry, listed, remedy } = offer;
    let title = format!("Give {} more access?", display_name(&listed.token));
    let button_text = remedy.button_text();
    let source = entry.address.map(|address| format!(" from {address}")).unwrap_or_default();
    let change = match remedy {
        Remedy::AddScopes(missing) => EitherOf3::A(view! {
            <p>"To allow it, the token gets:"</p>
            <ScopeList scopes=missing.texts() />
        }),
        Remedy::TurnOffReadOnly => {
            EitherOf3::B(view! { <p>"The token will be able to change and run everything that its scopes allow."</p> })
        }
        Remedy::AllowAddress(address) => {
            EitherOf3::C(view! { <p>{format!("The token will also work from {address}.")}</p> })
        }
    };
    view! {
        <Confirmation title function=AllowRequest::FUNCTION button_text style=ButtonStyle::Primary>
            <Hidden name="request_id" value=entry.id.to_string() />
            <p>"The request " <code>{format!("{} {}", entry.method, entry.path)}</code> {source} " was denied."</p>
            {change}
            <Callout tone=Tone::Warning>
                "If you do not recognize this request, the token may have been stolen. Revoke it instead."
            </Callout>
        </Confirmation>
    }
}
