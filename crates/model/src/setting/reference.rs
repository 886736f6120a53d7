//! Writes `docs/settings-reference.md` from the table.

use std::fmt::Write;

use super::{Key, Setting};
use crate::{Accumulator, EventKind, Log, Switch};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/settings-reference.md");
const REWRITE: &str = "SMMS_REWRITE=1 cargo test -p smms-model reference";

const OPENING: &str = "\
# Settings reference

Every setting of a meter (7.13 and Appendix B of the specification). The defaults are those of a
[simulated meter](simulated-meters.md): the specification gives none, and a real meter may differ.

- Names and values may be in any letter case. A bare number is in the unit shown, and `90m`,
  `1.5h`, `500 Wh` and `2 kW` work too. `yes` and `enabled` mean `on`.
- Separate the items of a list with spaces, commas or semicolons. An empty list is `none`.
- A change takes effect on arrival, or at a whole hour that it names. A meter holds one waiting
  value for each setting, and any later change of that setting replaces it.
- `min-delay` and `max-delay` must be given together, as must `supply.monitor-trip-after` and
  `supply.monitor-period`. The first may not exceed the second.
- A change that enables a capacity limit must give all of that limit's settings.
- For a CT meter, give a limit's energy and the monitor's power as the site's. The meter is sent
  that divided by the CT ratio, rounded up to a step.
- A meter is sent only the settings that it has.
- The emergency limit's energy and period travel in its command. Appendix B's HAN devices,
  schedules, commencement date, customer override and tariffs are HAN instructions.
";

/// Each section's heading and introduction, and the prefixes of its names.
const SECTIONS: [(&str, &str, &[&str]); 8] = [
    (
        "Channels",
        "`VALUE` is `consumed` (`E` channels), `generated` (`B`), `reactive-consumed` (`Q`) or\n\
         `reactive-generated` (`K`). On a two-element meter the `E` and `B` channels are\n\
         `element1-consumed`, `element1-generated`, `element2-consumed` and `element2-generated`.",
        &["store.", "acquire."],
    ),
    (
        "Load control",
        "`SWITCH` is `contactor`, `relay1`, `relay2` or `relay3`. A schedule's actions are `on`, `off`,\n\
         `delayed-on`, `delayed-off`, `start-cycling` and `stop-cycling`.",
        &["SWITCH."],
    ),
    ("Supply contactor", "A `3ph-ct` meter has none.", &["supply."]),
    (
        "Capacity limits",
        "These need a supply contactor. The specification calls consumed energy exported, and\n\
         generated energy imported.",
        &["limit.", "emergency."],
    ),
    ("Voltage", "Percentages are of the reference voltage.", &["voltage."]),
    ("Safety monitoring", "Each fault that is found is an event.", &["safety."]),
    ("Display", "A simulated meter holds these, and has no display.", &["display."]),
    ("Events and logs", "The kinds of event are listed below.", &["events.", "log."]),
];

/// One name for those that differ only in their switch or value. `None` for all but the first.
fn name(setting: Setting) -> Option<String> {
    match setting.0 {
        Key::Channel(part, Accumulator::Consumed) => Some(format!("{}.VALUE", part.word())),
        Key::Switch(Switch::Contactor, part) => Some(format!("SWITCH.{}", part.word())),
        Key::Meter(_) => Some(setting.to_string()),
        _ => None,
    }
}

fn page() -> Result<String, std::fmt::Error> {
    let mut page = OPENING.to_owned();
    let mut left = Vec::from_iter(Setting::all().filter_map(|it| Some((name(it)?, it))));
    for (heading, introduction, prefixes) in SECTIONS {
        writeln!(page, "\n## {heading}\n\n{introduction}\n")?;
        writeln!(page, "| Setting | Meaning | Values | Default | Clause |\n|---|---|---|---|---|")?;
        for (name, it) in left.extract_if(.., |it| prefixes.iter().any(|p| it.0.starts_with(p))) {
            let (about, allowed, clause) = (it.about(), it.allowed(), it.clause());
            let default = it.show(&it.default_value());
            writeln!(page, "| `{name}` | {about} | {allowed} | {default} | {clause} |")?;
        }
    }
    assert_eq!(left, [], "these are in no section");
    writeln!(page, "\n| Log | Kinds of event |\n|---|---|")?;
    for &log in Log::ALL {
        let kinds = EventKind::ALL.iter().filter(|kind| kind.log() == Some(log));
        let kinds = Vec::from_iter(kinds.map(|kind| format!("`{kind}`")));
        writeln!(page, "| `{log}` | {} |", kinds.join(", "))?;
    }
    writeln!(page, "\nThis page is generated from the table of settings, by\n`{REWRITE}`.")?;
    Ok(page)
}

#[test]
fn the_reference_page_matches_the_table() {
    let wanted = page().unwrap();
    if std::env::var_os("SMMS_REWRITE").is_some() {
        std::fs::write(PAGE, &wanted).unwrap();
    }
    let found = std::fs::read_to_string(PAGE).unwrap_or_default();
    assert!(found.lines().eq(wanted.lines()), "The page is out of date. Run: {REWRITE}");
}
