//! Turns each Rust sample of the pages on the runtime into a test, and the README's into a module.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

const PAGES: [&str; 5] = ["runtime", "search", "streams", "projections", "partitions"];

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
    let readme = samples("README.md", "rust")?.concat().replace("\"bank.actor\"", &model("README.md", "bank.actor")?);
    writeln!(code, "mod readme {{\n{readme}}}")?;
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
