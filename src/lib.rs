//! Scopekey is a program, not a library: its interface is its commands, routes and files.

// Without erased components, as under `cargo install`, Leptos's view types nest deeply.
#![recursion_limit = "512"]

mod scope;
mod ui;

#[cfg(feature = "ssr")]
mod access;
#[cfg(feature = "ssr")]
mod accounts;
#[cfg(feature = "ssr")]
mod audit;
#[cfg(feature = "ssr")]
mod chores;
#[cfg(feature = "ssr")]
mod cli;
#[cfg(feature = "ssr")]
mod clock;
#[cfg(feature = "ssr")]
mod db;
#[cfg(feature = "ssr")]
mod error;
#[cfg(feature = "ssr")]
mod http;
#[cfg(feature = "ssr")]
mod outbound;
#[cfg(feature = "ssr")]
mod paging;
#[cfg(feature = "ssr")]
mod policy;
#[cfg(feature = "ssr")]
mod secret;
#[cfg(feature = "ssr")]
mod store;
#[cfg(feature = "ssr")]
mod text;
#[cfg(feature = "ssr")]
mod tokens;
#[cfg(feature = "ssr")]
mod workspace;

#[cfg(feature = "ssr")]
pub use cli::main;

/// Where the browser enters the bundle.
#[cfg(feature = "hydrate")]
#[wasm_bindgen::prelude::wasm_bindgen]
pub fn hydrate() {
    leptos::mount::hydrate_islands();
}

/// Property tests try the same cases on every run.
#[cfg(all(test, feature = "ssr"))]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0x5c09_e4e1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
