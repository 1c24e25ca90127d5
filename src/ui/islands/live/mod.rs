//! Partial page updates. A form or link with `data-live` fetches the page that it would load, and swaps in the elements
//! whose ids the attribute lists. The banners and the dialog are always swapped too.

mod dialog;

use std::cell::Cell;

use leptos::ev;
use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::{JsFuture, spawn_local};
use web_sys::{
    Document, DomParser, Element, Event, FormData, HtmlAnchorElement, HtmlElement, HtmlFormElement, MouseEvent,
    RequestInit, Response, SubmitEvent, SupportedType, UrlSearchParams,
};

use super::dom::{property, query_all, query_first};
use super::times;

thread_local! {
    /// Whether a request is in flight. Only one runs at a time, so that a double click sends a single request.
    static IS_BUSY: Cell<bool> = const { Cell::new(false) };
}

#[island]
pub fn LivePage() -> impl IntoView {
    Effect::new(|| {
        window_event_listener(ev::submit, |event| _ = on_submit(&event));
        window_event_listener(ev::click, |event| _ = on_click(&event));
        window_event_listener(ev::change, |event| _ = on_change(&event));
        window_event_listener(ev::keydown, |event| _ = dialog::on_key(&event));
        // Close the dialog, so that a page that the Back button restores cannot show a secret.
        window_event_listener(ev::pagehide, |_| _ = dialog::close());
        if let Some(root) = document().document_element() {
            times::localize(&root);
            let _ = root.set_attribute("data-hydrated", "");
        }
    });
}

fn on_submit(event: &SubmitEvent) -> Option<()> {
    let form: HtmlFormElement = event.target()?.dyn_into().ok()?;
    let regions = form.get_attribute("data-live")?;
    let fields = UrlSearchParams::new_with_str_sequence_sequence(&FormData::new_with_form(&form).ok()?.into()).ok()?;
    // `FormData` omits the button that was pressed.
    let name_and_value = |button: HtmlElement| button.get_attribute("name").zip(button.get_attribute("value"));
    if let Some((name, value)) = event.submitter().and_then(name_and_value) {
        fields.append(&name, &value);
    }
    let action = form.get_attribute("action")?;
    let request = RequestInit::new();
    let url = if form.get_attribute("method")? == "post" {
        request.set_method("POST");
        request.set_body(&fields);
        action
    } else {
        format!("{action}?{}", String::from(fields.to_string()))
    };
    event.prevent_default();
    navigate(form.into(), url, request, regions);
    Some(())
}

/// Submits a form as soon as one of its controls with `data-applies` changes.
fn on_change(event: &Event) -> Option<()> {
    let form = event.target()?.dyn_into::<Element>().ok()?.closest("[data-applies]").ok()??.closest("form").ok()??;
    form.dyn_into::<HtmlFormElement>().ok()?.request_submit().ok()
}

fn on_click(event: &MouseEvent) -> Option<()> {
    if event.ctrl_key() || event.meta_key() || event.shift_key() || event.button() != 0 {
        return None;
    }
    let link: HtmlAnchorElement =
        event.target()?.dyn_into::<Element>().ok()?.closest("a[data-live], a[data-close]").ok()??.dyn_into().ok()?;
    event.prevent_default();
    match link.get_attribute("data-live") {
        Some(regions) => navigate(link.clone().into(), link.href(), RequestInit::new(), regions),
        // Ignore the second click of a double click, which may land on a dialog that the first click opened.
        None if event.detail() > 1 => {}
        None => dialog::close()?,
    }
    Some(())
}

fn navigate(source: Element, url: String, request: RequestInit, regions: String) {
    if IS_BUSY.replace(true) {
        return;
    }
    dialog::remember_focus();
    let _ = source.set_attribute("aria-busy", "true");
    spawn_local(async move {
        let swapped = fetch(&url, &request).await.ok().and_then(|(page, url)| swap_regions(&page, &url, &regions));
        if swapped.is_none() {
            dialog::close();
            if let Some(banners) = query_first::<Element>("#notices") {
                banners.set_inner_html(
                    "<p class=\"notice error\">The server did not answer. Check your connection, and try again.</p>",
                );
            }
        }
        let _ = source.remove_attribute("aria-busy");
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
    dialog::restore_focus();
    Some(())
}

/// Hydrates an island through the hook that Leptos's loader installs on `window`.
fn hydrate(island: &Element) -> Option<JsValue> {
    let hook: js_sys::Function = property(&window(), "__hydrateIsland").dyn_into().ok()?;
    hook.call2(&JsValue::NULL, island, &island.get_attribute("data-component")?.into()).ok()
}
