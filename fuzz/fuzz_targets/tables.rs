#![no_main]

use patchway_delta::fuzzing::TABLES as TARGET;

libfuzzer_sys::fuzz_target!(init: TARGET.prepare(), |input| TARGET.run(input));
