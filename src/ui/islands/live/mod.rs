//! Partial page updates. A button with `data-live` fetches the page that it would load, and swaps in the elements whose
//! ids the attribute lists. The banners and the dialog are always swapped too.

mod checkbox_list;
mod copy;
mod dialog;
mod history;

use std::cell::Cell;

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::{JsFuture, spawn_local};
use web_sys::{
    Document, DomParser, Element, Event, HtmlElement, HtmlInputElement, KeyboardEvent, MouseEvent, RequestInit,
    Response, SubmitEvent, SupportedType, UrlSearchParams,
};

use super::dom::{self, closest, enclosing_form, page_fields, property, query_all, query_first};
use super::times;

thread_local! {
    /// Whether a request is in flight. Only one runs at a time, so that a double click sends a single request.
    static IS_BUSY: Cell<bool> = const { Cell::new(false) };
}

#[island]
pub fn LivePage() -> impl IntoView {
    Effect::new(|| _ = start());
}

fn start() -> Option<()> {
    listen("submit", |event, _| on_submit(event.unchecked_ref()));
    listen("click", |event, target| on_click(event.unchecked_ref(), &target?));
    listen("keydown", |event, target| on_key(event.unchecked_ref(), &target?));
    listen("change", |_, target| press_default_button(&closest(&target?, "[data-applies]")?));
    listen("input", |_, target| {
        times::localize_expiry_field();
        copy::on_input(target.as_ref()?);
        checkbox_list::on_input(&target?)
    });
    listen("pagehide", |_, _| {
        // Close the dialog, so that a page that the Back button restores cannot show a secret.
        dialog::close();
        history::save_drafts()
    });

    let root = document().document_element()?;
    times::localize(&root);
    history::disable_native_restore();
    if let Some(drafts) = root.has_attribute("data-restoring").then(history::saved_drafts).flatten() {
        post(root.clone(), page_url()?, &drafts, "content".to_owned());
    }
    root.set_attribute("data-hydrated", "").ok()
}

/// Handles an event anywhere on the page. The handler also gets the event's target, if that is an element.
fn listen(name: &str, handler: fn(&Event, Option<Element>) -> Option<()>) {
    let target = |event: &Event| event.target()?.dyn_into().ok();
    dom::listen(&window(), name, move |event| _ = handler(&event, target(&event)));
}

fn page_url() -> Option<String> {
    query_first::<Element>("#page")?.get_attribute("action")
}

fn on_submit(event: &SubmitEvent) -> Option<()> {
    let button: Element = event.submitter()?.into();
    // The page's `<form>` is not validated as a whole, so check the logical form that is being submitted.
    let form = enclosing_form(&button).filter(|_| button.has_attribute("value"));
    if let Some(field) = form.and_then(|form| form.query_selector("[required]:invalid").ok()?) {
        event.prevent_default();
        field.unchecked_into::<HtmlInputElement>().report_validity();
        return None;
    }
    let regions = button.get_attribute("data-live")?;
    let fields = page_fields()?;
    // `FormData` omits the button that was pressed.
    fields.append(&button.get_attribute("name")?, &button.get_attribute("value").unwrap_or_default());
    let url = button.get_attribute("formaction").or_else(page_url)?;
    event.prevent_default();
    post(button, url, &fields, regions);
    Some(())
}

fn on_click(event: &MouseEvent, target: &Element) -> Option<()> {
    checkbox_list::on_click(target);
    copy::on_click(event, target);
    closest(target, "[data-close]")?;
    event.prevent_default();
    // Ignore the second click of a double click, which may land on a dialog that the first click opened.
    if event.detail() > 1 { None } else { dialog::close() }
}

/// Makes Enter in a field submit that field's own form, rather than press the first button on the page.
fn on_key(event: &KeyboardEvent, target: &Element) -> Option<()> {
    if event.key() != "Enter" || target.tag_name() != "INPUT" || event.is_composing() {
        return dialog::on_key(event);
    }
    event.prevent_default();
    press_default_button(target)
}

