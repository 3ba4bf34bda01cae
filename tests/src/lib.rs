//! What the tests that cross Ensue's crates share.

pub mod servers;
