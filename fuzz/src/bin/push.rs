#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| scopekey_fuzz::push(input));
