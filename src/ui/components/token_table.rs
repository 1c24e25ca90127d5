use leptos::prelude::*;

use super::scopes::TokenScopes;
use super::token_details::{Expiry, TokenName, display_name};
use crate::clock::Timestamp;
use crate::tokens::ListedToken;
use crate::ui::context::PageContext;
use crate::ui::kit::{Badge, ButtonStyle, Cell, DialogButton, RowActions, Table, Time, TimeOrNever, TimeStyle, Tone};
use crate::ui::submission::SELECTED_FIELD;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableMode {
    /// The viewer's tokens, with checkboxes for revoking several at once.
    Selectable,
    Own,
    /// The tokens of one other user, which an admin is viewing.
    OtherUser,
    /// The tokens of all users, with checkboxes.
    AllUsers,
}

#[component]
pub(crate) fn TokenTable(
    rows: Vec<ListedToken>,
    mode: TableMode,
    #[prop(optional)] empty: ViewFnOnce,
) -> impl IntoView {
    let mut columns = vec!["Token", "Owner", "Scopes", "Created", "Last used", "Expires"];
    columns.retain(|column| *column != "Owner" || mode == TableMode::AllUsers);
    view! {
        <Table columns actions=true rows empty let:listed>
            <TokenRow listed mode />
        </Table>
    }
}

#[component]
fn TokenRow(listed: ListedToken, mode: TableMode) -> impl IntoView {
    let is_unused = listed.is_unused(Timestamp::now());
    let ListedToken { token, scopes, username, is_owner_disabled, last_used_at, .. } = listed;
    let is_own = matches!(mode, TableMode::Selectable | TableMode::Own);
    let about = display_name(&token);
    let target = if is_own { token.prefix.clone() } else { format!("{username}/{}", token.prefix) };
    let can_revoke = token.revoked_at.is_none();
    let checkbox = (can_revoke && matches!(mode, TableMode::Selectable | TableMode::AllUsers)).then(|| {
        let label = format!("Select {about}");
        let is_checked = PageContext::current().submission.drafts.selected.contains(&target);
        view! { <input type="checkbox" name=SELECTED_FIELD value=target.clone() checked=is_checked aria-label=label /> }
    });
    view! {
        <Cell column="Token" clone:token clone:username>
            <div class="named">{checkbox}<TokenName token owner=username /></div>
            {(is_owner_disabled && can_revoke)
                .then(|| view! { <Badge tone=Tone::Bad>"Suspended: owner disabled"</Badge> })}
        </Cell>
        {(mode == TableMode::AllUsers).then(|| view! { <Cell column="Owner">{username}</Cell> })}
        <Cell column="Scopes">
            <TokenScopes scopes limit=3 />
        </Cell>
        <Cell column="Created">
            <Time at=token.created_at style=TimeStyle::Date />
        </Cell>
        <Cell column="Last used">
            <TimeOrNever at=last_used_at />
            " "
            {is_unused.then(|| view! { <Badge tone=Tone::Warning>"Unused for 90 days"</Badge> })}
        </Cell>
        <Cell column="Expires">
            <Expiry token />
        </Cell>
        <RowActions>
            {can_revoke
                .then(|| {
                    view! { <DialogButton confirm="revoke" target text="Revoke" about style=ButtonStyle::Cautious /> }
                })}
        </RowActions>
    }
}

/// Keeps the tokens that were ticked on other pages of a list. Each has its checkbox's value and its name.
#[component]
pub(crate) fn SelectedElsewhere(tokens: Vec<(String, String)>) -> impl IntoView {
    let checkbox = |(value, name): (String, String)| {
        view! {
            <label class="check">
                <input type="checkbox" name=SELECTED_FIELD value=value checked=true />
                <span>{name}</span>
            </label>
        }
    };
    (!tokens.is_empty()).then(|| {
        view! {
            <fieldset class="choices">
                <legend>"Also selected"</legend>
                <div>{tokens.into_iter().map(checkbox).collect_view()}</div>
            </fieldset>
        }
    })
}
