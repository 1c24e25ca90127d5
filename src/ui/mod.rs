//! The web UI. Every task is a form with a server function, so it works without JavaScript. Islands enhance it.

#![allow(unreachable_pub, reason = "`#[component]` and `#[island]` make their props public")]

mod islands;

cfg_if::cfg_if! {
    if #[cfg(feature = "ssr")] {
        mod actions;
        mod cookies;
        mod ended_session;
        mod submission;
        mod kit;
        mod form_result;
        mod page;
        mod pages;
        mod components;
        mod redirects;
        mod router;
        mod shell;
        mod context;

        pub(crate) use router::router;
    }
}
