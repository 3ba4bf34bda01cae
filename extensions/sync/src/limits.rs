//! The bounds on what replicas exchange.

/// The bytes of one signed entry, which holds all the events of a command: 16 MiB. A larger command is refused.
pub const ENTRY_BYTES: usize = 16 << 20;

/// The entries in one message.
pub const PAGE_ENTRIES: usize = 1024;

/// The bytes of one message: an entry of the largest size, and room for the rest.
pub const MESSAGE_BYTES: usize = ENTRY_BYTES + (8 << 20);

/// The entries that wait in memory for others that they follow. The oldest give way, and a later sync sends them again.
pub const WAITING_ENTRIES: usize = 4096;

/// The bytes of those entries: 32 MiB.
pub const WAITING_BYTES: usize = 32 << 20;

/// The chain tips in one message or one entry.
pub const TIPS: usize = 10_000;

/// A sender starts no further entry once a page has this many bytes.
pub(crate) const PAGE_BYTES: usize = 4 << 20;
