use leptos::prelude::*;

use crate::ui::kit::{Heading, Tabs};

#[component]
pub(super) fn PeopleHeading(title: &'static str, lead: &'static str) -> impl IntoView {
    let links =
        [("/admin/users", "People"), ("/admin/groups", "Groups"), ("/admin/service_accounts", "Service accounts")];
    view! {
        <Heading title>{lead}</Heading>
        <Tabs label="Users and groups" links />
    }
}
