#![no_main]

use patchway_delta::fuzzing::FILE_SYSTEMS as TARGET;

libfuzzer_sys::fuzz_target!(init: TARGET.prepare(), |input| TARGET.run(input));
