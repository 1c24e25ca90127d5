//! Line icons, drawn on a 24 by 24 grid.

use leptos::prelude::*;

/// The SVG path data of an icon.
#[derive(Clone, Copy)]
pub(crate) struct Symbol(&'static str);

impl Symbol {
    pub(crate) const ALERT: Self = Self("M12 4 2.5 20h19L12 4zM12 10v4M12 17v.1");
    pub(crate) const CHEVRON: Self = Self("M9 6l6 6-6 6");
    pub(crate) const CLOSE: Self = Self("M6 6l12 12M18 6 6 18");
    pub(crate) const PLUS: Self = Self("M12 5v14M5 12h14");
}

#[cfg(feature = "ssr")]
impl Symbol {
    pub(crate) const BOLT: Self = Self("M13 3 5 14h6l-1 7 8-11h-6l1-7z");
    pub(crate) const CHECK: Self = Self("M5 12.5l4.5 4.5L19 7.5");
    pub(crate) const CODE: Self = Self("M8 7l-5 5 5 5M16 7l5 5-5 5");
    pub(crate) const COPY: Self = Self("M9 9h11v11H9zM5 15H4V4h11v1");
    pub(crate) const FLOW: Self = Self("M4 4h7v6H4zM13 14h7v6h-7zM7.5 10v7H13");
    pub(crate) const GRID: Self = Self("M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z");
    pub(crate) const HOME: Self = Self("M4 11l8-7 8 7v9h-5v-6H9v6H4z");
    pub(crate) const INFO: Self = Self("M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 11v5M12 8v.1");
    pub(crate) const KEY: Self = Self("M8 11a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM11.2 12.3 20 3.5M16 7.5l3 3");
    pub(crate) const LEAVE: Self = Self("M10 4H5v16h5M15 8l4 4-4 4M19 12H9");
    pub(crate) const CHART: Self = Self("M5 20v-7M12 20V5M19 20V9");
    pub(crate) const LIST: Self = Self("M9 6h11M9 12h11M9 18h11M4 6h.5M4 12h.5M4 18h.5");
    pub(crate) const LOCK: Self = Self("M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3");
    pub(crate) const MAIL: Self = Self("M3 6h18v12H3zM3 7l9 6.5L21 7");
    pub(crate) const MENU: Self = Self("M4 6h16M4 12h16M4 18h16");
    pub(crate) const PERSON: Self = Self("M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4.5 20c1-3.3 3.7-5 7.5-5s6.5 1.7 7.5 5");
    pub(crate) const PULSE: Self = Self("M3 12h4l3-7 4 14 3-7h4");
    pub(crate) const RULES: Self = Self("M4 7h9M17 7h3M4 17h3M11 17h9M15 4.5v5M9 14.5v5");
    pub(crate) const SHIELD: Self = Self("M12 3 5 6v6c0 4 2.7 7.2 7 9 4.3-1.8 7-5 7-9V6l-7-3z");
}

#[component]
pub(crate) fn Icon(symbol: Symbol) -> impl IntoView {
    view! {
        <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
            <path d=symbol.0></path>
        </svg>
    }
}
