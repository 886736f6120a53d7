//! What each cell of a row means, and the damage that a spreadsheet does to it.

use std::{fmt::Display, str::FromStr};

use smms_model::{
    Area, Classification, Configuration, CtRatio, Extinction, GroupName, IntervalLength,
    Membership, ModelName, Nmi, NmiStatus, Participant, PointName, Serial, Suffix, Switch,
    Switches, Tni, quoted,
};

use crate::{
    Problem,
    column::{Column, Layout},
    date::Written,
    problem::Problems,
    record::Record,
};

pub(crate) const ROLES: [Column; 5] =
    [Column::Frmp, Column::Lnsp, Column::Mdp, Column::Mp, Column::Mc];

/// What a row says of its meter's spec. `None` and an empty list are blank cells.
#[derive(Debug, PartialEq)]
pub(crate) struct SpecCells {
    pub(crate) configuration: Option<Configuration>,
    pub(crate) switches: Switches,
    pub(crate) interval: Option<IntervalLength>,
    pub(crate) suffixes: Option<Vec<Suffix>>,
    pub(crate) ct_ratio: Option<CtRatio>,
    pub(crate) model: Option<ModelName>,
}

/// What a row says of its NMI. `None` is a blank cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct SiteCells {
    pub(crate) life_support: Option<bool>,
    pub(crate) tni: Option<Tni>,
    /// In the order of [`ROLES`].
    pub(crate) roles: [Option<Participant>; ROLES.len()],
    pub(crate) status: Option<NmiStatus>,
    pub(crate) extinction: Option<Extinction>,
    pub(crate) classification: Option<Classification>,
    pub(crate) parent: Option<Nmi>,
    pub(crate) builders_supply: Option<bool>,
}

/// Reads one row. A bad cell is recorded and then read as blank, so that every fault is found.
pub(crate) struct Cells<'a> {
    pub(crate) layout: &'a Layout,
    pub(crate) record: &'a Record,
    pub(crate) line: u32,
    pub(crate) problems: &'a mut Problems,
}

impl<'a> Cells<'a> {
    pub(crate) const SPEC: &'static [Column] = &[
        Column::Configuration,
        Column::Switches,
        Column::Interval,
        Column::Suffixes,
        Column::CtRatio,
        Column::Model,
    ];
    pub(crate) const SITE: &'static [Column] = &[
        Column::LifeSupport,
        Column::Tni,
        ROLES[0],
        ROLES[1],
        ROLES[2],
        ROLES[3],
        ROLES[4],
        Column::Status,
        Column::Extinction,
        Column::Classification,
        Column::Parent,
        Column::BuildersSupply,
    ];

    pub(crate) fn text(&self, column: Column) -> &'a str {
        self.layout.cell(self.record, column)
    }

    fn required<T>(
        &mut self,
        column: Column,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Option<T> {
        let value = read(self.text(column));
        self.problems.check(value.map_err(|cause| Problem::at(self.line, column, cause)))
    }

    fn optional<T>(
        &mut self,
        column: Column,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Option<T> {
        if self.text(column).is_empty() { None } else { self.required(column, read) }
    }

    /// The NMI, checked against the checksum if there is one.
    pub(crate) fn nmi(&mut self) -> Option<Nmi> {
        let nmi: Nmi = self.required(Column::Nmi, parse)?;
        self.optional(Column::Checksum, |text| {
            nmi.with_checksum(checksum(text)?).map_err(|error| error.to_string())
        });
        Some(nmi)
    }

    pub(crate) fn serial(&mut self) -> Option<Serial> {
        self.required(Column::Serial, serial)
    }

    pub(crate) fn area(&mut self) -> Option<Area> {
        self.optional(Column::Area, parse)
    }

    pub(crate) fn installed(&mut self) -> Option<Written> {
        self.optional(Column::Installed, Written::parse)
    }

    pub(crate) fn point(&mut self) -> Option<PointName> {
        self.optional(Column::Point, parse)
    }

    pub(crate) fn groups(&mut self) -> Vec<GroupName> {
        self.optional(Column::Groups, groups).unwrap_or_default()
    }

    pub(crate) fn spec(&mut self) -> SpecCells {
        let switches = |text: &str| items(text).map(parse::<Switch>).collect();
        SpecCells {
            configuration: self.optional(Column::Configuration, parse),
            switches: self.optional(Column::Switches, switches).unwrap_or_default(),
            interval: self.optional(Column::Interval, interval),
            suffixes: self.optional(Column::Suffixes, suffixes),
            ct_ratio: self.optional(Column::CtRatio, ct_ratio),
            model: self.optional(Column::Model, name),
        }
    }

    pub(crate) fn site(&mut self) -> SiteCells {
        SiteCells {
            life_support: self.optional(Column::LifeSupport, yes_or_no),
            tni: self.optional(Column::Tni, name),
            roles: ROLES.map(|role| self.optional(role, name)),
            status: self.optional(Column::Status, status),
            extinction: self.optional(Column::Extinction, parse),
            classification: self.optional(Column::Classification, parse),
            parent: self.optional(Column::Parent, parse),
            builders_supply: self.optional(Column::BuildersSupply, yes_or_no),
        }
    }

    /// Whether the row is an NMI with no meter. One that has only lost its serial is not.
    pub(crate) fn has_no_meter(&self) -> bool {
        let others =
            [Column::Serial, Column::Point, Column::Area, Column::Groups, Column::Installed];
        !self.text(Column::Status).is_empty()
            && others.iter().chain(Self::SPEC).all(|column| self.text(*column).is_empty())
    }
}

pub(crate) fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

fn name<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    refuse_placeholder(text)?;
    parse(text)
}

