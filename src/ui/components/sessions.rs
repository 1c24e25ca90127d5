use leptos::prelude::*;

use crate::tokens::sessions::Session;
use crate::ui::kit::{Cell, Hint, TextOr, Time, TimeStyle};

pub(crate) const SESSION_COLUMNS: [&str; 4] = ["Client", "IP address", "Signed in", "Expires"];

/// The cells under [`SESSION_COLUMNS`].
#[component]
pub(crate) fn SessionCells(session: Session) -> impl IntoView {
    let Session { in_browser, user_agent, address, created_at, expires_at, .. } = session;
    view! {
        <Cell column="Client">
            <strong>{if in_browser { "Browser" } else { "API or command line" }}</strong>
            <Hint>{user_agent}</Hint>
        </Cell>
        <Cell column="IP address">
            <TextOr text=address otherwise="Unknown" />
        </Cell>
        <Cell column="Signed in">
            <Time at=created_at style=TimeStyle::Relative />
        </Cell>
        <Cell column="Expires">
            <Time at=expires_at style=TimeStyle::Relative />
        </Cell>
    }
}
