//! Writes the pages of `docs/reference`, each from a test that fails while its page is stale.

mod api;
mod command_line;
mod settings;

use std::{env, fs, path::Path};

const REWRITE: &str = "SMMS_REWRITE=1 cargo test --workspace reference";

fn keep_fresh(name: &str, source: &str, text: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/reference").join(name);
    let wanted = format!("{text}\nThis page is generated from {source}, by\n`{REWRITE}`.\n");
    if env::var_os("SMMS_REWRITE").is_some() {
        fs::write(&path, &wanted).unwrap();
    }
    let found = fs::read_to_string(&path).unwrap_or_default();
    let is_fresh = found.lines().eq(wanted.lines());
    assert!(is_fresh, "docs/reference/{name} is out of date. Run: {REWRITE}");
}

/// To a heading of the same page.
fn link(text: &str, heading: &str) -> String {
    let kept = heading.chars().filter(|it| it.is_alphanumeric() || " -_".contains(*it));
    format!("[{text}](#{})", String::from_iter(kept).to_lowercase().replace(' ', "-"))
}

fn one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

fn row(cells: &[&str]) -> String {
    let cells = cells.iter().map(|it| one_line(it).replace('|', r"\|"));
    format!("| {} |\n", Vec::from_iter(cells).join(" | "))
}

/// Nothing if it has no rows.
fn table(headings: &[&str], rows: &[String]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    format!("\n{}{}|\n{}", row(headings), "|---".repeat(headings.len()), rows.concat())
}
