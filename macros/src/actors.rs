//! `actors!`: finds the files, compiles them and makes cargo watch them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use ensue_dsl::{Compilation, Disk, names};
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
    let raise = |diagnostic| diagnostics::raise(diagnostic, &compiled.sources, span);
    let (watched, diagnostics) = (watch(&compiled), compiled.diagnostics.iter().map(raise).collect::<TokenStream>());
    let output = match compiled.to_tokens(runtime::path()) {
        Some(modules) => quote!(#diagnostics #modules),
        None => stubs(&compiled, diagnostics),
    };
    Ok(quote!(#watched #output))
}

/// rustc keeps quiet about names that are missing from a module which holds an error, and shows equal errors once. So
/// the errors go into each namespace's module, and the uses of the model add none.
fn stubs(compiled: &Compilation, errors: TokenStream) -> TokenStream {
    let modules: BTreeSet<_> = compiled.model.namespaces.iter().map(|it| names::snake(&it.name.text)).collect();
    if modules.is_empty() {
        return errors;
    }
    modules.iter().map(|module| quote!(#[allow(missing_docs)] pub mod #module { #errors })).collect()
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
