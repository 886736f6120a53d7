//! The pieces that pages are made of.

use std::fmt::Display;

use maud::{Markup, html};
use smms_model::{Span, State};
use smms_proto::v1;
use smms_rpc::phrases::{number, word_text};

use crate::visit::Visit;

/// Each has a sign of its own, so that nothing is told by colour alone.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tone {
    Bad,
    Warn,
    Busy,
    Good,
    Calm,
}

impl Tone {
    pub(crate) const fn class(self) -> &'static str {
        ["bad", "warn", "busy", "good", "calm"][self as usize]
    }

    pub(crate) const fn sign(self) -> &'static str {
        ["✕", "▲", "◐", "✓", "–"][self as usize]
    }

    /// Of a state, a verdict or an outcome.
    fn of(word: &str) -> Self {
        match word {
            "fail" | "rejected" | "expired" | "refused" | "halted" | "lost" | "missing"
            | "reported off" | "needs person" => Self::Bad,
            "held" | "unconfirmed" | "paused" | "substituted" | "open" | "silent" | "no answer"
            | "at risk" | "retrying" | "awaiting contact" => Self::Warn,
            "pending" | "queued" | "sent" | "running" | "planned" | "under way" => Self::Busy,
            "pass" | "done" | "finished" | "read" | "answered" | "accepted" | "replaced" => {
                Self::Good
            }
            _ => Self::Calm,
        }
    }
}

pub(crate) fn badge(tone: Tone, text: impl Display) -> Markup {
    html! { span.badge.(tone.class()) { span aria-hidden="true" { (tone.sign()) } " " (text.to_string()) } }
}

pub(crate) fn state(word: &str) -> Markup {
    badge(Tone::of(&word.replace('-', " ")), word.replace('-', " "))
}

/// An enum of the API in words: `EXCEPTION_STATE_OPEN` after `EXCEPTION_STATE` is `open`.
pub(crate) fn words(name: &str, prefix: &str) -> String {
    let own = name.strip_prefix(prefix).unwrap_or(name).trim_start_matches('_');
    if own == "UNSPECIFIED" { String::new() } else { own.to_lowercase().replace('_', " ") }
}

/// A command's deliveries, by state.
pub(crate) fn states(counts: &[v1::StateCount]) -> Markup {
    html! {
        @for it in counts {
            @let word = word_text::<State>(it.state);
            (badge(Tone::of(&word), format_args!("{} {word}", number(it.count)))) " "
        }
    }
}

pub(crate) fn states_text(counts: &[v1::StateCount]) -> String {
    Vec::from_iter(counts.iter().map(|it| format!("{} {}", it.count, word_text::<State>(it.state))))
        .join(", ")
}

pub(crate) fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Rounded down, so that a share never looks better than it is.
pub(crate) fn share(part: u64, whole: u64) -> String {
    let hundredths = (part * 10_000).checked_div(whole);
    hundredths.map(|it| format!("{}.{:02}%", it / 100, it % 100)).unwrap_or_default()
}

