//! Reading one section of the settings file. Each key is asked for by name, and whatever
//! nobody asked for is refused.

use std::{
    fmt::Display,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
};

use smms_model::quoted;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

/// Longer than any key. It bounds the work of finding the nearest to one that is unknown.
const MAX_COMPARED_CHARS: usize = 64;

/// What is wrong, and at which byte of the text.
pub(crate) struct Fault {
    pub(crate) at: usize,
    pub(crate) cause: String,
}

/// Parses a file, or a variable that was made a line of one.
pub(crate) fn parse(text: &str) -> Read<DeTable<'_>> {
    DeTable::parse(text).map(Spanned::into_inner).map_err(|error| {
        let at = error.span().map_or(0, |span| span.start);
        let (before, rest) = text.split_at_checked(at).unwrap_or_default();
        let is_word = before.trim_end().ends_with('=') && rest.starts_with(char::is_alphabetic);
        let cause = if is_word { "a word needs quotes around it" } else { error.message() };
        Fault { at, cause: format!("This is not TOML: {}.", cause.trim_end_matches('.')) }
    })
}

pub(crate) type Read<T> = Result<T, Fault>;

pub(crate) struct Section<'a> {
    /// Such as `rate_limits.operator`. Empty for the top of the file.
    name: String,
    span: Range<usize>,
    table: &'a DeTable<'a>,
    /// The folder of the file, which relative paths start from.
    folder: &'a Path,
    file_bytes: usize,
    asked: Vec<&'static str>,
}

