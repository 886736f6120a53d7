//! Files as they travel in the market.

use std::io::{Cursor, Write};

use smms_mdff::{ReadError, collect_days, open};
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::{assert_refused, days, sample, try_read};

/// A zip that holds the sample under each of these names.
pub(crate) fn zip(names: &[&str]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for name in names {
        zip.start_file(*name, SimpleFileOptions::default()).expect("a new name");
        zip.write_all(sample().as_bytes()).expect("memory takes any write");
    }
    zip.finish().expect("memory takes any write").into_inner()
}

/// Overwrites a field of the zip's directory, at this offset in its only entry.
fn with_directory_field(offset: usize, value: u32) -> Vec<u8> {
    let mut bytes = zip(&["a"]);
    let entry = bytes.windows(4).position(|bytes| bytes == b"PK\x01\x02").expect("a directory");
    bytes[entry + offset..][..4].copy_from_slice(&value.to_le_bytes());
    bytes
}

#[test]
fn a_source_can_be_read_twice_whether_zipped_or_not() {
    for bytes in [zip(&["__MACOSX/._a", "a"]), sample().into_bytes()] {
        let mut source = open(Cursor::new(bytes), sample().len() as u64).unwrap();
        for _ in 0..2 {
            assert_eq!(collect_days(&mut source.reader().unwrap()).unwrap(), days(sample()));
        }
    }
}

#[test]
fn a_zip_past_the_limit_is_refused_even_if_it_understates_its_size() {
    const UNPACKED_SIZE: usize = 24;
    for bytes in [zip(&["a"]), with_directory_field(UNPACKED_SIZE, 10)] {
        let mut source = open(Cursor::new(bytes), 100).unwrap();
        let result = source.reader().and_then(|mut reader| collect_days(&mut reader));
        assert!(matches!(result, Err(ReadError::Archive(_))), "{result:?}");
    }
}

#[test]
fn a_zip_must_hold_one_data_file() {
    assert_refused(zip(&[]), "holds 0 files");
    assert_refused(zip(&["a", "b"]), "holds 2 files");
    assert_refused(zip(&["a", "xl/workbook.xml"]), "Excel workbook");
}

#[test]
fn a_damaged_zip_is_the_fault_of_the_file() {
    const CHECKSUM: usize = 16;
    assert_refused(&zip(&["a"])[..80], "cannot be unpacked");
    assert!(matches!(try_read(with_directory_field(CHECKSUM, 1)), Err(ReadError::Archive(_))));
}
