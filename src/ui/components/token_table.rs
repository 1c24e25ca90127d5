//! The table of tokens.

use leptos::prelude::*;

use super::scopes::TokenScopes;
use super::token_details::{Expiry, LastUsed, TokenName, display_name};
use crate::clock::Timestamp;
use crate::tokens::ListedToken;
use crate::ui::kit::{Badge, ButtonStyle, Cell, DialogButton, RowActions, Table, Time, TimeStyle, Tone};

/// The id of the form that the rows' checkboxes belong to.
pub(crate) const BULK_FORM: &str = "bulk";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableMode {
    /// The viewer's tokens, with checkboxes for revoking several at once.
    Selectable,
    Own,
    AllUsers,
}

#[component]
pub(crate) fn TokenTable(rows: Vec<ListedToken>, listing: TableMode, #[prop(into)] empty: ViewFnOnce) -> impl IntoView {
    let mut columns = vec!["Token", "Owner", "Scopes", "Created", "Last used", "Expires"];
    columns.retain(|column| *column != "Owner" || listing == TableMode::AllUsers);
    view! {
        <Table columns actions=true rows empty let:listed>
            <TokenRow listed listing />
        </Table>
    }
}

#[component]
fn TokenRow(listed: ListedToken, listing: TableMode) -> impl IntoView {
    let is_unused = listed.is_unused(Timestamp::now());
    let ListedToken { token, scopes, username, last_used_at, .. } = listed;
    let is_own = listing != TableMode::AllUsers;
    let about = display_name(&token);
    let created_at = token.created_at;
    let token_copy = token.clone();
    let target = if is_own { token.prefix.clone() } else { format!("{username}/{}", token.prefix) };
    let checkbox = (listing == TableMode::Selectable).then(|| {
        view! {
            <input
                type="checkbox"
                form=BULK_FORM
                name="target"
                value=target.clone()
                aria-label=format!("Select {about}")
            />
        }
    });
    view! {
        <Cell column="Token">
            <div class="named">{checkbox}<TokenName token=token_copy is_own /></div>
        </Cell>
        {(!is_own).then(|| view! { <Cell column="Owner">{username}</Cell> })}
        <Cell column="Scopes">
            <TokenScopes scopes limit=3 />
        </Cell>
        <Cell column="Created">
            <Time at=created_at style=TimeStyle::Date />
        </Cell>
        <Cell column="Last used">
            <LastUsed at=last_used_at />
            " "
            {is_unused.then(|| view! { <Badge tone=Tone::Warning>"Unused for 90 days"</Badge> })}
        </Cell>
        <Cell column="Expires">
            <Expiry token />
        </Cell>
        <RowActions>
            <DialogButton confirm="revoke" target text="Revoke" about style=ButtonStyle::Cautious />
        </RowActions>
    }
}
