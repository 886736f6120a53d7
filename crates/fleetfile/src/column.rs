//! The columns of the fleet file, and how a header names them.

use smms_model::quoted;

use crate::{Problem, problem::Problems, record::Record};

macro_rules! columns {
    ($($variant:ident = $name:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Column {
            $($variant,)+
        }

        impl Column {
            /// In the order of an export.
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];

            pub(crate) const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }
    };
}

columns! {
    Nmi = "nmi",
    Checksum = "checksum",
    Serial = "serial",
    Configuration = "configuration",
    Switches = "switches",
    Point = "collection_point",
    Area = "area",
    Interval = "interval_minutes",
    Suffixes = "suffixes",
    CtRatio = "ct_ratio",
    Groups = "groups",
    LifeSupport = "life_support",
    Tni = "tni",
    Frmp = "frmp",
    Lnsp = "lnsp",
    Mdp = "mdp",
    Mp = "mp",
    Mc = "mc",
    Installed = "installed",
    Status = "nmi_status",
    Extinction = "extinction",
    Classification = "classification",
    Parent = "parent_nmi",
    BuildersSupply = "builders_supply",
    Model = "model",
}

impl Column {
    /// Those of every export. The rest are of the NMI's life cycle, and of real meters.
    pub(crate) const USUAL: &[Self] = Self::ALL.split_at(Self::Status as usize).0;

    /// The column that a heading names, in any letter case and with any spacing.
    pub(crate) fn named(heading: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|column| letters(heading).eq(letters(column.name())))
    }

    /// Whether `heading` is this column's name with a typing slip.
    fn is_misspelt_as(self, heading: &[char]) -> bool {
        let name: Vec<char> = letters(self.name()).collect();
        match name.len() {
            // Too many honest words are one slip from `mp` and `mc`.
            ..=2 => name.iter().rev().eq(heading),
            3..=7 => is_within(1, heading, &name),
            _ => is_within(2, heading, &name),
        }
    }

    /// Whether `heading` is this column's name cut short or added to: `config`, `Serial No`.
    fn is_reworded_as(self, heading: &str) -> bool {
        // Shorter runs of letters turn up in unrelated words.
        const DISTINCT_LETTERS: usize = 6;
        // Files have other statuses and classes. A lost parent, though, is lost protection.
        if !Self::USUAL.contains(&self) {
            return self == Self::Parent && letters(heading).take(6).eq("parent".chars());
        }
        let (name, plain): (String, String) =
            (letters(self.name()).collect(), letters(heading).collect());
        let stem = &name[..name.len().min(DISTINCT_LETTERS)];
        let mut words = heading.split(|c: char| !c.is_alphanumeric());
        stem.len() == DISTINCT_LETTERS && plain.contains(stem)
            || self.name().split('_').any(|word| word == plain)
            || words.any(|word| word.eq_ignore_ascii_case(&name))
    }
}

pub(crate) fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}

/// Whether at most `slips` letters were added, lost, changed or swapped with their neighbour.
fn is_within(slips: usize, a: &[char], b: &[char]) -> bool {
    let shared = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let (a, b) = (&a[shared..], &b[shared..]);
    if a.is_empty() || b.is_empty() {
        return a.len().max(b.len()) <= slips;
    }
    let swapped = matches!((a, b), ([p, q, ..], [r, s, ..]) if p == s && q == r);
    let after = |from_a: usize, from_b: usize| is_within(slips - 1, &a[from_a..], &b[from_b..]);
    slips > 0 && (after(1, 0) || after(0, 1) || after(1, 1) || swapped && after(2, 2))
}

/// How much a row is like a fleet file's header, or 0 for a title. A title may hold one
/// column's name, but hardly two.
pub(crate) fn header_score(row: &Record) -> usize {
    let resembles = |heading: &&str| {
        let plain: Vec<char> = letters(heading).collect();
        Column::ALL.iter().any(|c| c.is_misspelt_as(&plain) || c.is_reworded_as(heading))
    };
    let named = row.cells().filter_map(Column::named).count();
    if named > 1 || named == 1 && row.cells().filter(resembles).count() > 1 { named } else { 0 }
}

/// Where a file has each column.
#[derive(Debug)]
pub(crate) struct Layout([Option<usize>; Column::ALL.len()]);

impl Layout {
    /// Finds the `wanted` columns in a header.
    pub(crate) fn of(
        header: &Record,
        line: u32,
        wanted: &[Column],
        problems: &mut Problems,
    ) -> Self {
        let mut places = [None; Column::ALL.len()];
        for (place, heading) in header.cells().enumerate() {
            if let Some(column) = Column::named(heading).filter(|column| wanted.contains(column))
                && let Some(first) = places[column as usize].replace(place)
            {
                let (first, second) = (first + 1, place + 1);
                let cause = format!("Columns {first} and {second} both have this name. Keep one.");
                problems.push(Problem::at(line, column, cause));
            }
        }
        Self(places)
    }

    pub(crate) fn has(&self, column: Column) -> bool {
        self.0[column as usize].is_some()
    }

    /// Empty if the file has no such column.
    pub(crate) fn cell<'a>(&self, record: &'a Record, column: Column) -> &'a str {
        self.0[column as usize].map_or("", |place| record.cell(place))
    }

    /// Refuses a fleet file's header that lacks a column or may have lost one to a slip, and
    /// warns of the other columns that are not read.
    pub(crate) fn review(
        &self,
        header: &Record,
        line: u32,
        problems: &mut Problems,
        warnings: &mut Problems,
    ) {
        let mut suggested = Vec::new();
        for heading in header.cells().filter(|h| !h.is_empty() && Column::named(h).is_none()) {
            let shown = quoted(heading);
            let Some(meant) = self.meant_by(heading) else {
                warnings.push(Problem::on(
                    line,
                    format!("Column {shown} is not known, and is ignored."),
                ));
                continue;
            };
            let cause = format!(
                "Column {shown} is not known. Did you mean {}? If it is something else, \
                 remove it or give it a name that is less alike.",
                meant.name()
            );
            problems.push(Problem::on(line, cause));
            suggested.push(meant);
        }
        for column in [Column::Nmi, Column::Serial] {
            if !self.has(column) && !suggested.contains(&column) {
                let cause =
                    format!("The header has no {} column, which is required.", column.name());
                problems.push(Problem::on(line, cause));
            }
        }
    }

    /// A column that the file also has under its own name is not lost, so a look-alike beside it
    /// is only unknown. The exception is `life_support`: the look-alike may hold the real answers.
    fn meant_by(&self, heading: &str) -> Option<Column> {
        let plain: Vec<char> = letters(heading).collect();
        let mut absent = Column::ALL.iter().copied().filter(|column| !self.has(*column));
        let mut slips = absent.clone().chain([Column::LifeSupport]);
        let misspelt = slips.find(|column| column.is_misspelt_as(&plain));
        misspelt.or_else(|| absent.find(|column| column.is_reworded_as(heading)))
    }
}