pub(crate) fn age(span: Span) -> String {
    match span.as_millis().max(0) / 1000 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

pub(crate) fn card(title: impl Display, body: Markup) -> Markup {
    html! { section { h2 { (title.to_string()) } (body) } }
}

pub(crate) fn empty(text: &str) -> Markup {
    html! { p.empty { (prose(text)) } }
}

/// The console's own words, with `commands` marked as here.
pub(crate) fn prose(text: &str) -> Markup {
    html! { @for (place, part) in text.split('`').enumerate() { @if place % 2 == 0 { (part) } @else { code { (part) } } } }
}

/// The script fetches the page again every so many seconds, and replaces this part.
pub(crate) fn live(seconds: Option<u32>, body: Markup) -> Markup {
    html! { div #live data-seconds=[seconds] { (body) } }
}

/// Those with no value are left out.
pub(crate) fn facts(facts: &[(&str, &dyn maud::Render)]) -> Markup {
    let known =
        facts.iter().map(|(name, value)| (name, value.render())).filter(|it| !it.1.0.is_empty());
    html! { dl { @for (name, value) in known { dt { (name) } dd { (value) } } } }
}

pub(crate) fn figure(value: impl Display, label: &str) -> Markup {
    html! { .figure { strong { (value.to_string()) } (label) } }
}

pub(crate) fn command_link(id: &str) -> Markup {
    html! { @if !id.is_empty() { a href={ "/commands/" (id) } { (id) } } }
}

/// A form that changes something.
pub(crate) fn form(visit: &Visit, action: &str, hidden: &[(&str, &str)], body: Markup) -> Markup {
    html! {
        form method="post" action=(action) {
            input type="hidden" name="csrf" value=(visit.session.csrf);
            @for (name, value) in hidden { input type="hidden" name=(name) value=(value); }
            (body)
        }
    }
}

/// Enter in a field presses a form's first button. Put this first where the buttons do unlike things.
pub(crate) fn no_default_button() -> Markup {
    html! { button disabled hidden {} }
}

/// A form of one button, for those who may change things.
pub(crate) fn button(visit: &Visit, action: &str, hidden: &[(&str, &str)], label: &str) -> Markup {
    html! { @if !visit.session.read_only { (form(visit, action, hidden, html! { button { (label) } })) } }
}

/// Sends the form that led here again, now for real. Its key makes a second click harmless,
/// and `digest` is of the meters that were shown.
pub(crate) fn confirmation(
    visit: &Visit,
    digest: &str,
    label: &str,
) -> crate::visit::Result<Markup> {
    let key = smms_rpc::new_token().map_err(|cause| tonic::Status::internal(cause.to_string()))?;
    let key = format!("console {}", &key[key.len().saturating_sub(22)..]);
    let given =
        visit.params.pairs().filter(|it| !["csrf", "key", "confirm", "digest"].contains(&it.0));
    let hidden =
        Vec::from_iter(given.chain([("confirm", "yes"), ("key", &key), ("digest", digest)]));
    let buttons = html! { .row { button.primary #confirm { (label) } button #back type="button" hidden { "Go back" } } };
    Ok(form(visit, &visit.path, &hidden, buttons))
}

pub(crate) fn field(label: &str, name: &str, kind: &str, value: impl Display) -> Markup {
    html! { label { (label) input type=(kind) name=(name) value=(value.to_string()); } }
}

/// A text filter, as it was given.
pub(crate) fn filter(visit: &Visit, label: &str, name: &str) -> Markup {
    field(label, name, "text", visit.text(name))
}

/// An empty choice is shown as `any`.
pub(crate) fn select<T: Display>(
    visit: &Visit,
    label: &str,
    name: &str,
    choices: impl IntoIterator<Item = T>,
) -> Markup {
    html! {
        label {
            (label)
            select name=(name) {
                @for choice in choices.into_iter().map(|it| it.to_string()) {
                    option value=(choice) selected[choice == visit.params.text(name)] { (if choice.is_empty() { "any" } else { &choice }) }
                }
            }
        }
    }
}

pub(crate) fn any_of<T: Display>(choices: &[T]) -> Vec<String> {
    [String::new()].into_iter().chain(choices.iter().map(T::to_string)).collect()
}

pub(crate) fn tick(visit: &Visit, label: &str, name: &str) -> Markup {
    html! { label.tick { input type="checkbox" name=(name) value="yes" checked[visit.has(name)]; (label) } }
}

pub(crate) fn filters(visit: &Visit, fields: Markup) -> Markup {
    html! { form.filters action=(visit.path) { (fields) button { "Show" } } }
}

/// Pages that belong together. Each keeps the `day`.
pub(crate) fn tabs(visit: &Visit, tabs: &[(&str, &str)], body: Markup) -> Markup {
    html! {
        section {
            nav.tabs aria-label="Views" {
                @for (name, path) in tabs {
                    a href=(crate::visit::url(path, &[("day", visit.params.text("day"))])) aria-current=[(*path == visit.path).then_some("page")] { (name) }
                }
            }
            (body)
        }
    }
}
