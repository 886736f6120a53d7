//! Aligned text: tables, and lists of labelled facts.

pub(crate) use smms_rpc::phrases::{counted, number};

/// A heading, and the side that its cells keep to.
#[derive(Clone, Copy)]
pub(crate) enum Column {
    Left(&'static str),
    Right(&'static str),
}

/// A table that can be printed a page at a time. Its columns widen as they must.
pub(crate) struct Table {
    columns: &'static [Column],
    widths: Vec<usize>,
}

impl Table {
    pub(crate) fn new(columns: &'static [Column]) -> Self {
        Self { columns, widths: Vec::from_iter(headings(columns).iter().map(String::len)) }
    }

    /// A whole table at once.
    pub(crate) fn render(columns: &'static [Column], rows: &[Vec<String>]) -> String {
        let mut table = Self::new(columns);
        table.fit(rows);
        let lines = rows.iter().map(|row| table.line(row));
        Vec::from_iter([table.heading()].into_iter().chain(lines)).join("\n")
    }

    pub(crate) fn fit(&mut self, rows: &[Vec<String>]) {
        for row in rows {
            for (width, cell) in self.widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width);
            }
        }
    }

    pub(crate) fn heading(&self) -> String {
        self.line(&headings(self.columns))
    }

    /// An empty cell before a filled one is a dash, so that the eye can follow the row.
    pub(crate) fn line(&self, row: &[String]) -> String {
        let filled = row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let cells = row[..filled].iter().map(|cell| if cell.is_empty() { "-" } else { cell });
        let padded =
            cells.zip(self.columns).zip(&self.widths).map(
                |((cell, column), &width)| match column {
                    Column::Left(_) => format!("{cell:<width$}"),
                    Column::Right(_) => format!("{cell:>width$}"),
                },
            );
        Vec::from_iter(padded).join("  ").trim_end().to_owned()
    }
}

fn headings(columns: &[Column]) -> Vec<String> {
    columns.iter().map(|&(Column::Left(name) | Column::Right(name))| name.to_owned()).collect()
}

/// Indented lines of a label and its value. Those with no value are left out.
pub(crate) fn facts(facts: &[(&str, String)]) -> String {
    let known = || facts.iter().filter(|(_, value)| !value.is_empty());
    let width = known().map(|(label, _)| label.len()).max().unwrap_or_default();
    Vec::from_iter(known().map(|(label, value)| format!("  {label:<width$}  {value}"))).join("\n")
}

#[cfg(test)]
mod tests {
    use super::{Column::*, *};

    #[test]
    fn text_keeps_left_and_numbers_keep_right() {
        let rows =
            [vec!["hot-water".into(), number(1_000_050_u32)], vec![String::new(), "7".into()]];
        assert_eq!(
            Table::render(&[Left("Group"), Right("Meters")], &rows),
            "Group         Meters\nhot-water  1,000,050\n-                  7"
        );
    }
}
