//! Input that is too large, or that fails.

use std::io::{self, Read};

use smms_fleetfile::{FleetFile, MAX_COLUMNS, read_nmi_list};

use crate::{Fleet, assert_has, assert_refused, sample};

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the upload stopped"))
    }
}

#[test]
fn a_reader_that_fails_is_not_the_end_of_the_file() {
    let error = FleetFile::read(sample().as_bytes().chain(Broken)).unwrap_err();
    assert_has(&error.to_string(), "cannot be read to its end: the upload stopped");
    let many = "6102000001\n".repeat(10_000);
    assert_has(&read_nmi_list(many.as_bytes().chain(Broken)).unwrap_err().to_string(), "upload");
}

#[test]
fn an_endless_line_or_quotation_is_refused() {
    let error = FleetFile::read(io::repeat(b'x')).unwrap_err();
    assert_has(&error.to_string(), "line 1: The line is longer than the limit of 65536 bytes");
    let error = FleetFile::read(b"nmi,serial\n6102000001,\"".chain(io::repeat(b'\n'))).unwrap_err();
    assert_has(&error.to_string(), "line 2: The row is longer than the limit");
}

#[test]
fn too_many_columns_are_refused() {
    let wide = ",x".repeat(MAX_COLUMNS);
    assert_refused(
        format!("nmi,serial{wide}\n"),
        "line 1: The row has more than the limit of 1024",
    );
    assert_refused(
        format!("nmi,serial\n6102000001{wide}\n"),
        "line 2: The row has more than the limit",
    );
}

#[test]
fn the_first_hundred_problems_are_kept_and_all_are_counted() {
    // Serials descend, so that their clashes are found last line first.
    let rows: String =
        (100..350).rev().map(|n| format!("6102000001,M{n}\n6102000002,M{n}\n")).collect();
    let error = Fleet::default().plan(format!("nmi,serial\n{rows}")).unwrap_err();
    assert_eq!(error.count, 250);
    assert!(error.problems.iter().map(|problem| problem.line).eq((3..).step_by(2).take(100)));
    assert_eq!(error.to_string().lines().nth(100), Some("and 150 more."));
}

#[test]
fn a_file_can_be_read_on_one_thread_and_planned_on_another() {
    fn is_send<T: Send>() {}
    is_send::<FleetFile>();
}

#[test]
fn a_hundred_lines_of_titles_are_skipped_and_no_more() {
    let list = |titles| read_nmi_list(("Report\n".repeat(titles) + "6102000001\n").as_bytes());
    assert_eq!(list(100).unwrap().len(), 1);
    assert_has(&list(101).unwrap_err().to_string(), "at most 100 other lines");
}
