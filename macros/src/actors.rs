//! `actors!`: finds the files, compiles them and makes cargo watch them.

use std::path::{Path, PathBuf};

use ensue_dsl::{Compilation, Disk};
use proc_macro2::TokenStream;
use quote::quote;
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{LitStr, Token};

use crate::{diagnostics, runtime};

pub(crate) fn expand(input: TokenStream) -> syn::Result<TokenStream> {
    let usage = |span| syn::Error::new(span, "expected the path of a model, as in `actors!(\"bank.actor\")`");
    let names = Punctuated::<LitStr, Token![,]>::parse_terminated.parse2(input).map_err(|error| usage(error.span()))?;
    let span = names.first().ok_or_else(|| usage(proc_macro2::Span::call_site()))?.span();
    let roots = names.iter().map(locate).collect::<syn::Result<Vec<_>>>()?;

    let compiled = ensue_dsl::compile(&roots, &Disk);
    if !compiled.has_errors() && compiled.model.namespaces.is_empty() {
        return Err(syn::Error::new(span, "this model declares nothing"));
    }
    let diagnostics =
        compiled.diagnostics.iter().map(|diagnostic| diagnostics::raise(diagnostic, &compiled.sources, span));
    let watched = watch(&compiled);
    // After an error, rustc keeps quiet about the imports that then fail.
    let modules = compiled.to_tokens(runtime::path());
    Ok(quote!(#(#diagnostics)* #watched #modules))
}

fn locate(name: &LitStr) -> syn::Result<PathBuf> {
    let caller = name.span().unwrap().local_file().and_then(|file| file.parent().map(Path::to_owned));
    let root = std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from);
    let folders = caller.into_iter().chain(root.iter().flat_map(|root| [root.clone(), root.join("src")]));

    // Paths from where rustc runs read like its own, and keep the builder's folders out of the program.
    let here = std::env::current_dir().unwrap_or_default();
    let mut candidates = Vec::new();
    for path in folders.map(|folder| folder.join(name.value())) {
        let path = path.strip_prefix(&here).map_or_else(|_| path.clone(), Path::to_owned);
        if path.exists() {
            return Ok(path);
        }
        let shown = format!("`{}`", path.display());
        if !candidates.contains(&shown) {
            candidates.push(shown);
        }
    }
    Err(syn::Error::new(name.span(), format!("cannot find `{}`; looked for {}", name.value(), candidates.join(", "))))
}

/// Including a file makes it a dependency of the build. Nothing of it reaches the program.
fn watch(compiled: &Compilation) -> TokenStream {
    let mut files: Vec<_> = compiled.sources.iter().filter_map(|source| source.identity.to_str()).collect();
    files.sort_unstable();
    quote!(#(const _: &[::core::primitive::u8] = ::core::include_bytes!(#files);)*)
}
