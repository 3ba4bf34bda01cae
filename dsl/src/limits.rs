//! The ceilings that keep the compiler, and rustc after it, quick and within its stack. Passing one is an error.

/// Bytes in one file.
pub const FILE_BYTES: usize = 2 * 1024 * 1024;
/// Files in one chain of imports.
pub const IMPORT_DEPTH: usize = 32;
/// Brackets of any kind that are open at once.
pub const BRACKET_DEPTH: usize = 32;
/// Operators, calls and `else if`s that enclose one value.
pub const EXPRESSION_DEPTH: usize = 128;
/// Collections, optionals and records that enclose one value.
pub const TYPE_DEPTH: usize = 12;
/// Members of an actor, fields, variants, arguments, statements of a block or items of a literal.
pub const ENTRIES: usize = 2000;
/// Characters in a name.
pub const NAME_LENGTH: usize = 128;
/// Arms for one command or event.
pub const ARMS: usize = 64;
/// Errors, and likewise warnings, reported by one run.
pub const DIAGNOSTICS: usize = 100;
