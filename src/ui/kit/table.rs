//! Tables and their pagination. On a narrow screen, each row is displayed as a block.

use leptos::either::Either;
use leptos::prelude::*;

use super::button::ShowButton;
use crate::paging::PagePosition;
use crate::ui::context::PageContext;

/// A table whose children render the [`Cell`]s of one row, as in `<Table rows=users let:user>`.
#[component]
pub(crate) fn Table<T, C, V>(
    #[prop(into)] columns: Vec<&'static str>,
    /// Whether each row ends with [`RowActions`].
    #[prop(optional)]
    actions: bool,
    rows: Vec<T>,
    /// The view to show instead of the table if there are no rows.
    #[prop(optional)]
    empty: ViewFnOnce,
    children: C,
) -> impl IntoView
where
    C: Fn(T) -> V,
    V: IntoView + 'static,
{
    if rows.is_empty() {
        return Either::Left(empty.run());
    }
    let rows: Vec<AnyView> = rows.into_iter().map(|row| children(row).into_any()).collect();
    Either::Right(view! { <Grid columns actions rows /> })
}

/// The markup of a [`Table`]. It is a separate component so that it is compiled once, not once for each row type.
#[component]
fn Grid(columns: Vec<&'static str>, actions: bool, rows: Vec<AnyView>) -> impl IntoView {
    view! {
        <table>
            <thead>
                <tr>
                    {columns.into_iter().map(|column| view! { <th scope="col">{column}</th> }).collect_view()}
                    {actions
                        .then(|| {
                            view! {
                                <th scope="col">
                                    <span class="visually-hidden">"Actions"</span>
                                </th>
                            }
                        })}
                </tr>
            </thead>
            <tbody>{rows.into_iter().map(|cells| view! { <tr>{cells}</tr> }).collect_view()}</tbody>
        </table>
    }
}

#[component]
pub(crate) fn Cell(
    /// The column's name, which appears next to the cell on narrow screens, where the header row is hidden.
    column: &'static str,
    children: Children,
) -> impl IntoView {
    view! {
        <td data-label=column>
            <div>{children()}</div>
        </td>
    }
}

#[component]
pub(crate) fn RowActions(children: Children) -> impl IntoView {
    view! {
        <td class="bare">
            <div class="buttons">{children()}</div>
        </td>
    }
}

#[component]
pub(crate) fn Pager(
    /// The id of the card that contains the list.
    card: &'static str,
    position: PagePosition,
) -> impl IntoView {
    let PagePosition { number, has_more } = position;
    (number > 1 || has_more).then(|| {
        view! {
            <nav class="pager" aria-label="Pages">
                {(number > 1).then(|| view! { <PageLink card number=number - 1 text="Previous" /> })}
                <span>{format!("Page {number}")}</span>
                {has_more.then(|| view! { <PageLink card number=number + 1 text="Next" /> })}
            </nav>
        }
    })
}

#[component]
fn PageLink(card: &'static str, number: i64, text: &'static str) -> impl IntoView {
    let url = PageContext::current().current_url_with(&[("page", &number.to_string())]);
    view! {
        <ShowButton url live=card id=format!("page-{text}") small=true>
            {text}
        </ShowButton>
    }
}
