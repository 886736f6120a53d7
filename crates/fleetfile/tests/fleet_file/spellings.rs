//! The same content, saved in other ways.

use crate::{Fleet, HEADER, ROWS, assert_refused, sample, with_cell};

#[track_caller]
fn assert_same(file: impl AsRef<[u8]>) {
    assert_eq!(Fleet::from(file).export(), sample());
}

fn each_cell(spell: impl Fn(&str) -> String) -> String {
    let line = |line: &str| Vec::from_iter(line.split(',').map(&spell)).join(",") + "\n";
    sample().lines().map(line).collect()
}

#[test]
fn any_encoding_reads_the_same() {
    let marked = format!("\u{feff}{}", sample());
    assert_same(&marked);
    for text in [marked, sample()] {
        assert_same(Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
        assert_same(Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)));
    }
    let padded = each_cell(|cell| format!("{cell}\u{a0}"));
    assert_same(Vec::from_iter(padded.chars().map(|character| character as u8)));
    assert_refused(b"nmi,serial\n6102000001,M\x961\n", "\"M–1\"");
}

#[test]
fn any_separator_and_line_end_reads_the_same() {
    for separator in [",", ";", "\t", "|"] {
        for end in ["\n", "\r\n", "\r"] {
            let file = sample().replace(',', separator).replace('\n', end);
            assert_same(file.trim_end());
            assert_same(format!("sep={separator}{end}{file}"));
        }
    }
}

#[test]
fn titles_blank_rows_and_empty_columns_are_skipped() {
    assert_same(format!(
        "\"Meter\" fleet, by NMI\nExported,2026-03-01\n,,,\n{HEADER}\n{ROWS},,,\n \n\x1a"
    ));
    assert_same(sample().replace('\n', ",,\n"));
    assert_same(format!("{HEADER}{}", ROWS.replace('\n', ",\n")));
    assert_same(format!("{}{ROWS}", HEADER.replace('\n', ",\n")));
    assert_same(sample().replace("\nVAAA", &format!("\n\u{feff}{HEADER}VAAA")));
}

#[test]
fn padded_quoted_and_protected_cells_read_the_same() {
    for form in [" @\t", "\"@\"", " \" @ \" ", "=\"@\"", "\"=\"\"@\"\"\"", "'@"] {
        assert_same(each_cell(|cell| form.replace('@', cell)));
    }
}

#[test]
fn a_header_may_have_any_letter_case_and_spacing() {
    assert_same(HEADER.to_uppercase().replace('_', " ") + ROWS);
    assert_same(HEADER.replace('_', "") + ROWS);
}

#[test]
fn a_note_of_several_lines_is_one_cell() {
    let file = "nmi,notes,serial\n6102000001,\"gate,\n\n\"\"dog\"\"\",M1\n6102000002,5\" pipe,?\n";
    assert_refused(file, "line 5, column serial");
    assert_eq!(Fleet::from(file.replace('?', "M2")).registry.meters().len(), 2);
}

#[test]
fn a_value_may_be_spelt_in_many_ways() {
    let spellings: [(&str, &[&str], &str); 8] = [
        ("life_support", &["Yes", "Y", "TRUE", "1", "1.0"], "yes"),
        ("life_support", &["NO", "n", "False", "0"], "no"),
        ("interval_minutes", &["15.0", "15,00", "1.5E+01", "015"], "15"),
        ("checksum", &["8.0", "8E+00"], "8"),
        ("suffixes", &["E1B1", "e1, b1", "E1;B1", "E1  B1"], "E1 B1"),
        ("switches", &["Relay1,contactor", "contactor; relay1"], "contactor relay1"),
        ("groups", &["a,b", "a;b", "a\nb"], "a b"),
        ("configuration", &["1PH 2EL", "1ph_2el"], "1ph-2el"),
    ];
    for (column, cells, expected) in spellings {
        for cell in cells {
            assert_eq!(Fleet::from(with_cell(column, cell)).cell("M1", column), expected, "{cell}");
        }
    }
}
