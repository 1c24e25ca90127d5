//! The form that invites someone, and the list of invitations that have not been accepted yet.

use leptos::prelude::*;

use super::user_actions::one_time_link_result;
use crate::accounts::invitations::{self, PendingInvitation};
use crate::accounts::links::{self, LinkPurpose};
use crate::accounts::users;
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, Checkbox, Form, Hidden, Hint, RowActions, Table, TextField, TextOr,
    Time, TimeStyle,
};

#[server]
async fn invite_user(email: String, #[server(default)] is_admin: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let url = links::invite(&context.actor()?, &email, !is_admin.is_empty(), &context.request.base_url()).await?;
    Ok(one_time_link_result(&context, LinkPurpose::Invite, format!("Invitation for {}", users::normalize(&email)), url))
}

#[server]
async fn withdraw_invitation(email: String) -> Result<FormResult, FormError> {
    invitations::withdraw(&PageContext::current().actor()?, &email).await?;
    Ok(FormResult::done(format!("The invitation for {email} was withdrawn, and its link no longer works.")))
}

#[component]
pub(super) fn InviteCard() -> impl IntoView {
    let lead = "You will get a one-time link to send to them. New users join the workspace main.";
    view! {
        <Card id="invite" title="Invite someone" lead>
            <Form name="invite" function=InviteUser::FUNCTION>
                <div class="inline">
                    <TextField name="email" label="Email" required=true />
                </div>
                <Checkbox name="is_admin" label="Invite as an admin" />
                <Button style=ButtonStyle::Primary>"Create invitation"</Button>
            </Form>
        </Card>
    }
}

#[component]
pub(super) fn PendingInvitationsCard(invitations: Page<PendingInvitation>) -> impl IntoView {
    let Page { rows, position } = invitations;
    view! {
        <Card id="invitations" title="Pending invitations">
            <Table columns=["Email", "Role", "Invited by", "Expires"] actions=true rows let:invitation>
                <InvitationRow invitation />
            </Table>
            {position
                .has_more
                .then(|| view! { <Hint>"Only the newest invitations are shown. The API lists all of them."</Hint> })}
        </Card>
    }
}

#[component]
fn InvitationRow(invitation: PendingInvitation) -> impl IntoView {
    let PendingInvitation { email, is_admin, invited_by, expires_at } = invitation;
    let label = format!("Withdraw the invitation for {email}");
    let row = email.clone();
    view! {
        <Cell column="Email" clone:email>
            <strong>{email}</strong>
        </Cell>
        <Cell column="Role">{if is_admin { "Admin" } else { "Member" }}</Cell>
        <Cell column="Invited by">
            <TextOr text=invited_by otherwise="The command line" />
        </Cell>
        <Cell column="Expires">
            <Time at=expires_at style=TimeStyle::Relative />
        </Cell>
        <RowActions>
            <Form name="withdraw" row function=WithdrawInvitation::FUNCTION>
                <Hidden name="email" value=email />
                <Button style=ButtonStyle::Cautious small=true label>
                    "Withdraw"
                </Button>
            </Form>
        </RowActions>
    }
}
