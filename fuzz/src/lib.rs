//! What must hold of each parser, whatever its input.
//!
//! Each target is a module with `seeds`, and with `check`, which panics at a fault and says whether the input was valid.

pub mod batch;
pub mod clocks;
pub mod criteria;
pub mod models;
pub mod mutation;
mod specimen;
pub mod stored;
pub mod sync;

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The whole of a target's binary.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        static MUTATOR: std::sync::OnceLock<$crate::mutation::Mutator> = std::sync::OnceLock::new();

        libfuzzer_sys::fuzz_target!(
            init: MUTATOR.get_or_init(|| $crate::sow(stringify!($name), $crate::$name::seeds())),
            |input: &[u8]| $crate::tally(MUTATOR.wait(), input, $crate::$name::check(input))
        );

        libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], size: usize, limit: usize, seed: u32| {
            MUTATOR.wait().mutate(buffer, size, limit, seed)
        });
    };
}

/// Puts the seeds where cargo-fuzz keeps a target's corpus.
pub fn sow(target: &str, seeds: Vec<String>) -> mutation::Mutator {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).unwrap();
    for (number, seed) in seeds.iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
    mutation::Mutator::new(seeds)
}

/// Prints the share of valid inputs now and then. Were it near nothing, only the first checks would be fuzzed.
pub fn tally(mutator: &mutation::Mutator, input: &[u8], is_valid: bool) {
    static ALL: AtomicU64 = AtomicU64::new(0);
    static VALID: AtomicU64 = AtomicU64::new(0);
    if is_valid {
        VALID.fetch_add(1, Relaxed);
        mutator.remember(input);
    }
    let all = ALL.fetch_add(1, Relaxed) + 1;
    if all.is_power_of_two() {
        eprintln!("valid inputs: {} of {all}", VALID.load(Relaxed));
    }
}

fn lines(seeds: &str) -> Vec<String> {
    seeds.lines().map(str::to_owned).collect()
}

#[track_caller]
fn assert_is_one_line(message: &str) {
    assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
}
