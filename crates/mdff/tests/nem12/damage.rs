//! Files that went through a spreadsheet, an editor or a broken download.

use smms_mdff::Reader;

use crate::{assert_refused, days, file, record, sample, try_read, warnings, without_lines};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let plain = sample();
    let quoted = plain.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")));
    for saved in [
        format!("\u{feff}{plain}"),
        plain.replace(',', "\t"),
        plain.replace(',', " \t, "),
        format!("sep=;\n{}", plain.replace(',', ";").replace('.', ",")),
        plain.replace("\r\n", "\r"),
        plain.replace("\r\n", ",,,,\n\n,,,,\n"),
        plain.trim_end().to_lowercase(),
        quoted.collect(),
    ] {
        assert_eq!(without_lines(days(&saved)), without_lines(days(&plain)), "{saved}");
        assert!(warnings(&saved).is_empty());
    }
}

#[test]
fn utf16_is_read_in_either_order_with_or_without_its_mark() {
    for text in [sample(), format!("\u{feff}{}", sample())] {
        assert_eq!(days(utf16(&text, u16::to_le_bytes)), days(sample()));
        assert_eq!(days(utf16(&text, u16::to_be_bytes)), days(sample()));
    }
}

#[test]
fn line_ends_and_characters_survive_the_edge_of_a_buffer() {
    let body = file(&record(&[], "S14,0,\u{26a1}\u{1f50c},,"));
    let offset = body.find('\u{26a1}').unwrap();
    for shift in 0..12 {
        let text = format!("{}\r\n{body}", " ".repeat(32 * 1024 - offset - shift));
        assert_eq!(days(utf16(&text, u16::to_le_bytes)), days(&text));
    }
    for shift in 0..2 {
        let text = format!("{}{}{body}", " ".repeat(shift), "\r\n".repeat(40_000));
        assert_eq!(Reader::new(text.as_bytes()).next_day().unwrap().unwrap().line, 40_003);
    }
}

#[test]
fn quoted_text_keeps_its_commas_and_quotes() {
    let day = &days(file(&record(&[], r#"S14,0,"Dog, ""large""",,"#)))[0];
    assert_eq!(day.runs[0].text, r#"Dog, "large""#);
}

#[test]
fn damage_that_decides_nothing_is_a_warning() {
    let text = sample().replace("20240302040506", "2.02311E+11").replace("M100", "1.2E+11");
    let warnings = warnings(text);
    assert!(warnings[0].starts_with("line 2: The meter's serial \"1.2E+11\" (a spreadsheet's"));
    assert!(warnings[1].starts_with("line 3: The update time \"2.02311E+11\" (a spreadsheet's"));
}

#[test]
fn a_file_cut_within_a_record_is_refused() {
    let text = file(&record(&["1.25"], "S14,76,No signal,20240302040506,"));
    for cut in 3..text.len() {
        if text[cut - 1..=cut].contains(['\r', '\n']) {
            assert!(cut < text.find("\r\n300").unwrap() + 1 || try_read(&text[..cut]).is_ok());
        } else {
            assert_refused(&text[..cut], "cut short");
        }
    }
}
