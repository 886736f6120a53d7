//! Environment variables that override the settings file, such as `SMMS_RETENTION__KEYS_DAYS`.

use std::{collections::BTreeMap, env};

use toml::de::{DeTable, DeValue};

use crate::section::{self, Read};

const PREFIX: &str = "SMMS_";
/// Between the names of a section and a key, which have single ones in them.
const SEPARATOR: &str = "__";

/// A variable as a line of TOML. Blanks before it put its spans past those of the file and of the
/// variables before, so that a span tells where a value came from.
pub(crate) struct Override {
    pub(crate) name: String,
    start: usize,
    text: String,
}

pub(crate) fn of_process() -> Vec<(String, String)> {
    let both = env::vars_os()
        .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
    Vec::from_iter(BTreeMap::<String, String>::from_iter(both))
}

/// Those of `variables` that are settings, to follow a file of this length.
pub(crate) fn gather(variables: &[(String, String)], file_bytes: usize) -> Vec<Override> {
    let (mut found, mut start) = (Vec::new(), file_bytes + 1);
    for (name, value) in variables {
        let Some(path) = name.strip_prefix(PREFIX).filter(|it| it.contains(SEPARATOR)) else {
            continue;
        };
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let key = Vec::from_iter(path.to_lowercase().split(SEPARATOR).map(quoted)).join(".");
        // A shell takes the quotes off a text, so it needs none.
        let value = if DeValue::parse(value.trim()).is_ok() {
            value.trim().to_owned()
        } else {
            quoted(value)
        };
        let text = format!("{}{key} = {value}", " ".repeat(start));
        found.push(Override { name: name.clone(), start, text });
        start = found.last().map_or(start, |it| it.text.len() + 1);
    }
    found
}

/// A setting's variable with one underscore where it needs two. Other `SMMS_` names are not ours to
/// refuse: Kubernetes sets some for any service called smms.
pub(crate) fn near_miss(
    variables: &[(String, String)],
    sections: &[(String, serde_json::Value)],
) -> Option<String> {
    let keys = sections.iter().flat_map(|(section, keys)| {
        keys.as_object().into_iter().flatten().map(move |it| format!("{section}.{}", it.0))
    });
    keys.map(|key| format!("{PREFIX}{}", key.to_uppercase())).find_map(|name| {
        let (wrong, right) = (name.replace('.', "_"), name.replace('.', SEPARATOR));
        let is_set = variables.iter().any(|it| it.0 == wrong);
        is_set.then(|| format!("{wrong} is no setting. Write {right}, with two underscores."))
    })
}

/// The variable that holds this byte, or `None` if the file does.
pub(crate) fn at(overrides: &[Override], byte: usize) -> Option<&str> {
    overrides.iter().rfind(|it| it.start <= byte).map(|it| it.name.as_str())
}

pub(crate) fn apply<'a>(table: &mut DeTable<'a>, own: &'a Override) -> Read<()> {
    section::parse(&own.text).map(|over| merge(table, over))
}

fn merge<'a>(table: &mut DeTable<'a>, over: DeTable<'a>) {
    for (key, value) in over {
        // A variable's name has lost the case of a participant's id.
        let same = table.iter_mut().find(|it| it.0.get_ref().eq_ignore_ascii_case(key.get_ref()));
        match (same.map(|it| it.1.get_mut()), value.get_ref()) {
            (Some(DeValue::Table(within)), DeValue::Table(over)) => merge(within, over.clone()),
            _ => drop(table.insert(key, value)),
        }
    }
}

/// The byte at which each value stands, by its whole name in lower case.
pub(crate) fn places(table: &DeTable<'_>, within: &str, found: &mut BTreeMap<String, usize>) {
    for (key, value) in table.iter() {
        let name = format!("{within}{}", key.get_ref().to_lowercase());
        match value.get_ref() {
            DeValue::Table(table) => places(table, &format!("{name}."), found),
            _ => drop(found.insert(name, value.span().start)),
        }
    }
}
