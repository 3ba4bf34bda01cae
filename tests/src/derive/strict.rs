//! An actor under strict lints, with no prelude and with the usual names taken. That it compiles is the test.

#![no_implicit_prelude]
#![deny(missing_docs, unused, unreachable_pub, unused_qualifications, clippy::pedantic)]

/// Hides the usual one.
pub type Result<T> = ::core::result::Result<T, Refusal>;
/// Hides the usual one.
pub struct Option;
/// Hides the usual one.
pub struct Vec;
/// Hides the crate.
pub mod serde {}
/// Hides the crate.
pub mod std {}

/// A stage.
#[derive(::ensue::Value, Clone, Debug, Default, PartialEq)]
pub enum Stage {
    /// The first.
    #[default]
    Ok,
    /// The other.
    None,
}

/// A newtype.
#[derive(::ensue::Value, Clone, Debug, Default, PartialEq)]
pub struct Size(u8);

/// A record with a field that is more private than itself.
#[derive(::ensue::Value, Clone, Debug, Default, PartialEq)]
pub struct Lid {
    /// A keyword.
    pub r#match: Size,
    hinge: Hinge,
    inner: ::std::vec::Vec<Self>,
}

#[derive(::ensue::Value, Clone, Debug, Default, PartialEq)]
struct Hinge(bool, bool);

/// A rejection.
#[derive(::ensue::Rejection, Clone, Debug)]
pub enum Refusal {
    /// With data.
    Err {
        /// A keyword.
        r#gen: u8,
    },
}

/// An actor.
#[derive(::ensue::Actor, Clone, Default)]
#[actor(namespace = "strict")]
pub struct Box {
    #[actor(id)]
    r#type: u64,
    #[actor(searchable)]
    state: Stage,
    #[actor(searchable(r#match))]
    lid: Lid,
}

#[::ensue::handlers(rejection = Refusal)]
impl Box {
    #[invariant]
    fn is_sound(&self) -> bool {
        self.r#type > 0
    }

    #[command(when = "ok" && message > context)]
    fn r#box(message: u8, context: u8, #[field(default)] r#async: Lid) -> Result<Boxed> {
        if message > 9 {
            return Result::Err(Refusal::Err { r#gen: context });
        }
        Result::Ok(Boxed { arms: r#async })
    }

    #[command]
    fn rest(&self) {}

    #[event]
    fn boxed(&mut self, arms: Lid) {
        self.lid = arms;
    }
}
