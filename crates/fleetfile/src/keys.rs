//! A file of meters' keys. No refusal quotes a cell, since any may be a key in the wrong column.

use std::io::Read;

use rustc_hash::FxHashMap;
use smms_model::{KeyKind, KeySet, MeterKeys, Secret, Serial};

use crate::{
    BadFile, Problem, cells,
    rows::{Row, Shape, each_row, optional},
};

/// Suite 0's.
const KEY_BYTES: usize = 16;
const OPTIONAL: &[&str] =
    &["encryption_key", "authentication_key", "master_key", "password", "counter"];

/// Reads the column `serial`, the keys in hexadecimal, a `password` as text or as `0x` and
/// hexadecimal, and a `counter`.
pub fn read_keys(source: impl Read) -> Result<Vec<MeterKeys>, BadFile> {
    let (mut rows, mut lines) = (Vec::new(), FxHashMap::default());
    each_row(source, Shape::new(&["serial"], OPTIONAL, MeterKeys::MAX_PER_CALL), |row| {
        let serial = serial_once(row, &mut lines)?;
        let mut keys = KeySet::default();
        for &kind in KeyKind::ALL {
            keys.0[kind as usize] = optional(row, kind.word(), |text| secret(kind, text))?;
        }
        let counter = optional(row, "counter", counter)?;
        if keys == KeySet::default() && counter.is_none() {
            return Err(Problem::on(row.line, "The row has no key."));
        }
        rows.push(MeterKeys { serial, keys, counter: counter.unwrap_or(0) });
        Ok(())
    })?;
    Ok(rows)
}

/// A spreadsheet keeps 15 digits of a number.
fn check_digits(text: &str) -> Result<(), String> {
    let is_rounded = text.len() > 24
        && text.bytes().all(|it| it.is_ascii_digit())
        && text.trim_end_matches('0').len() == 15;
    if cells::is_scientific(text) || is_rounded {
        return Err(
            "A spreadsheet took it for a number, and has lost digits. Format the column as \
                    text, and fill it again from the source."
                .into(),
        );
    }
    Ok(())
}

/// A counter that is read too low would be used a second time under the same key.
fn counter(text: &str) -> Result<u32, String> {
    check_digits(text)?;
    if text.split_once(['.', ',']).is_some_and(|(_, after)| after.len() == 3) {
        return Err("Its mark could be for decimals or thousands. Write it with no mark.".into());
    }
    cells::whole_number(text).ok_or_else(|| "It is not a whole number below 2^32.".into())
}

fn secret(kind: KeyKind, text: &str) -> Result<Secret, String> {
    check_digits(text)?;
    let secret = match (kind, text.strip_prefix("0x")) {
        (KeyKind::Password, Some(digits)) => Secret::from_hex(digits, digits.len().div_ceil(2)),
        (KeyKind::Password, None) => Secret::new(text.into()),
        _ => Secret::from_hex(text, KEY_BYTES),
    };
    secret.map_err(|invalid| invalid.cause)
}

/// The row's serial, which no other row may have.
pub(crate) fn serial_once(
    row: &Row,
    lines: &mut FxHashMap<Serial, u32>,
) -> Result<Serial, Problem> {
    let unquoted = |_| "It is not a serial, or a spreadsheet has taken it for a number.".to_owned();
    let serial = optional(row, "serial", |text| cells::serial(text).map_err(unquoted))?;
    let serial = serial.ok_or_else(|| Problem::on(row.line, "The row has no serial."))?;
    match lines.insert(serial, row.line) {
        Some(first) => {
            Err(Problem::on(row.line, format!("Its meter is on line {first} too. Keep one.")))
        }
        None => Ok(serial),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_spreadsheet_rounded_is_refused_and_no_refusal_shows_a_key() {
        const KEY: &str = "000102030405060708090A0B0C0D0E0F";
        for (file, cause) in [
            ("serial,counter\nM1,1.2E+06".into(), "has lost digits"),
            ("serial,master_key\nM1,12345678901234500000000000000000".into(), "has lost digits"),
            (format!("serial,master_key,{KEY}\nM1,{KEY},"), "Column 3 is not"),
        ] {
            let refusal = read_keys(String::as_bytes(&file)).unwrap_err().to_string();
            assert!(refusal.contains(cause) && !refusal.contains(&KEY[..8]), "{refusal}");
        }
    }

    #[test]
    fn a_counter_in_thousands_is_not_read_as_a_decimal() {
        let read = |cell: &str| {
            let rows = read_keys(format!("serial;counter\nM1;{cell}").as_bytes());
            rows.ok().map(|rows| rows[0].counter)
        };
        assert_eq!(["250000", "250000.00"].map(read), [Some(250_000); 2]);
        assert_eq!(["250,000", "250.000", "1,250,000"].map(read), [None; 3]);
    }
}
