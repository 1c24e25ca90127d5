//! Scopekey is a program, not a library: its interface is its commands, routes and files.

// Leptos's view types nest deeply in a build without `--cfg erase_components`, such as that of `cargo install`.
#![recursion_limit = "512"]

mod scope;
mod ui;

// This avoids the standard `cfg_select!`, because rustfmt would skip the modules declared inside it.
cfg_if::cfg_if! {
    if #[cfg(feature = "ssr")] {
        mod access;
        mod accounts;
        mod audit;
        mod capacity;
        mod claim_path;
        mod cli;
        mod clock;
        mod csv_export;
        mod db;
        mod error;
        mod fields;
        mod gateway;
        mod grants;
        mod http;
        mod inbound;
        mod key;
mod model_usage;
mod money;
        mod notifications;
        mod outbound;
        mod paging;
        mod periodic;
        mod policy;
        mod rate_limit_status;
        mod requests;
        mod rewrite;
        mod secret;
        mod signature;
        mod sso;
        mod storage;
        mod store;
        mod text;
        mod tokens;
        mod version;
        mod workspace;

        pub use cli::main;

        /// Returns a configuration with a fixed seed, so that property tests try the same cases on every run.
        #[cfg(test)]
        fn seeded_config(cases: u32) -> proptest::test_runner::Config {
            let rng_seed = proptest::test_runner::RngSeed::Fixed(0x5c09_e4e1);
            proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
        }
    } else if #[cfg(feature = "hydrate")] {
        /// The entry point of the browser bundle.
        #[wasm_bindgen::prelude::wasm_bindgen]
        pub fn hydrate() {
            leptos::mount::hydrate_islands();
        }
    }
}
