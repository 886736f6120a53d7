//! The table of settings, as `smms settings list` and the help show it.

use serde_json::{Value, json};
use smms_model::{Setting, Switch, quoted};

use crate::{
    exit::{Exit, Outcome},
    output::Output,
    table::facts,
};

const SWITCHES: &str = "SWITCH is contactor, relay1, relay2 or relay3.";

pub(super) fn list(words: &[String], out: &mut Output) -> Outcome {
    let found = Vec::from_iter(Setting::all().filter(|setting| mentions(*setting, words)));
    out.value(&json!({ "settings": Value::from_iter(found.iter().copied().map(json)) }));
    let named = once_each(&found);
    for (name, setting) in &named {
        let (about, allowed, clause) = (setting.about(), setting.allowed(), setting.clause());
        let default = setting.show(&setting.default_value());
        out.say(format_args!(
            "{name}  ({clause})\n    {about}\n    Takes {allowed}. Default: {default}."
        ));
    }
    if found.is_empty() {
        let words = quoted(&words.join(" "));
        out.say(format_args!("No setting mentions {words}. `smms settings list` shows them all."));
    } else if named.len() < found.len() {
        out.say(format_args!("\n{SWITCHES}"));
    }
    Ok(Exit::Success)
}

pub(super) fn help() -> String {
    let named = once_each(&Vec::from_iter(Setting::all()));
    let lines = named.iter().map(|(name, setting)| (name.as_str(), setting.allowed()));
    format!("Settings:\n{}\n\n{SWITCHES}", facts(&Vec::from_iter(lines)))
}

fn mentions(setting: Setting, words: &[String]) -> bool {
    let text = format!("{setting} {} {}", setting.about(), setting.clause()).to_lowercase();
    words.iter().all(|word| text.contains(word.to_lowercase().trim_start_matches("switch.")))
}

/// A setting that is there for every switch stands once, as `SWITCH.NAME`.
fn once_each(settings: &[Setting]) -> Vec<(String, Setting)> {
    let names = Vec::from_iter(settings.iter().map(Setting::to_string));
    let shared = |part: &&str| Switch::ALL.iter().all(|it| names.contains(&format!("{it}.{part}")));
    let shown = settings.iter().zip(&names).filter_map(|(&setting, name)| {
        match setting.switch().zip(name.split_once('.').map(|it| it.1).filter(shared)) {
            Some((Switch::Contactor, part)) => Some((format!("SWITCH.{part}"), setting)),
            Some(_) => None,
            None => Some((name.clone(), setting)),
        }
    });
    shown.collect()
}

fn json(setting: Setting) -> Value {
    json!({
        "name": setting.to_string(),
        "description": setting.about(),
        "allowed": setting.allowed(),
        "default": setting.show(&setting.default_value()),
        "clause": setting.clause(),
    })
}
