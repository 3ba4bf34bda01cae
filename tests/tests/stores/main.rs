//! The storage adapters, below the runtime.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod contract;