impl<'a> Section<'a> {
    /// Reads a whole file with `read`. Values that lie past `file_bytes` are the environment's.
    pub(crate) fn top<T>(
        table: &'a DeTable<'a>,
        (folder, file_bytes): (&'a Path, usize),
        read: impl FnOnce(&mut Section<'_>) -> Read<T>,
    ) -> Read<T> {
        let (name, asked) = (String::new(), Vec::new());
        Section { name, span: 0..0, table, folder, file_bytes, asked }.read(read)
    }

    fn read<T>(mut self, read: impl FnOnce(&mut Section<'_>) -> Read<T>) -> Read<T> {
        let value = read(&mut self)?;
        self.refuse_unknown().map(|()| value)
    }

    /// Refuses the first key that has not been asked for.
    pub(crate) fn refuse_unknown(&self) -> Read<()> {
        let unknown = self.table.keys().filter(|key| !self.asked.contains(&key.get_ref().as_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else { return Ok(()) };
        let typed: String = key.get_ref().to_lowercase().chars().take(MAX_COMPARED_CHARS).collect();
        let far =
            |known: &&&str| (!known.contains(&typed), strsim::damerau_levenshtein(&typed, known));
        let nearest = self.asked.iter().min_by_key(far).unwrap_or(&"");
        let what = match self.name.as_str() {
            "" => "a section".to_owned(),
            name => format!("a key of [{name}]"),
        };
        let cause = format!("{} is not {what}. The nearest is {nearest}.", quoted(key.get_ref()));
        Err(Fault { at: key.span().start, cause })
    }

    fn get(&mut self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.asked.push(key);
        self.table.get(key)
    }

    /// A fault in how a key goes with the others.
    pub(crate) fn fault(&self, key: &str, cause: impl Display) -> Fault {
        let at = self.table.get(key).map_or(self.span.start, |value| value.span().start);
        Fault { at, cause: cause.to_string() }
    }

    /// `convert` gives `None` for a value that is not `what`.
    fn value<T>(
        &mut self,
        key: &'static str,
        what: impl Display,
        convert: impl FnOnce(&DeValue<'_>) -> Option<T>,
    ) -> Read<Option<T>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let converted = convert(value.get_ref()).map(Some);
        converted.ok_or_else(|| self.fault(key, format!("{key} must be {what}.")))
    }

    pub(crate) fn whole(
        &mut self,
        key: &'static str,
        range: RangeInclusive<u32>,
    ) -> Read<Option<u32>> {
        self.value(key, format!("a whole number {}", within(&range)), |value| {
            let digits = value.as_integer()?;
            u32::from_str_radix(digits.as_str(), digits.radix())
                .ok()
                .filter(|it| range.contains(it))
        })
    }

    /// A whole number, or `"none"`, which gives `none`.
    pub(crate) fn cap(&mut self, key: &'static str, none: u32) -> Read<Option<u32>> {
        self.value(key, r#"a whole number, or "none""#, |value| match value.as_integer() {
            Some(digits) => u32::from_str_radix(digits.as_str(), digits.radix()).ok(),
            None => value.as_str().filter(|it| it.eq_ignore_ascii_case("none")).map(|_| none),
        })
    }

    pub(crate) fn number(
        &mut self,
        key: &'static str,
        range: RangeInclusive<f64>,
    ) -> Read<Option<f64>> {
        self.value(key, format!("a number {}", within(&range)), |value| {
            let number = match value {
                DeValue::Integer(it) => u32::from_str_radix(it.as_str(), it.radix()).ok()?.into(),
                _ => value.as_float()?.as_str().parse().ok()?,
            };
            range.contains(&number).then_some(number)
        })
    }

    pub(crate) fn flag(&mut self, key: &'static str) -> Read<Option<bool>> {
        self.value(key, "true or false, with no quotes", |value| value.as_bool())
    }

    pub(crate) fn path(&mut self, key: &'static str) -> Read<Option<PathBuf>> {
        let in_file = self.table.get(key).is_some_and(|it| it.span().start < self.file_bytes);
        let folder = if in_file { self.folder } else { Path::new("") };
        self.value(key, "a file's name, in quotes", |value| {
            value.as_str().filter(|name| !name.is_empty()).map(|name| folder.join(name))
        })
    }

    pub(crate) fn texts(&mut self, key: &'static str) -> Read<Option<Vec<String>>> {
        self.value(key, r#"a list such as ["a", "b"]"#, |value| {
            value.as_array()?.iter().map(|item| Some(item.get_ref().as_str()?.to_owned())).collect()
        })
    }

    /// A text that no refusal may quote.
    pub(crate) fn secret<T: std::str::FromStr<Err = String>>(
        &mut self,
        key: &'static str,
    ) -> Read<Option<T>> {
        let text =
            self.value(key, "a text", |value| Some(value.as_str().unwrap_or_default().to_owned()))?;
        text.map(|it| {
            it.parse()
                .map_err(|cause| self.fault(key, format_args!("{key} cannot be used. {cause}")))
        })
        .transpose()
    }

    /// A text, a date or a time, with or without quotes.
    pub(crate) fn parsed<T>(
        &mut self,
        key: &'static str,
        what: &str,
        parse: fn(&str) -> Option<T>,
    ) -> Read<Option<T>> {
        self.value(key, what, |value| parse(&spelt(value)?))
    }

    pub(crate) fn parsed_list<T>(
        &mut self,
        key: &'static str,
        what: &str,
        parse: fn(&str) -> Option<T>,
    ) -> Read<Option<Vec<T>>> {
        self.value(key, what, |value| {
            value.as_array()?.iter().map(|it| parse(&spelt(it.get_ref())?)).collect()
        })
    }

    /// Reads the section `key` within this one, if the file has it.
    pub(crate) fn section<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&mut Section<'_>) -> Read<T>,
    ) -> Read<Option<T>> {
        self.get(key).map(|value| self.within(key, value)?.read(read)).transpose()
    }

    /// Reads each section within `key`. Their names are the user's, such as participants' ids.
    pub(crate) fn each_section(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(&str, &mut Section<'_>) -> Read<()>,
    ) -> Read<()> {
        let Some(value) = self.get(key) else { return Ok(()) };
        let all = self.within(key, value)?;
        all.table.iter().try_for_each(|(name, value)| {
            all.within(name.get_ref(), value)?.read(|section| read(name.get_ref(), section))
        })
    }

    fn within(&self, key: &str, value: &'a Spanned<DeValue<'a>>) -> Read<Self> {
        let name =
            format!("{}.{}", self.name, key.escape_debug()).trim_start_matches('.').to_owned();
        let Some(table) = value.get_ref().as_table() else {
            let cause = format!("{name} is a section. Write [{name}], with its keys beneath.");
            return Err(Fault { at: value.span().start, cause });
        };
        Ok(Self { name, span: value.span(), table, asked: Vec::new(), ..*self })
    }
}

fn within(range: &RangeInclusive<impl Display>) -> String {
    format!("from {} to {}", range.start(), range.end())
}

fn spelt(value: &DeValue<'_>) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_datetime().map(ToString::to_string))
}
