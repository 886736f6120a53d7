//! What is around every page.

use maud::{DOCTYPE, Markup, html};
use smms_model::Function;
use smms_rpc::phrases;

use crate::{
    parts::form,
    visit::{Page, Visit},
};

/// Each with the other paths that belong under it.
const SECTIONS: [(&str, &str, &[&str]); 11] = [
    ("Overview", "/", &[]),
    ("Load control", "/load", &["/send", "/rotations"]),
    ("Sites", "/sites", &[]),
    ("Network", "/network", &[]),
    ("Commands", "/commands", &[]),
    ("Reads", "/reads", &[]),
    ("Exceptions", "/exceptions", &[]),
    ("Events", "/events", &[]),
    ("Upgrades", "/upgrades", &[]),
    ("Levels", "/levels", &[]),
    ("Audit", "/audit", &[]),
];

/// No MC can give these to another role.
fn is_offered(visit: &Visit, section: &str) -> bool {
    match section {
        "/exceptions" => visit.usually_has(Function::ProvideData),
        "/levels" => visit.usually_has(Function::Levels),
        _ => true,
    }
}

fn document(title: &str, body: &Markup) -> String {
    let document = html! {
        (DOCTYPE)
        html lang="en-AU" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · smms" }
                link rel="icon" href="/icon.svg";
                link rel="stylesheet" href="/console.css";
                script src="/console.js" {}
            }
            body { (body) }
        }
    };
    document.into_string()
}

fn brand() -> Markup {
    html! { a.brand href="/" { img src="/icon.svg" alt="" width="22" height="22"; "smms" } }
}

pub(crate) fn page(visit: &Visit, Page { title, body }: &Page) -> String {
    let section = format!("/{}", visit.path.split('/').nth(1).unwrap_or_default());
    let body = html! {
        a.skip href="#main" { "Skip to the page" }
        aside {
            (brand())
            nav aria-label="Sections" {
                @for (name, path, others) in SECTIONS.into_iter().filter(|it| is_offered(visit, it.1)) {
                    @let is_here = path == section || others.contains(&section.as_str());
                    a href=(path) aria-current=[is_here.then_some("page")] { (name) }
                }
            }
            .who {
                (phrases::caller(Some(&visit.session.caller)))
                @if visit.session.read_only { ", read-only" }
                .row {
                    button #theme type="button" hidden { "Theme" }
                    (form(visit, "/sign-out", &[], html! { button { "Sign out" } }))
                }
            }
        }
        main #main tabindex="-1" {
            header {
                h1 { (title) }
                span #as-of { "As of " (visit.local(visit.now, "%H:%M:%S")) }
                form action="/sites" role="search" {
                    input #find type="search" name="q" placeholder="NMI or serial  ( / )" aria-label="Find a site by NMI or serial";
                }
            }
            p #stale .notice.bad role="alert" hidden { "Not updating. What is shown may be out of date." }
            (body)
        }
    };
    document(title, &body)
}

fn alone(title: &str, body: &Markup) -> String {
    document(title, &html! { main.alone { (brand()) section { h1 { (title) } (body) } } })
}

pub(crate) fn sign_in(next: &str, refusal: Option<&str>) -> String {
    let body = html! {
        @if let Some(why) = refusal { p.notice.bad role="alert" { (why) } }
        form.stack method="post" action="/sign-in" {
            input type="hidden" name="next" value=(next);
            label { "Your token" input type="password" name="token" required autofocus autocomplete="current-password"; }
            button.primary { "Sign in" }
        }
        p.quiet { "The operator makes tokens with " code { "smms token create" } ". The first is " code { "admin.token" } " in the data folder." }
    };
    alone("Sign in", &body)
}

pub(crate) fn refusal(visit: Option<&Visit>, title: &str, why: &str) -> String {
    // The API names its own field first, which is not what the form calls it.
    let is_field =
        |name: &str| name.bytes().all(|it| it.is_ascii_lowercase() || b"_.".contains(&it));
    let why = why.split_once(": ").filter(|it| is_field(it.0)).map_or(why, |it| it.1);
    let body = html! {
        p.notice.bad role="alert" { (why) }
        p { button #back type="button" hidden { "Go back" } " " a href="/" { "To the overview" } }
    };
    match visit {
        Some(visit) => page(visit, &Page { title: title.into(), body }),
        None => alone(title, &body),
    }
}
