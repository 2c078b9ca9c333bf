#![cfg_attr(feature = "libfuzzer", no_main)]

hyplan_fuzz::target!(|bytes: &[u8]| hyplan_fuzz::read_task(hyplan_fuzz::DOMAIN, bytes));
