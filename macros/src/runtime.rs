//! Finds the `ensue` crate, which the user may have renamed.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

/// The path by which the calling crate knows `ensue`.
pub(crate) fn path() -> TokenStream {
    let name = match crate_name("ensue") {
        Ok(FoundCrate::Name(name)) => format_ident!("{name}"),
        Ok(FoundCrate::Itself) | Err(_) => format_ident!("ensue"),
    };
    quote!(::#name)
}
