//! The runtime's top-level modules form layers, and each may use only those before it.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

const MOST_LAYERS: usize = 18;

fn crate_folder() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The order comes from the table in the architecture page, so that the page cannot disagree with the code.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(crate_folder().join("../docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("The runtime's layers")).unwrap();
    section.lines().filter_map(|row| Some(row.strip_prefix("| `")?.split('`').next()?.to_owned())).collect()
}

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { source_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// Every path with a `::` in some code, with the groups of a `use` expanded. Comments and strings hold none.
fn paths(tokens: TokenStream, prefix: &[String]) -> Vec<Vec<String>> {
    let (mut found, mut path, mut colons) = (Vec::new(), prefix.to_vec(), 2);
    for token in tokens {
        match token {
            TokenTree::Punct(punct) if punct.as_char() == ':' => {
                colons += 1;
                continue;
            }
            TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
            TokenTree::Group(group) if colons == 2 && group.delimiter() == Delimiter::Brace => {
                found.extend(paths(group.stream(), &std::mem::take(&mut path)));
            }
            other => {
                found.push(std::mem::replace(&mut path, prefix.to_vec()));
                match other {
                    TokenTree::Ident(name) => path.push(name.to_string()),
                    TokenTree::Group(group) => found.extend(paths(group.stream(), &[])),
                    TokenTree::Punct(_) | TokenTree::Literal(_) => {}
                }
            }
        }
        colons = 0;
    }
    found.push(path);
    found.retain(|path| path.len() > prefix.len().max(1));
    found
}

/// The layers behind each name that the root re-exports. A module such as `search` may have several.
fn re_exports(layers: &[String]) -> BTreeMap<String, BTreeSet<String>> {
    let root = fs::read_to_string(crate_folder().join("src/lib.rs")).unwrap();
    let mut names: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    let mut add = |name: &str, path: &[String]| {
        let layer = path.iter().find(|segment| layers.contains(segment));
        names.entry(name.to_owned()).or_default().extend(layer.cloned());
    };
    let mut previous = String::new();
    for token in root.parse::<TokenStream>().unwrap() {
        if let TokenTree::Group(module) = &token {
            paths(module.stream(), &[]).iter().for_each(|path| add(&previous, path));
        }
        previous = token.to_string();
    }
    for path in paths(root.parse().unwrap(), &[]).iter().filter(|path| path[0] != "crate") {
        add(path.last().unwrap(), path);
    }
    // It re-exports from every layer.
    names.insert("__private".to_owned(), layers.iter().cloned().collect());
    names
}

/// The paths in `code` that lead to a later layer. `module` is the path of its file below the root.
fn upward_paths(module: &[String], code: &str) -> Vec<String> {
    let layers = layers();
    let (re_exports, rank) = (re_exports(&layers), |name: &String| layers.iter().position(|layer| layer == name));
    let leads_up = |path: &Vec<String>| {
        let supers = path.iter().take_while(|segment| *segment == "super").count();
        let name = match path[0].as_str() {
            "crate" | "ensue" => &path[1],
            "super" if supers >= module.len() && supers < path.len() => &path[supers],
            _ => return false,
        };
        let reached = re_exports.get(name).into_iter().flatten().chain([name]);
        reached.filter_map(rank).max() > rank(&module[0])
    };
    paths(code.parse().unwrap(), &[]).into_iter().filter(leads_up).map(|path| path.join("::")).collect()
}

fn module_of(file: &Path) -> Vec<String> {
    let file = file.strip_prefix(crate_folder().join("src")).unwrap().with_extension("");
    file.iter().map(|part| part.to_string_lossy().into_owned()).filter(|part| part != "mod").collect()
}

#[test]
fn the_layers_are_the_top_level_modules() {
    let files = source_files(&crate_folder().join("src"));
    let mut modules: BTreeSet<String> = files.iter().map(|file| module_of(file).remove(0)).collect();
    modules.retain(|module| module != "lib" && module != "private");
    assert_eq!(modules, layers().into_iter().collect());
    assert!(modules.len() <= MOST_LAYERS, "{modules:?}");
}

#[test]
fn no_layer_uses_a_later_one() {
    let (mut upward, layers) = (Vec::new(), layers());
    for file in source_files(&crate_folder().join("src")) {
        let module = module_of(&file);
        if layers.contains(&module[0]) {
            let paths = upward_paths(&module, &fs::read_to_string(&file).unwrap());
            upward.extend(paths.into_iter().map(|path| format!("{} uses {path}", module.join("/"))));
        }
    }
    assert_eq!(upward, [""; 0]);
}

#[test]
fn an_upward_path_is_found_however_it_is_written() {
    let in_state = |code| upward_paths(&["state".to_owned(), "links".to_owned()], code);
    for (code, path) in [
        ("use crate::load::Loader;", "crate::load::Loader"),
        ("use crate::{base::Result, load::{Loader}};", "crate::load::Loader"),
        ("use crate::load::*;", "crate::load"),
        ("use super::super::load;", "super::super::load"),
        ("fn f(runtime: &crate::Runtime) {}", "crate::Runtime"),
        ("fn f() { ensue::Outcomes::results(x) }", "ensue::Outcomes::results"),
        ("macro_rules! m { () => { $crate::search::Query } }", "crate::search::Query"),
        ("use crate::__private::Table;", "crate::__private::Table"),
    ] {
        assert_eq!(in_state(code), [path], "{code}");
    }
    let allowed = "/// [`crate::Runtime`]\nuse {super::Instance, crate::{Error, actor::Table}}; // crate::load";
    assert_eq!(in_state(allowed), [""; 0]);
}
