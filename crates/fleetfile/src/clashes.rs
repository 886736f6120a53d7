//! Rows that are sound alone, but clash with another row or with a registered meter.

use smms_model::{Meter, MeterSet, Serial, Spec, Suffix};

use crate::{FleetFile, Problem, cells::ROLES, column::Column, file::Row, problem::Problems};

/// The rows' indexes in the order of `key`, and then of the file. Files are often in order
/// already, which makes sorting far cheaper than hashing.
pub(crate) fn sorted_by<K: Ord>(file: &FleetFile, key: impl Fn(&Row) -> K) -> Vec<u32> {
    let mut keyed: Vec<_> = file.rows.iter().map(key).zip(0..).collect();
    keyed.sort_unstable();
    keyed.iter().map(|(_, index)| *index).collect()
}

/// The indexes of the rows whose serial an earlier row has.
pub(crate) fn repeated_serials(
    file: &FleetFile,
    problems: &mut Problems,
    warnings: &mut Problems,
) -> MeterSet {
    let row = |index: &u32| &file.rows[*index as usize];
    let mut repeats = MeterSet::new();
    for same in sorted_by(file, |row| row.serial).chunk_by(|a, b| row(a).serial == row(b).serial) {
        let first = row(&same[0]);
        for index in &same[1..] {
            repeats.insert(*index);
            let (serial, line, again) = (first.serial, first.line, row(index));
            if let Some(column) = difference(file, first, again) {
                let cause = format!(
                    "Meter {serial} is on lines {line} and {}, which differ in {}. Keep one.",
                    again.line,
                    column.name()
                );
                problems.push(Problem::at(again.line, Column::Serial, cause));
            } else {
                let cause = format!("Meter {serial} repeats line {line}, and is imported once.");
                warnings.push(Problem::on(again.line, cause));
            }
        }
    }
    repeats
}

/// A column in which two rows mean different things, however they spell them.
fn difference(file: &FleetFile, a: &Row, b: &Row) -> Option<Column> {
    let [spec_a, spec_b] = [a, b].map(|row| &file.specs[row.spec as usize]);
    let [site_a, site_b] = [a, b].map(|row| &file.sites[row.site as usize]);
    let point = |row: &Row| {
        file.points[row.point as usize].as_ref().map(|name| name.as_str().to_ascii_lowercase())
    };
    let groups = |row: &Row| {
        let names = file.groups[row.groups as usize].iter();
        std::collections::BTreeSet::from_iter(names.map(|name| name.as_str().to_ascii_lowercase()))
    };
    let columns = [
        (Column::Nmi, a.nmi != b.nmi),
        (Column::Configuration, spec_a.configuration != spec_b.configuration),
        (Column::Switches, spec_a.switches != spec_b.switches),
        (Column::Point, a.point != b.point && point(a) != point(b)),
        (Column::Area, a.area != b.area),
        (Column::Interval, spec_a.interval != spec_b.interval),
        (Column::Suffixes, spec_a.suffixes != spec_b.suffixes),
        (Column::CtRatio, spec_a.ct_ratio != spec_b.ct_ratio),
        (Column::Model, spec_a.model != spec_b.model),
        (Column::Groups, a.groups != b.groups && groups(a) != groups(b)),
        (Column::LifeSupport, site_a.life_support != site_b.life_support),
        (Column::Tni, site_a.tni != site_b.tni),
        (Column::Status, site_a.status != site_b.status),
        (Column::Extinction, site_a.extinction != site_b.extinction),
        (Column::Classification, site_a.classification != site_b.classification),
        (Column::Parent, site_a.parent != site_b.parent),
        (Column::BuildersSupply, site_a.builders_supply != site_b.builders_supply),
        (Column::Installed, file.installed(a) != file.installed(b)),
    ];
    let roles =
        (0..ROLES.len()).map(|role| (ROLES[role], site_a.roles[role] != site_b.roles[role]));
    columns.into_iter().chain(roles).find_map(|(column, differs)| differs.then_some(column))
}

/// Refuses a new serial that is a neighbour's but for its leading zeros.
pub(crate) fn lost_zeros<'a>(
    row: &Row,
    mut neighbours: impl Iterator<Item = &'a Meter>,
) -> Result<(), Problem> {
    let same_number = |meter: &&Meter| {
        let digits = row.serial.as_str().trim_start_matches('0');
        digits == meter.serial.as_str().trim_start_matches('0')
            && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    let Some(meter) = neighbours.find(same_number) else { return Ok(()) };
    let cause = format!(
        "Serial {} is meter {} of NMI {} but for its leading zeros. That is a spreadsheet's \
         damage, not a new meter. Format the column as text, and write the serial in full.",
        row.serial, meter.serial, row.nmi
    );
    Err(Problem::at(row.line, Column::Serial, cause))
}

/// Warns of each row of one NMI that has a suffix of an earlier row, or of one of the `others`:
/// the meters there that the file does not list.
pub(crate) fn shared_suffixes<'a>(
    others: impl Iterator<Item = &'a Meter>,
    rows: impl Iterator<Item = (&'a Row, &'a Spec)> + Clone,
    warnings: &mut Problems,
) {
    let mut held: Vec<(Suffix, Serial)> = Vec::new();
    for meter in others {
        held.extend(meter.facts.now().spec.suffixes().iter().map(|suffix| (*suffix, meter.serial)));
    }
    if held.is_empty() && rows.clone().nth(1).is_none() {
        return;
    }
    for (row, spec) in rows {
        let mut shared = None;
        for suffix in spec.suffixes() {
            match held.iter().find(|(taken, _)| taken == suffix) {
                Some(holder) => shared = shared.or(Some(*holder)),
                None => held.push((*suffix, row.serial)),
            }
        }
        if let Some((suffix, other)) = shared {
            let cause = format!(
                "Meters {other} and {} of NMI {} both have {suffix}. NEM12 leaves out a day that \
                 both hold: change one's suffix, or remove the old meter `--on` the day it went.",
                row.serial, row.nmi
            );
            warnings.push(Problem::at(row.line, Column::Suffixes, cause));
        }
    }
}