fn press_default_button(field: &Element) -> Option<()> {
    enclosing_form(field)?.query_selector("[data-default]").ok()??.unchecked_into::<HtmlElement>().click();
    Some(())
}

/// Posts `fields`, and swaps `regions` of the response into the page. `source` is marked as busy in the meantime.
fn post(source: Element, url: String, fields: &UrlSearchParams, regions: String) {
    if IS_BUSY.replace(true) {
        return;
    }
    let request = RequestInit::new();
    request.set_method("POST");
    request.set_body(fields);
    dialog::remember_focus();
    let _ = source.set_attribute("aria-busy", "true");
    spawn_local(async move {
        let swapped = fetch(&url, &request).await.ok().and_then(|(page, url)| swap_regions(&page, &url, &regions));
        if swapped.is_none() {
            dialog::close();
            if let Some(banners) = query_first::<Element>("#notices") {
                banners.set_inner_html(
                    "<p class=\"notice error\">The server did not respond. Check your connection, and try again.</p>",
                );
            }
        }
        let _ = source.remove_attribute("aria-busy");
        let _ = source.remove_attribute("data-restoring");
        IS_BUSY.set(false);
    });
}

/// Fetches and parses a page, and returns it with its final URL after any redirects.
async fn fetch(url: &str, request: &RequestInit) -> Result<(Document, String), JsValue> {
    let response: Response = JsFuture::from(window().fetch_with_str_and_init(url, request)).await?.dyn_into()?;
    let html = JsFuture::from(response.text()?).await?.as_string().unwrap_or_default();
    Ok((DomParser::new()?.parse_from_string(&html, SupportedType::TextHtml)?, response.url()))
}

fn swap_regions(page: &Document, url: &str, regions: &str) -> Option<()> {
    let path_of = |page: &Document| page.get_element_by_id("frame")?.get_attribute("data-path");
    let is_same_page = path_of(page)? == path_of(&document())?;
    let mut ids: Vec<&str> = regions.split_whitespace().chain(["notices", "dialog"]).collect();
    // If the response is an error page, show only its message as a banner, so that the user's input is kept.
    if let Some(failure) = page.get_element_by_id("failure") {
        query_first::<Element>("#notices")?.set_inner_html(&failure.inner_html());
        dialog::close();
        return Some(());
    }
    // If the response is another page, or lacks one of the regions, replace the whole page.
    if !is_same_page || ids.iter().any(|id| page.get_element_by_id(id).is_none()) {
        ids = vec!["app"];
        window().scroll_to_with_x_and_y(0.0, 0.0);
    }
    document().set_title(&page.title());
    let action = page.get_element_by_id("page")?.get_attribute("action")?;
    query_first::<Element>("#page")?.set_attribute("action", &action).ok()?;
    for id in ids {
        let region = document().get_element_by_id(id)?;
        // Move the nodes, because copying them as HTML would drop a textarea's leading line break.
        let source = page.get_element_by_id(id)?;
        region.set_inner_html("");
        while let Some(node) = source.first_child() {
            region.append_child(&node).ok()?;
        }
        times::localize(&region);
        query_all::<Element>(&region, "leptos-island").iter().for_each(|island| drop(hydrate(island)));
    }
    // Keep a dialog's URL out of the address bar, so that a reload does not open the dialog again.
    if !dialog::is_open() || !is_same_page {
        window().history().ok()?.replace_state_with_url(&JsValue::NULL, "", Some(url)).ok()?;
    }
    history::disable_native_restore();
    dialog::restore_focus();
    Some(())
}

/// Hydrates an island through the hook that Leptos's loader installs on `window`.
fn hydrate(island: &Element) -> Option<JsValue> {
    let hook: js_sys::Function = property(&window(), "__hydrateIsland").dyn_into().ok()?;
    hook.call2(&JsValue::NULL, island, &island.get_attribute("data-component")?.into()).ok()
}
