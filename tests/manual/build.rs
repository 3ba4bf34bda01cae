//! Turns each Rust sample of the pages on the runtime into a test, and each whole program into a module.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

const PAGES: [&str; 5] = ["runtime", "search", "streams", "projections", "partitions"];

/// Pages whose samples are only compiled.
const PROGRAMS: [(&str, &str); 3] =
    [("readme", "README.md"), ("console", "docs/console.md"), ("replication", "docs/replication.md")];

fn main() -> Result<(), Box<dyn Error>> {
    let output = PathBuf::from(env::var("OUT_DIR")?);
    let model = |page: &str, file: &str| -> Result<String, Box<dyn Error>> {
        fs::write(output.join(file), samples(page, "actor")?.concat())?;
        Ok(format!("{:?}", output.join(file)))
    };

    let mut code = format!("ensue::actors!({});\n", model("docs/runtime.md", "ledger.actor")?);
    for page in PAGES {
        for (number, sample) in samples(&format!("docs/{page}.md"), "rust")?.iter().enumerate() {
            writeln!(code, "sample!({page}_{number}, runtime, sqlite_url, {{\n{sample}}});")?;
        }
    }
    let bank = model("README.md", "bank.actor")?;
    for (name, page) in PROGRAMS {
        for (number, sample) in samples(page, "rust")?.iter().enumerate() {
            writeln!(code, "mod {name}_{number} {{\n{}}}", sample.replace("\"bank.actor\"", &bank))?;
        }
    }
    Ok(fs::write(output.join("samples.rs"), code)?)
}

fn samples(page: &str, language: &str) -> Result<Vec<String>, Box<dyn Error>> {
    let path = Path::new("../..").join(page);
    println!("cargo::rerun-if-changed={}", path.display());
    let text = fs::read_to_string(path)?;
    let fenced = text.split("```").skip(1).step_by(2);
    let samples: Vec<String> = fenced.filter_map(|block| block.strip_prefix(language)).map(str::to_owned).collect();
    if samples.is_empty() { Err(format!("{page} has no `{language}` sample").into()) } else { Ok(samples) }
}
