#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hyplan_fuzz::read_task(bytes, hyplan_fuzz::PROBLEM));
