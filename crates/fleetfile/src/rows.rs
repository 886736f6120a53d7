//! Small tables whose columns are known by name.

use std::io::Read;

use smms_model::{Invalid, quoted};

use crate::{BadFile, Problem, problem::Problems, record::Record, table::Table};

/// The names of a column that is for people. Any table may have one.
const NOTES: [&str; 4] = ["note", "comment", "remark", "description"];

pub(crate) struct Shape<'a> {
    required: &'a [&'a str],
    optional: &'a [&'a str],
    /// The limit on its rows.
    most: usize,
    /// Other columns are ignored. Otherwise they are refused: one may be an optional one, misspelt.
    pub(crate) is_open: bool,
    pub(crate) may_be_empty: bool,
}

impl<'a> Shape<'a> {
    pub(crate) const fn new(required: &'a [&'a str], optional: &'a [&'a str], most: usize) -> Self {
        Self { required, optional, most, is_open: false, may_be_empty: false }
    }
}

pub(crate) struct Row<'a> {
    places: &'a [(&'a str, usize)],
    record: &'a Record,
    pub(crate) line: u32,
}

impl Row<'_> {
    /// A column that the file lacks is blank.
    pub(crate) fn read<T>(
        &self,
        column: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        let place = self.places.iter().find(|(name, _)| *name == column);
        parse(place.map_or("", |(_, at)| self.record.cell(*at))).map_err(|cause| Problem {
            column: Some(column.to_owned()),
            ..Problem::on(self.line, cause)
        })
    }
}

/// `None` for a blank cell.
pub(crate) fn optional<T>(
    row: &Row,
    column: &str,
    read: impl Fn(&str) -> Result<T, String>,
) -> Result<Option<T>, Problem> {
    row.read(column, |text| {
        (!text.is_empty()).then(|| read(text)).transpose().map_err(Invalid::new)
    })
}

pub(crate) fn each_row(
    source: impl Read,
    Shape { required, optional, most, is_open, may_be_empty }: Shape<'_>,
    mut take: impl FnMut(&Row) -> Result<(), Problem>,
) -> Result<(), BadFile> {
    let letters = |text: &str| text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let named = |cell: &str| {
        required.iter().chain(optional).copied().find(|name| letters(name) == letters(cell))
    };
    let advice =
        format!("The header is {}, and may add {}.", required.join(","), optional.join(" or "));

    let mut table = Table::new(source);
    if !table.find_start(|row| row.cells().filter_map(named).count().saturating_sub(1))? {
        return Err(Problem::on(table.line, format!("No header was found. {advice}")).into());
    }
    let refuse = |cause: String| Problem::on(table.line, format!("{cause} {advice}"));
    let mut places = Vec::new();
    for (at, cell) in table.record.cells().enumerate().filter(|(_, cell)| !cell.is_empty()) {
        let name = match named(cell) {
            Some(name) => name,
            None if is_open || NOTES.contains(&letters(cell).trim_end_matches('s')) => continue,
            // It may be a key.
            None if cell.contains(|it: char| it.is_ascii_digit()) => {
                return Err(refuse(format!(
                    "Column {} is not one that this file can have.",
                    at + 1
                ))
                .into());
            }
            None => return Err(refuse(format!("{} is not a column.", quoted(cell))).into()),
        };
        if places.iter().any(|(other, _)| *other == name) {
            return Err(refuse(format!("There are two columns named {name}.")).into());
        }
        places.push((name, at));
    }
    if let Some(name) = required.iter().find(|name| places.iter().all(|(it, _)| it != *name)) {
        return Err(refuse(format!("The column {name} is missing.")).into());
    }
    table.take_header();

    let (mut problems, mut rows) = (Problems::default(), 0);
    loop {
        match table.advance(&mut problems) {
            Ok(true) => rows += 1,
            Ok(false) => break,
            Err(problem) => return Err(problems.ending_in(problem)),
        }
        if rows > most {
            let cause = format!("The file has more than the limit of {most} rows.");
            return Err(problems.ending_in(Problem::on(table.line, cause)));
        }
        problems.check(take(&Row { places: &places, record: &table.record, line: table.line }));
    }
    problems.into_result()?;
    if rows == 0 && !may_be_empty {
        return Err(Problem::on(table.line, "There are no rows below the header.").into());
    }
    Ok(())
}

pub(crate) fn with_decimal_point(text: &str) -> Result<String, Invalid> {
    let digits = |(_, after): (&str, &str)| after.bytes().take_while(u8::is_ascii_digit).count();
    if text.split_once(',').map(digits) == Some(3) {
        let text = quoted(text);
        let cause = format!(
            "The comma in {text} could mark decimals or thousands. Use a point, or no mark."
        );
        return Err(Invalid::new(cause));
    }
    Ok(text.replace(',', ".").replace('−', "-"))
}