/// Databases and scripts write these for an empty cell, and each would pass for a name.
pub(crate) fn refuse_placeholder(text: &str) -> Result<(), String> {
    if ["null", "none", "nan", "na", "n/a"].iter().any(|word| word.eq_ignore_ascii_case(text)) {
        let shown = quoted(text);
        return Err(format!(
            "{shown} stands for a missing value. Give the value, or leave the cell empty."
        ));
    }
    Ok(())
}

/// A word, or the letter that the market's own files have.
fn status(text: &str) -> Result<NmiStatus, String> {
    Ok(match text.to_ascii_uppercase().as_str() {
        "G" => NmiStatus::Greenfield,
        "A" => NmiStatus::Active,
        "D" | "DEENERGISED" => NmiStatus::DeEnergised,
        "N" => NmiStatus::OffMarket,
        "X" => NmiStatus::Extinct,
        _ => parse(text)?,
    })
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A small whole number in any of a spreadsheet's formats: `30`, `30.0`, `30,00`, `3.0E+01`.
pub(crate) fn whole_number(text: &str) -> Option<u32> {
    let (mantissa, exponent) = text.split_once(['E', 'e']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    if !is_digits(whole) {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let zeros = exponent.parse::<u32>().ok()?.checked_sub(fraction.len() as u32)?;
    let mut digits = whole.chars().chain(fraction.chars());
    let value =
        digits.try_fold(0_u32, |value, c| value.checked_mul(10)?.checked_add(c.to_digit(10)?))?;
    value.checked_mul(10_u32.checked_pow(zeros)?)
}

pub(crate) fn checksum(text: &str) -> Result<u8, String> {
    match whole_number(text) {
        Some(digit @ 0..=9) => Ok(digit as u8),
        _ => Err(format!("{} is not a checksum. Give one digit, or none.", quoted(text))),
    }
}

pub(crate) fn interval(text: &str) -> Result<IntervalLength, String> {
    match whole_number(text) {
        Some(minutes) => IntervalLength::from_minutes(minutes).map_err(|error| error.to_string()),
        None => parse(text),
    }
}

pub(crate) fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || matches!(c, ',' | ';'))
        .filter(|item| !item.is_empty())
}

/// Whether `text` is like `1.23E+11`. Without a point or a plus it may be an honest serial.
pub(crate) fn is_scientific(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once(['E', 'e']) else { return false };
    mantissa.split(['.', ',']).all(is_digits)
        && is_digits(exponent.strip_prefix('+').unwrap_or(exponent))
        && text.contains(['.', ',', '+'])
}

pub(crate) fn serial(text: &str) -> Result<Serial, String> {
    let marked = text.bytes().any(|byte| matches!(byte, b'.' | b',' | b'+'));
    let is_decimal = || text.strip_suffix(".0").or(text.strip_suffix(".00")).is_some_and(is_digits);
    if marked && (is_scientific(text) || is_decimal()) {
        return Err(format!(
            "Serial {} is damaged: a spreadsheet took it for a number, and may have lost digits. \
             Format the column as text, and fill it again from the source.",
            quoted(text)
        ));
    }
    name(text)
}

pub(crate) fn yes_or_no(text: &str) -> Result<bool, String> {
    match (text.to_ascii_lowercase().as_str(), whole_number(text)) {
        ("yes" | "y" | "true" | "t", _) | (_, Some(1)) => Ok(true),
        ("no" | "n" | "false" | "f", _) | (_, Some(0)) => Ok(false),
        _ => Err(format!("{} is neither yes nor no.", quoted(text))),
    }
}

/// `E1 B1`, or `E1B1` as NEM12 has it.
pub(crate) fn suffixes(text: &str) -> Result<Vec<Suffix>, String> {
    let mut suffixes = Vec::new();
    for mut item in items(text) {
        while item.len().is_multiple_of(2)
            && let Some((suffix, rest)) = item.split_at_checked(2)
        {
            suffixes.push(parse(suffix)?);
            item = rest;
        }
        if !item.is_empty() {
            suffixes.push(parse(item)?);
        }
    }
    Ok(suffixes)
}

/// A spreadsheet makes `1-Jan` of 1/1, `May-40` of 40/5, and `200:05:00` of 200:5.
pub(crate) fn ct_ratio(text: &str) -> Result<CtRatio, String> {
    parse(text).map_err(|cause| {
        let dated = |text: &str| Written::parse(text).is_ok();
        let partial = text.contains(char::is_alphabetic)
            && (dated(&format!("{text}-2000")) || dated(&format!("1-{text}")));
        if dated(text) || partial || text.matches(':').count() == 2 {
            format!(
                "{} is not a CT ratio: a spreadsheet took the ratio for a date or a time. \
                 Format the column as text, and write it like 200/5.",
                quoted(text)
            )
        } else {
            cause
        }
    })
}

/// In the file's order, each once.
fn groups(text: &str) -> Result<Vec<GroupName>, String> {
    let mut groups: Vec<GroupName> = Vec::new();
    for item in items(text) {
        if !groups.iter().any(|group| group.as_str().eq_ignore_ascii_case(item)) {
            groups.push(parse(item)?);
        }
        if groups.len() > Membership::MAX_GROUPS {
            return Err(format!("A meter can be in at most {} groups.", Membership::MAX_GROUPS));
        }
    }
    Ok(groups)
}
