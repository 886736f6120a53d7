//! A settings file: lines of `name = value`, or a table of names and values.

use std::{collections::BTreeMap, io::Read};

use smms_model::{Setting, SettingValue, Settings, SettingsChange, quoted};

use crate::{
    BadFile, Problem,
    date::Written,
    lines::Lines,
    problem::Problems,
    record::{Record, is_padding},
    table::{SEPARATORS, is_blank},
};

/// Every setting with a line of comment, in UTF-16, is under a third of this.
const MAX_BYTES: u64 = 256 << 10;

/// Reads settings that are valid together as one change. `#` starts a comment.
///
/// A table may have a header that names its `name` and `value` columns, and then others too.
/// Only titles above the first setting are skipped. A file with no setting is an error, and so
/// is one over 256 KiB.
pub fn read_settings(source: impl Read) -> Result<Settings, BadFile> {
    let mut bytes = Vec::new();
    let read = source.take(MAX_BYTES + 1).read_to_end(&mut bytes);
    if read.map_err(|cause| Problem::on(1_u32, format!("It cannot be read: {cause}.")))? as u64
        > MAX_BYTES
    {
        let cause = format!("The file is over the limit of {MAX_BYTES} bytes for a settings file.");
        return Err(Problem::on(1_u32, cause).into());
    }
    let (mut lines, mut reader) = (Lines::new(&bytes[..]), Reader::default());
    loop {
        match lines.advance() {
            Ok(true) => reader.take(&lines.text, lines.number()),
            Ok(false) => return reader.finish(),
            Err(problem) => return Err(reader.problems.ending_in(problem)),
        }
    }
}

/// Which cells of a row hold the name and the value.
#[derive(Clone, Copy)]
struct Header {
    name: usize,
    value: usize,
    width: usize,
    separator: Option<char>,
}

impl Header {
    const NONE: Self = Self { name: 0, value: 1, width: 2, separator: None };

    fn of(text: &str, cells: &[String]) -> Option<Self> {
        let find = |words: &[&str]| {
            words.iter().find_map(|word| cells.iter().position(|it| it.eq_ignore_ascii_case(word)))
        };
        let (name, value) = (find(&["setting", "name", "key"])?, find(&["value"])?);
        Some(Self { name, value, width: cells.len(), separator: Some(separator(text)) })
    }
}

#[derive(Default)]
struct Reader {
    values: Settings,
    lines: BTreeMap<Setting, u32>,
    problems: Problems,
    header: Option<Header>,
    /// Whether a setting or a header has come, so that no title can.
    started: bool,
    /// Rows before that which name no setting. They are titles only if a header follows.
    doubtful: Vec<Problem>,
}

impl Reader {
    fn take(&mut self, text: &str, line: u32) {
        let cells = match cells(text, self.header.and_then(|header| header.separator)) {
            Ok(cells) if cells.is_empty() => return,
            Ok(cells) => cells,
            Err(cause) => return self.problems.push(Problem::on(line, cause)),
        };
        if let Some(header) = Header::of(text, &cells) {
            if !std::mem::replace(&mut self.started, true) {
                self.doubtful.clear();
            }
            self.header = Some(header);
            return;
        }
        self.started |= text.contains('=') || cells.iter().any(|cell| looks_like_a_name(cell));
        match self.set(&cells, line).map_err(|cause| Problem::on(line, cause)) {
            Ok(()) => {}
            Err(problem) if self.started => self.problems.push(problem),
            // Only a person reads a line of plain words.
            Err(_) if cells.len() == 1 => {}
            Err(problem) => self.doubtful.push(problem),
        }
    }

    fn set(&mut self, cells: &[String], line: u32) -> Result<(), String> {
        let header = self.header.unwrap_or(Header::NONE);
        let cell = |index| cells.get(index).map_or("", String::as_str);
        let setting = cell(header.name).parse::<Setting>().map_err(|invalid| match cells {
            [only] => format!("{} is not `name = value`. Start a comment with #.", quoted(only)),
            _ if cell(header.name).is_empty() => "The row has no setting's name.".into(),
            _ => invalid.cause,
        })?;
        if cells.len() > header.width {
            return Err(format!(
                "The row of {setting} has {} cells, not {}. Put quotes around a value that has \
                 a separator in it.",
                cells.len(),
                header.width
            ));
        }
        let value = value(setting, cell(header.value))?;
        let first = *self.lines.entry(setting).or_insert(line);
        if self.values.get(setting).is_some_and(|earlier| *earlier != value) {
            return Err(format!("{setting} has another value on line {first}. Keep one."));
        }
        self.values.insert(setting, value);
        Ok(())
    }

