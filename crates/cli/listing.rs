//! Paged lists, printed as their pages arrive.

use std::io::Write;

use serde_json::{Value, json};
use smms_model::view::PageRequest;
use tonic::Status;

use crate::{
    exit::{Exit, Failure, Outcome},
    output::{Output, note},
    table::{Column, Table},
};

/// How many of a command's deliveries or a group's members fit on a screen beside it.
pub(crate) const EXCERPT_LENGTH: usize = 20;

/// Something that the server lists.
pub(crate) trait Listed {
    /// The JSON member that holds the list, and what people call it.
    const PLURAL: &'static str;
    const COLUMNS: &'static [Column];

    fn json(&self) -> Value;

    /// A cell for each column.
    fn row(&self) -> Vec<String>;

    /// Lines to print beneath the row.
    fn details(&self) -> Vec<String> {
        Vec::new()
    }
}

// The option of a list that is whole by default.
#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct Limit {
    /// Show no more than this many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

// The options of a list that is shown beneath something else.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub(crate) struct Excerpt {
    /// List no more than this many [default: 20]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// List them all
    #[arg(long, conflicts_with = "limit")]
    all: bool,
}

/// A list to print. As JSON it is `{...head, PLURAL: [...], "more": bool}`.
pub(crate) struct Listing {
    limit: usize,
    head: Value,
    /// How to see what the limit cut off.
    advice: String,
    /// What to say in place of a list with nothing in it.
    empty: Option<&'static str>,
}

impl Limit {
    pub(crate) fn get(self) -> usize {
        self.limit.unwrap_or(usize::MAX)
    }

    pub(crate) fn listing(self) -> Listing {
        let advice = "Raise --limit to see more.".to_owned();
        Listing { limit: self.get(), head: json!({}), advice, empty: None }
    }
}

impl Excerpt {
    /// `show` is the command that takes `--all`.
    pub(crate) fn listing(self, head: Value, show: &str) -> Listing {
        let limit = if self.all { usize::MAX } else { self.limit.unwrap_or(EXCERPT_LENGTH) };
        Listing { limit, head, advice: format!("`smms {show} --all` lists them all."), empty: None }
    }
}

impl Listing {
    pub(crate) fn with_head(self, head: Value) -> Self {
        Self { head, ..self }
    }

    pub(crate) fn when_empty(self, text: &'static str) -> Self {
        Self { empty: Some(text), ..self }
    }

    /// One more than there is room for tells whether the limit cuts anything off.
    pub(crate) fn page_size(&self, shown: usize) -> i32 {
        (self.limit - shown).saturating_add(1).min(PageRequest::MAX_SIZE) as i32
    }

    /// `fetch` takes a page's size and token, and gives its items and the next token.
    pub(crate) async fn print<T: Listed>(
        self,
        out: &mut Output<impl Write>,
        fetch: impl AsyncFnMut(i32, String) -> Result<(Vec<T>, String), Status>,
    ) -> Outcome {
        self.print_any(out, fetch).await.map(|_| Exit::Success)
    }

    /// Prints it, and says whether it had anything in it.
    pub(crate) async fn print_any<T: Listed>(
        self,
        out: &mut Output<impl Write>,
        mut fetch: impl AsyncFnMut(i32, String) -> Result<(Vec<T>, String), Status>,
    ) -> Result<bool, Failure> {
        let (mut table, mut token, mut shown) = (Table::new(T::COLUMNS), String::new(), 0);
        let mut any = false;
        let more = loop {
            let room = self.limit - shown;
            let (mut items, next) = fetch(self.page_size(shown), token).await?;
            let more = items.len() > room || !next.is_empty();
            any |= !items.is_empty();
            items.truncate(room);
            if out.is_json() {
                out.items(&self.head, T::PLURAL, items.iter().map(T::json));
            } else if !items.is_empty() {
                out.say(page(&mut table, &items, shown == 0));
            }
            shown += items.len();
            token = next;
            if !more || (any && shown == self.limit) || out.is_closed() {
                break more;
            }
        };
        out.value(&json!({ "more": more }));
        if shown == 0 && !more {
            out.say(self.empty.map_or_else(|| format!("No {}.", T::PLURAL), str::to_owned));
        } else if more && !out.is_json() && !out.is_closed() {
            note(format_args!("These are the first {shown}. {}", self.advice));
        }
        Ok(any)
    }
}

/// The lines of some items, under the heading if they are the `first`.
pub(crate) fn page<T: Listed>(table: &mut Table, items: &[T], first: bool) -> String {
    let rows = Vec::from_iter(items.iter().map(T::row));
    table.fit(&rows);
    let mut lines = Vec::from_iter(first.then(|| table.heading()));
    for (item, row) in items.iter().zip(&rows) {
        lines.push(table.line(row));
        lines.extend(item.details().iter().map(|detail| format!("    {detail}")));
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Listed for u8 {
        const PLURAL: &'static str = "numbers";
        const COLUMNS: &'static [Column] = &[Column::Left("N")];

        fn json(&self) -> Value {
            json!(self)
        }

        fn row(&self) -> Vec<String> {
            vec![self.to_string()]
        }
    }

    async fn listed(limit: Option<usize>, json: bool) -> String {
        let pages = async |_, token: String| {
            Ok(match token.as_str() {
                "" => (vec![], "a".into()),
                "a" => (vec![1_u8, 2], "b".into()),
                _ => (vec![3], String::new()),
            })
        };
        let mut bytes = Vec::new();
        Limit { limit }.listing().print(&mut Output::new(&mut bytes, json), pages).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }

    #[tokio::test]
    async fn an_empty_page_does_not_end_a_list() {
        assert_eq!(listed(None, false).await, "N\n1\n2\n3\n");
    }

    #[tokio::test]
    async fn a_limit_says_whether_it_cut_the_list_short() {
        let json = async |limit| listed(Some(limit), true).await.parse::<Value>().unwrap();
        assert_eq!(json(1).await, json!({"numbers": [1], "more": true}));
        assert_eq!(json(3).await, json!({"numbers": [1, 2, 3], "more": false}));
    }
}
