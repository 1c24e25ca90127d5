//! Creates tokens. Every entry point uses this module, so no token breaks the rules or exceeds its parent's limits.

use super::row::{IssuedToken, NewRow, load_calling_token};
use super::{Binding, IS_LISTED, LimitChanges, Limits, TokenKind, TokenRules};
use crate::audit::Action;
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::{Error, Kind, Result, quoted, reject_if_contains_token};
use crate::notifications::TokenEvent;
use crate::scope::ScopeSet;
use crate::store::Actor;

pub(crate) const MAX_LABEL_CHARS: usize = 255;
/// The maximum size of all of one token's scopes, as text.
pub(super) const MAX_SCOPES_BYTES: usize = 64 << 10;
const MAX_LIVE_TOKENS: i64 = 100_000;

#[derive(Default)]
pub(crate) struct NewToken {
    pub(crate) kind: TokenKind,
    pub(crate) label: Option<String>,
    pub(crate) scopes: Option<Vec<String>>,
    pub(crate) limits: LimitChanges,
    /// Identifies the submitted form, so that submitting it twice creates only one token.
    pub(crate) form_id: Option<String>,
}

pub(crate) async fn create(actor: &Actor, new: NewToken) -> Result<IssuedToken> {
    let user_id = actor.owner_id()?;
    let (label, scopes) = validate_new(actor, &new)?;

    let mut tx = actor.begin_as_owner().await?;
    reject_resubmitted_form(&mut tx, user_id, new.form_id.as_deref()).await?;
    let parent = load_calling_token(&mut tx, actor).await?;
    let rules = TokenRules::load(&mut tx, actor).await?;
    rules.check_scopes(scopes.is_some())?;
    new.limits.expires_at.flatten().map(|expires_at| rules.check_expiry(expires_at, None)).transpose()?;
    let inherited = parent.as_ref().map(|parent| parent.limits.inherited()).unwrap_or_default();
    let limits = new.limits.apply_to(inherited)?;
    let limits = limits.with_scopes_and_expiry(scopes, rules.cap_expiry(limits.expires_at));
    parent.iter().try_for_each(|parent| limits.require_inside(&parent.limits))?;
    reserve_token_slot(&mut tx, user_id).await?;

    let row = NewRow {
        user_id,
        kind: new.kind,
        label,
        limits,
        created_from: actor.address,
        parent_id: parent.map(|parent| parent.id),
        form_id: new.form_id.as_deref(),
        ..NewRow::default()
    };
    let issued = row.insert(&mut tx).await?;
    let limits = &issued.token.limits.to_string();
    let (owner_note,) = match actor.service_account {
        Some(id) => sql("SELECT 'for ' || username || ': ' FROM users WHERE id = $1").bind(id).one(&mut tx).await?,
        None => (String::new(),),
    };
    issued.token.audit_event(Action::TokenCreate).detail(&(owner_note + limits)).record(&mut tx, actor).await?;
    issued.token.notify_owner(&mut tx, actor, TokenEvent::Created { limits, rotated_from: None }).await?;
    tx.commit().await.map(|()| issued)
}

/// Validates a request, except against the token rules, and returns its parsed label and scopes.
pub(crate) fn validate_new(actor: &Actor, new: &NewToken) -> Result<(Option<String>, Option<ScopeSet>)> {
    let label = parse_label(new.label.as_deref())?;
    reject_past_expiry(&new.limits)?;
    check_workspace(actor, &new.limits)?;
    let scopes = parse_scopes(actor, new.scopes.as_deref(), MAX_SCOPES_BYTES)?;
    new.limits.apply_to(Limits::default()).map(|_| (label, scopes))
}

/// Creates a job's `WM_TOKEN`. The job deletes it when it finishes, and `expires_at` is a fallback if that fails.
pub(crate) async fn create_for_job(
    tx: &mut Tx,
    actor: &Actor,
    workspace: &str,
    expires_at: Timestamp,
) -> Result<IssuedToken> {
    // Without this check, a job that starts while all of its user's tokens are revoked would get a token afterwards.
    // A public or signed trigger has no credential, and stands in one with the id 0.
    if let Some(credential) = actor.credential.as_ref().filter(|credential| credential.id != 0) {
        let is_unrevoked = sql("SELECT 1 FROM tokens WHERE id = $1 AND revoked_at IS NULL").bind(credential.id);
        if !is_unrevoked.exists(&mut *tx).await? {
            return Err(Error::new(Kind::InvalidToken, "The token has been revoked"));
        }
    }
    let user_id = actor.id()?;
    let workspace = Some(Binding::workspace(workspace.to_owned()));
    let limits = Limits { workspace, expires_at: Some(expires_at), ..Limits::default() };
    NewRow { user_id, kind: TokenKind::Job, limits, ..NewRow::default() }.insert(tx).await
}

