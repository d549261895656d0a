//! Hands libFuzzer the target that `FUZZ_TARGET` names. `fuzz/run` builds and starts it.
#![no_main]

use tsngw_fuzz::CHOSEN;

libfuzzer_sys::fuzz_target!(init: CHOSEN.sow(), |input| CHOSEN.run(input));

libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    (CHOSEN.mutate(buffer, len, seed))
        .unwrap_or_else(|| libfuzzer_sys::fuzzer_mutate(buffer, len, max_len))
});
