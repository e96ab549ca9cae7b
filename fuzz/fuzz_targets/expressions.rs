#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| decimux_fuzz::expressions(data));
