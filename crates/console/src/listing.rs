//! Lists: a page of one as a table, or the whole of it as CSV.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use maud::{Markup, html};
use smms_rpc::phrases;
use tonic::Status;

use crate::{
    download, parts,
    visit::{Result, Visit},
};

const PAGE_ROWS: usize = 50;
/// A filtered search hands back what it has found by then, with a link to go on.
const PAGE_TIME: Duration = Duration::from_millis(400);
/// A file is made whole before it is sent, so that none that was cut short can pass for whole.
const MAX_FILE_ROWS: usize = 100_000;
const FILE_TIME: Duration = Duration::from_secs(60);

pub(crate) struct Cell {
    text: String,
    /// In place of the text, on a page.
    html: Option<Markup>,
    class: Option<&'static str>,
}

impl Cell {
    pub(crate) fn text(text: impl Display) -> Self {
        Self { text: text.to_string(), html: None, class: None }
    }

    /// It is kept on one line.
    pub(crate) fn short(text: impl Display) -> Self {
        Self { class: Some("short"), ..Self::text(text) }
    }

    pub(crate) fn amount(text: impl Display) -> Self {
        Self { class: Some("number"), ..Self::text(text) }
    }

    pub(crate) fn count(count: impl Into<u64>) -> Self {
        let count = count.into();
        Self { html: Some(html! { (phrases::number(count)) }), ..Self::amount(count) }
    }

    pub(crate) fn rich(text: impl Display, html: Markup) -> Self {
        Self { html: Some(html), ..Self::text(text) }
    }

    pub(crate) fn link(text: &str, href: &str) -> Self {
        Self {
            html: (!text.is_empty()).then(|| html! { a href=(href) { (text) } }),
            ..Self::short(text)
        }
    }

    pub(crate) fn linked(self, href: &str) -> Self {
        Self { html: Some(html! { a href=(href) { (self) } }), ..self }
    }

    pub(crate) fn state(word: &str) -> Self {
        Self { html: (!word.is_empty()).then(|| parts::state(word)), ..Self::short(word) }
    }

    pub(crate) fn site(nmi: &str) -> Self {
        Self::link(nmi, &format!("/sites/{nmi}"))
    }

    pub(crate) fn command(id: &str) -> Self {
        Self::link(id, &format!("/commands/{id}"))
    }

    pub(crate) fn life_support(has_it: bool) -> Self {
        if has_it {
            Self::rich("yes", parts::badge(parts::Tone::Bad, "life support"))
        } else {
            Self::text("")
        }
    }
}

impl maud::Render for Cell {
    fn render(&self) -> Markup {
        self.html.clone().unwrap_or_else(|| html! { (self.text) })
    }
}

pub(crate) type Row = Vec<Cell>;

/// `if_none` says what would be here.
pub(crate) fn table(columns: &[&str], rows: &[Row], if_none: &str) -> Markup {
    let Some(first) = rows.first() else { return parts::empty(if_none) };
    html! {
        .scroll {
            table {
                thead { tr { @for (name, cell) in columns.iter().zip(first) { th scope="col" class=[cell.class] { (name) } } } }
                tbody {
                    @for row in rows {
                        tr { @for cell in row { td class=[cell.class] { (cell) } } }
                    }
                }
            }
        }
    }
}

/// With the mark that tells Excel it is UTF-8.
pub(crate) fn csv(name: &str, columns: &[&str], rows: &[Row]) -> Result {
    let line = |cells: Vec<&str>| {
        Vec::from_iter(cells.into_iter().map(smms_auditfile::csv_cell)).join(",") + "\r\n"
    };
    let rows = rows.iter().map(|row| line(row.iter().map(|cell| cell.text.as_str()).collect()));
    download::file(
        &format!("{name}.csv"),
        String::from_iter(["\u{feff}".into(), line(columns.into())].into_iter().chain(rows)).into(),
    )
}

/// Gathers rows from the API's pages, which can be short or empty.
pub(crate) struct Listing<'a> {
    visit: &'a Visit,
    columns: &'static [&'static str],
    pub(crate) rows: Vec<Row>,
    /// `None` at the end.
    token: Option<String>,
    wanted: usize,
    is_file: bool,
    until: Instant,
}

impl<'a> Listing<'a> {
    /// The page's own list, which its `page` and `csv` are about.
    pub(crate) fn new(visit: &'a Visit, columns: &'static [&'static str]) -> Self {
        let is_file = visit.has("csv");
        let (wanted, time) =
            if is_file { (MAX_FILE_ROWS + 1, FILE_TIME) } else { (PAGE_ROWS, PAGE_TIME) };
        let token = Some(visit.text("page"));
        Self {
            visit,
            columns,
            rows: Vec::new(),
            token,
            wanted,
            is_file,
            until: Instant::now() + time,
        }
    }

    /// The start of a list that has its own page elsewhere.
    pub(crate) fn glimpse(
        visit: &'a Visit,
        columns: &'static [&'static str],
        wanted: usize,
    ) -> Self {
        let until = Instant::now() + PAGE_TIME / 2;
        Self {
            token: Some(String::new()),
            wanted,
            is_file: false,
            until,
            ..Self::new(visit, columns)
        }
    }

    /// The size and the token of the page to ask for.
    pub(crate) fn next_page(&self) -> Option<(i32, String)> {
        let room = self.wanted.saturating_sub(self.rows.len());
        self.token
            .clone()
            .filter(|_| room > 0 && Instant::now() < self.until)
            .map(|token| (room as i32, token))
    }

    pub(crate) fn add(&mut self, rows: impl IntoIterator<Item = Row>, next: &str) {
        self.rows.extend(rows);
        self.token = (!next.is_empty()).then(|| next.to_owned());
    }

    /// `Some` if the visit asked for a file.
    pub(crate) fn file(&self, name: &str) -> Option<Result> {
        self.is_file.then(|| match self.token {
            None if self.rows.len() <= MAX_FILE_ROWS => csv(name, self.columns, &self.rows),
            _ => Err(Status::out_of_range(
                "A download has at most 100,000 rows, found within a minute. Narrow the list.",
            )),
        })
    }

    pub(crate) fn table(&self, if_none: &str) -> Markup {
        table(
            self.columns,
            &self.rows,
            if self.token.is_some() { "None among those searched so far." } else { if_none },
        )
    }

    pub(crate) fn render(&self, if_none: &str) -> Markup {
        html! {
            (self.table(if_none))
            .row.pager {
                @if self.visit.has("page") { a.button href=(self.visit.with(&[])) { "First page" } }
                @if let Some(token) = &self.token {
                    a.button rel="next" href=(self.visit.with(&[("page", token)])) { (if self.rows.len() < PAGE_ROWS { "Search further" } else { "Next page" }) }
                }
                @if !self.rows.is_empty() { a.button href=(self.visit.with(&[("csv", "yes")])) { "Download CSV" } }
            }
        }
    }
}
