//! `command-line.md`, from the clap definitions.

use clap::{Arg, ArgAction, Args, Command, CommandFactory};

use super::{keep_fresh, link, row, table};
use crate::{
    Cli, schedule, send,
    target::{MeterFilter, TargetArgs},
};

const OPENING: &str = "\
# Command-line reference

Every command and argument of `smms`. [The command line](../command-line.md) explains targets, times,
exit statuses and JSON. Every command also takes `--help`, and `smms --version` prints the version.

| Value | Is |
|---|---|
| `DAY` | `YYYY-MM-DD`, `today` or `yesterday` |
| `T` | [A time](../command-line.md#times) |
| `DURATION` | Such as `90s`, `10m`, `2h`, `1d` or `1h30m` |
| `...` after a value | Several values, with spaces between |

Some variables stand for an option, and are named beside it. These do not:

| Variable | Meaning |
|---|---|
| `SMMS_TOKEN` | The token to show in place of the folder's. An empty one is refused. |
| `SMMS_LOG` | The level of the log: `error`, `warn`, `info`, `debug` or `trace`. |
| `SMMS_SECTION__KEY` | Overrides one of [the server's settings](settings.md). |
| `TZ` | Your time zone, if it is an `Australia/` one and neither `--zone` nor the server gives one. |
| `OTEL_*` | [Where traces and metrics go](../telemetry.md#otlp). |
";
const HEADINGS: &[&str] = &["Argument", "Meaning"];

/// Options that many commands take, under the heading where they stand once.
type Shared = (&'static str, Vec<String>);

fn shared<T: Args>(heading: &'static str, within: &[Shared]) -> Shared {
    let mut command = T::augment_args(Command::new("smms"));
    command.build();
    (heading, without(within, rows(&command, false)))
}

/// Puts a link in the place of each shared set that the rows hold whole.
fn without(sets: &[Shared], mut rows: Vec<String>) -> Vec<String> {
    for (heading, set) in sets {
        if set.iter().all(|it| rows.contains(it)) {
            rows.retain(|it| !set.contains(it));
            rows.push(row(&[&link(heading, heading), ""]));
        }
    }
    rows
}

fn rows(command: &Command, global: bool) -> Vec<String> {
    let is_own = |arg: &&Arg| {
        arg.is_global_set() == global
            && !matches!(arg.get_action(), ArgAction::Help | ArgAction::Version)
    };
    let rows = command.get_arguments().filter(is_own).map(|arg| argument(command, arg));
    // The line of usage says as much.
    rows.filter(|row| !row.ends_with("| Required. |\n")).collect()
}

/// Such as ` Default: `a`, `b`.`, or nothing if there are no values.
fn listed(label: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let values = Vec::from_iter(values.into_iter().map(|it| format!("`{}`", it.as_ref())));
    if values.is_empty() { String::new() } else { format!(" {label} {}.", values.join(", ")) }
}

fn name(arg: &Arg) -> String {
    arg.get_long().map_or_else(|| arg.to_string(), |long| format!("--{long}"))
}

/// The arguments in a list that clap has no getter for, and shows only in its debug form.
fn related(command: &Command, arg: &Arg, list: &str) -> Vec<String> {
    let shown = format!("{arg:?}");
    let (_, rest) = shown.split_once(&format!(" {list}: [")).expect("clap shows the list");
    let ids = rest.split(']').next().unwrap().split('"').skip(1).step_by(2);
    let named = |id| command.get_arguments().find(|it| it.get_id() == id).map(name);
    ids.map(|id| named(id).unwrap_or_else(|| id.to_owned())).collect()
}

fn argument(command: &Command, arg: &Arg) -> String {
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
    let (help, default) = help.split_once("[default: ").unwrap_or((&help, ""));
    let is_clear = arg.is_positional() || !help.is_empty();
    assert!(is_clear, "{arg} of `{}` does not say what it is", command.get_name());
    let mut meaning = if help.is_empty() { String::new() } else { format!("{}.", help.trim()) };
    if let Some(default) = default.strip_suffix(']') {
        meaning += &format!(" Default: {default}.");
    }
    if arg.get_action().takes_values() {
        let values = arg.get_possible_values();
        let values = values.iter().filter(|it| !it.is_hide_set());
        meaning += &listed("One of", values.flat_map(|it| it.get_name_and_aliases()));
        let defaults = arg.get_default_values().iter();
        meaning += &listed("Default:", defaults.map(|it| it.to_string_lossy()));
    }
    meaning += &listed("Variable:", arg.get_env().map(|it| it.to_string_lossy()));
    let is_list = !arg.is_positional() && matches!(arg.get_action(), ArgAction::Append);
    let remarks = [
        (arg.is_required_set(), " Required."),
        (is_list, " Repeatable."),
        (arg.get_value_delimiter().is_some(), " Commas separate values."),
    ];
    meaning.extend(remarks.iter().filter(|it| it.0).map(|it| it.1));
    meaning += &listed("Required without", related(command, arg, "r_unless"));
    meaning += &listed("Needs", related(command, arg, "requires"));
    meaning += &listed("Not with", command.get_arg_conflicts_with(arg).into_iter().map(name));
    let aliases = arg.get_all_aliases().into_iter().flatten().map(|it| format!("--{it}"));
    meaning += &listed("Also", aliases.chain(arg.get_short().map(|it| format!("-{it}"))));
    row(&[&format!("`{arg}`"), &meaning])
}

fn subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command.get_subcommands().filter(|it| !it.is_hide_set() && it.get_name() != "help")
}

fn section(command: &Command, parent: &str, sets: &[Shared]) -> String {
    let path = format!("{parent} {}", command.get_name());
    let level = if parent == "smms" { "##" } else { "###" };
    let about = command.get_about().unwrap_or_else(|| panic!("`{path}` does not say what it does"));
    let aliases = listed("Also", command.get_all_aliases());
    let mut text = format!("\n{level} {path}\n\n{about}.{aliases}\n");
    let usage = command.clone().render_usage().to_string();
    let usage = usage.trim_start_matches("Usage: ");
    // It is what shows the order of the arguments, and the groups of which one is needed.
    if !command.is_subcommand_required_set() && usage != format!("{path} [OPTIONS]") {
        text += &format!("\n`{usage}`\n");
    }
    text += &table(HEADINGS, &without(sets, rows(command, false)));
    if let Some(more) = command.get_after_help() {
        text += &format!("\n```text\n{more}\n```\n");
    }
    text.extend(subcommands(command).map(|it| section(it, &path, sets)));
    text
}

#[test]
fn the_page_matches_the_arguments() {
    let mut smms = Cli::command();
    smms.build();
    let mut sets = vec![shared::<TargetArgs>("Target options", &[])];
    sets.push(shared::<send::Options>("Sending options", &sets));
    sets.push(shared::<schedule::Terms>("Schedule options", &sets));
    sets.push(shared::<MeterFilter>("Meter filters", &sets));

    let names = subcommands(&smms).map(Command::get_name);
    let names = Vec::from_iter(names.map(|name| link(name, &format!("smms {name}"))));
    let mut page = format!("{OPENING}\nThe commands: {}.\n", names.join(", "));
    page += "\n## Global options\n\nThese work before or after the subcommand.\n";
    page += &table(HEADINGS, &rows(&smms, true));
    for (heading, rows) in &sets {
        page += &format!("\n## {heading}\n{}", table(HEADINGS, rows));
    }
    page.extend(subcommands(&smms).map(|it| section(it, "smms", &sets)));
    keep_fresh("command-line.md", "the arguments in `crates/cli`", &page);
}