    fn finish(mut self) -> Result<Settings, BadFile> {
        self.doubtful.into_iter().for_each(|problem| self.problems.push(problem));
        self.problems.into_result()?;
        if self.values.is_empty() {
            let cause = "No setting was found. Give lines such as `contactor.cycle-on = 20 min`.";
            return Err(Problem::on(1_u32, cause).into());
        }
        SettingsChange::new(self.values.clone(), None).map_err(|invalid| {
            let line = invalid.field.parse().ok().and_then(|it: Setting| self.lines.get(&it));
            Problem::on(line.copied().unwrap_or(1), invalid)
        })?;
        Ok(self.values)
    }
}

/// A spreadsheet rewrites a list of one date. It is taken unless it reads both ways.
fn value(setting: Setting, text: &str) -> Result<SettingValue, String> {
    setting.parse(text).or_else(|invalid| {
        let date = Written::parse(text).ok().filter(|date| !matches!(date, Written::Either(_)));
        let value = date.and_then(|date| setting.parse(&date.day(false).to_string()).ok());
        value.ok_or_else(|| invalid.to_string())
    })
}

/// A line's cells, without any comment and without the empty ones at its end.
fn cells(text: &str, known_separator: Option<char>) -> Result<Vec<String>, String> {
    let text = text.trim_matches(is_padding);
    let bare = text.trim_start_matches(['"', '\'']);
    // Excel takes `sep=;` for the name of the separator.
    if is_blank(text) || bare.starts_with('#') || bare.starts_with("sep=") {
        return Ok(Vec::new());
    }
    // No name has a separator or a quote in it, so an `=` before any of those follows the name.
    if let Some((name, value)) = text.split_once('=')
        && let name = name.trim_matches(is_padding)
        && !name.is_empty()
        && !name.contains(|it| is_separator(it) || it == '"')
        && !text[name.len()..].starts_with("\t=\"")
    {
        let value = value.split('#').next().unwrap_or_default();
        let value = value.trim_end_matches(is_separator).trim_matches(is_padding);
        return Ok(vec![name.to_owned(), value.trim_matches(['"', '\'', '“', '”']).to_owned()]);
    }
    let mut record = Record::default();
    record.start(text, known_separator.unwrap_or_else(|| separator(text)) as u8)?;
    if record.is_open() {
        return Err("A quote is not closed on its line. Look for a stray \".".into());
    }
    let filled = record.cells().take(record.filled()).take_while(|it| !is_comment(it));
    match Vec::from_iter(filled)[..] {
        // A spreadsheet has taken a whole `name = value` for one cell.
        [only] if only.len() < text.len() && only.contains('=') && !only.contains('"') => {
            cells(only, None)
        }
        ref filled => Ok(filled.iter().map(|&cell| cell.to_owned()).collect()),
    }
}

fn is_separator(character: char) -> bool {
    u8::try_from(character).is_ok_and(|byte| SEPARATORS.contains(&byte))
}

/// The first in the line. A tab beside another separator is only padding.
fn separator(text: &str) -> char {
    let mut rest = text.chars().skip_while(|it| !is_separator(*it)).peekable();
    let first = rest.peek().copied().unwrap_or(',');
    rest.find(|it| !is_padding(*it)).filter(|it| is_separator(*it)).unwrap_or(first)
}

/// Not `#N/A` or `#####`, which a spreadsheet puts in place of a value.
fn is_comment(cell: &str) -> bool {
    cell.starts_with("# ")
}

/// Doubt counts as a name, since an error is better than a setting that is lost without a word.
fn looks_like_a_name(cell: &str) -> bool {
    let word = cell.split_whitespace().next().unwrap_or_default().as_bytes();
    word.windows(3).any(|it| {
        it[0].is_ascii_alphanumeric() && b".-_".contains(&it[1]) && it[2].is_ascii_alphabetic()
    })
}
