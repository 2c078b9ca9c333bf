#![cfg_attr(feature = "libfuzzer", no_main)]

hyplan_fuzz::target!(|bytes: &[u8]| hyplan_fuzz::read_plan(bytes));
