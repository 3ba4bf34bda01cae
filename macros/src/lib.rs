//! The macros that the `ensue` crate re-exports.
//!
//! **Use them through `ensue`**, which pins this crate's exact version. The code that they write needs that very release.

mod actors;
mod diagnostics;
mod runtime;

use proc_macro::TokenStream;

/// Compiles one or more `.actor` files, and those that they import, into a module for each namespace.
///
/// A path is looked up beside the calling source file, then in the crate's root, then in its `src` folder. Editing any
/// of the files rebuilds the crate.
///
/// An error in a model is a compile error that shows its line. A warning arrives as a `deprecated` lint, the only kind
/// that a macro can raise.
#[proc_macro]
pub fn actors(input: TokenStream) -> TokenStream {
    actors::expand(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes a struct the state of an actor. Its commands and events are the methods of one [`macro@handlers`] block.
///
/// The struct needs `Clone` and `Default`, and each field `PartialEq` and serde's traits, which [`Value`] supplies.
///
/// | `#[actor(…)]` on | Options |
/// |---|---|
/// | The struct | `namespace = "…"` (required), `name = "…"`, `event_threshold = 50`, `snapshot_on_read`, `store_event_pack`, `merge = last_writer_wins`, `disjoint = set_aside`, `revision = 1`, `aggregate_from(Type, by = path, with_history)` |
/// | A field | `id` (exactly one), `searchable`, `searchable(inner.path, …)`, `default = value`, `name = "…"`, `was = "…"` |
#[proc_macro_derive(Actor, attributes(actor))]
pub fn actor(input: TokenStream) -> TokenStream {
    ensue_dsl::derive::actor(input.into(), &runtime::path()).into()
}

/// Turns the methods of an actor's `impl` block into its commands, events and invariants. They stay plain methods.
///
/// A method `spend(&self, amount: i64)` declares a struct `Spend { amount: i64 }`, as visible as the actor.
///
/// | On a method | Options |
/// |---|---|
/// | `#[command]` | `when = guard`, `exclusive = false`, `name = other`, `shared`, `shared(Type, …)`, `takes = Type` |
/// | `#[event]` | `when`, `exclusive`, `name`, `was = "…"`, `revision = 2`, `shared`, `retired` |
/// | `#[on(Type)]` | `when`, `exclusive` |
/// | `#[invariant]`, `#[resolver]` | |
///
/// A parameter is a field of the message, with any of `#[field(default, was = "…", name = "…", indexed)]`, unless it is
/// marked `#[message]`, `#[now]` or `#[dependency]`.
///
/// Snapshots are retired when an event handler or the resolver changes, or a method of this block that it names. After
/// a change to any other code that it runs, raise the actor's `revision`.
#[proc_macro_attribute]
pub fn handlers(options: TokenStream, item: TokenStream) -> TokenStream {
    ensue_dsl::derive::handlers(options.into(), item.into(), &runtime::path()).into()
}

/// Lets a struct or an enum be part of a state or a message: it supplies serde's traits, `Describe` and, where the type
/// is one value, `Searchable`.
///
/// A variant is stored in snake case. `#[value(…)]` takes `name = "…"` and `was = "…"`, and on a field also `default`,
/// `default = value` and `indexed`.
#[proc_macro_derive(Value, attributes(value))]
pub fn value(input: TokenStream) -> TokenStream {
    ensue_dsl::derive::value(input.into(), &runtime::path()).into()
}

/// Makes an enum an actor's reasons for refusing a command, with the JSON form `{"code": …, "data": …}`.
///
/// The enum needs `Clone` and `Debug`. `#[rejection(…)]` takes the options of [`Value`].
#[proc_macro_derive(Rejection, attributes(rejection))]
pub fn rejection(input: TokenStream) -> TokenStream {
    ensue_dsl::derive::rejection(input.into(), &runtime::path()).into()
}