pub(super) fn parse_label(label: Option<&str>) -> Result<Option<String>> {
    let Some(label) = label.filter(|label| !label.trim().is_empty()) else { return Ok(None) };
    let message = if label.chars().count() > MAX_LABEL_CHARS {
        format!("A label can be at most {MAX_LABEL_CHARS} characters")
    } else if label.chars().any(char::is_control) {
        "A label cannot contain control characters".to_owned()
    } else {
        reject_if_contains_token("A label", label).map_err(|error| error.with_field("label"))?;
        return Ok(Some(label.to_owned()));
    };
    Err(Error::invalid(message).with_field("label"))
}

pub(super) fn parse_scopes(actor: &Actor, texts: Option<&[String]>, max_bytes: usize) -> Result<Option<ScopeSet>> {
    let Some(texts) = texts else { return Ok(None) };
    if texts.is_empty() {
        let message = "The list of scopes is empty. Name at least one scope, or leave the list out for full access.";
        return Err(Error::invalid(message).with_field("scopes"));
    }
    let mut bytes = 0;
    let first_over = texts.iter().position(|text| {
        bytes += text.len() + 1;
        bytes > max_bytes + 1
    });
    let Some(first_over) = first_over else { return actor.store.parse_scopes(texts).map(Some) };
    // The remaining scopes are not parsed, but an error in the earlier ones is more useful than the size error.
    actor.store.parse_scopes(&texts[..=first_over])?;
    let message = format!(
        "A token's scopes can be at most {} KiB in total. Use a folder, such as f/team/*, instead of the paths in it.",
        MAX_SCOPES_BYTES >> 10
    );
    Err(Error::new(Kind::TooLarge, message).with_field("scopes"))
}

pub(super) fn check_workspace(actor: &Actor, changes: &LimitChanges) -> Result {
    let Some(id) = changes.workspace_id.as_ref().filter(|id| !actor.workspaces.contains(id)) else { return Ok(()) };
    let subject = if actor.service_account.is_some() { "The service account has" } else { "You have" };
    Err(Error::invalid(format!("{subject} no workspace {}", quoted(id))).with_field("workspace"))
}

pub(super) fn reject_past_expiry(changes: &LimitChanges) -> Result {
    if changes.expires_at.flatten().is_some_and(|expires_at| expires_at <= Timestamp::now()) {
        return Err(Error::invalid("The expiry is in the past").with_field("expiry"));
    }
    Ok(())
}

pub(super) async fn reject_resubmitted_form(tx: &mut Tx, user_id: i64, form_id: Option<&str>) -> Result {
    let Some(form_id) = form_id else { return Ok(()) };
    if !(1..=64).contains(&form_id.len()) {
        return Err(Error::invalid("The form was incomplete, so nothing was saved. Reload the page, and try again."));
    }
    let query = sql("SELECT prefix FROM tokens WHERE user_id = $1 AND form_id = $2").bind(user_id).bind(form_id);
    let Some((prefix,)) = query.optional::<(String,)>(tx).await? else { return Ok(()) };
    let message = format!(
        "This form has already created the token {prefix}…, which cannot be shown again. \
         If you did not copy it, rotate or revoke it."
    );
    Err(Error::conflict(message).with_field("form_id"))
}

/// Fails if the user has too many live tokens. `token_ceiling` is an upper bound on their number, which revoking does
/// not lower. The tokens are counted, and the bound is corrected, only when it reaches the limit.
pub(super) async fn reserve_token_slot(tx: &mut Tx, user_id: i64) -> Result {
    let raise = sql("UPDATE users SET token_ceiling = token_ceiling + 1 WHERE id = $1 AND token_ceiling < $2");
    if raise.bind(user_id).bind(MAX_LIVE_TOKENS).run(tx).await? == 1 {
        return Ok(());
    }
    let count = format!(
        "SELECT COUNT(*) FROM tokens WHERE user_id = $1 AND revoked_at IS NULL AND {IS_LISTED}
         AND (expires_at IS NULL OR expires_at > $2)"
    );
    let (live,): (i64,) = sql(count).bind(user_id).bind(Timestamp::now()).one(&mut *tx).await?;
    if live >= MAX_LIVE_TOKENS {
        let message = format!("You have reached the limit of {MAX_LIVE_TOKENS} live tokens. Revoke some.");
        return Err(Error::invalid(message));
    }
    sql("UPDATE users SET token_ceiling = $2 WHERE id = $1").bind(user_id).bind(live + 1).run(tx).await.map(drop)
}
