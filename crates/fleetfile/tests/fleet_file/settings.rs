//! Settings files.

use std::io::{self, Read};

use smms_fleetfile::read_settings;
use smms_model::Setting;

const MEANT: [&str; 3] = [
    "contactor.schedule-1 = 07:00 off, 22:00 delayed-on",
    "contactor.cycle-on = 20 min",
    "voltage.under = 12%",
];

fn read(file: impl AsRef<[u8]>) -> Vec<String> {
    let settings = read_settings(file.as_ref()).unwrap_or_else(|bad| panic!("{bad}"));
    settings.iter().map(|(it, value)| format!("{it} = {}", it.show(value))).collect()
}

fn refusal(file: &str) -> String {
    read_settings(file.as_bytes()).err().map(|bad| bad.to_string()).unwrap_or_default()
}

#[test]
fn a_file_reads_the_same_however_it_was_written() {
    let schedule = "07:00 off, 22:00 delayed-on";
    for file in [
        MEANT.join("\n"),
        format!(
            "\u{feff}# Winter\r\n\r\nVoltage.Under\t= 12 # was 10\r\ncontactor.cycle_on=20\r\n\
             contactor.schedule-1 = \"{schedule}\"\r\nvoltage.under = 12%\r\n"
        ),
        format!("Winter 2027\n{}", MEANT.join("\r")),
        format!(
            "contactor.schedule-1,\"{schedule}\"\ncontactor.cycle-on,20,# tried\nvoltage.under,12,,"
        ),
        format!(
            "sep=;\nExported;2027-01-01\n;;\nValue;Setting;Note\n{schedule};contactor.schedule-1;\n\
             20;contactor.cycle-on;a = b\n12%;voltage.under;"
        ),
        format!("contactor.schedule-1\t{schedule}\ncontactor.cycle-on\t=\"20\"\nvoltage.under\t12"),
        // As a spreadsheet saves the first form again.
        format!("\"# Winter, all\",\n\"{}\",\n{},\n{},\n", MEANT[0], MEANT[1], MEANT[2]),
    ] {
        assert_eq!(read(&file), MEANT, "{file}");
        let marked = format!("\u{feff}{}", file.trim_start_matches('\u{feff}'));
        assert_eq!(read(Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes))), MEANT);
    }
}

#[test]
fn every_setting_reads_back_as_it_is_shown() {
    let line = |it: Setting| format!("{it} = {}", it.show(&it.default_value()));
    let lines = Vec::from_iter(Setting::all().map(line));
    assert_eq!(read(lines.join("\n")), lines);
}

#[test]
fn a_date_that_a_spreadsheet_rewrote_is_taken_unless_it_is_ambiguous() {
    for date in ["26/01/2027", "1/26/2027", "26-Jan-27", "46413"] {
        assert_eq!(
            read(format!("relay1.special-days,{date}")),
            ["relay1.special-days = 2027-01-26"]
        );
    }
    assert!(refusal("relay1.special-days,02/04/2027").contains("Write YYYY-MM-DD"));
    assert!(refusal("relay1.cycle-on,46413").contains("1 to 120 min"));
}

#[test]
fn every_problem_is_named_with_its_line() {
    let file = "\
contactor.cycle-on = 121
contactor.cycle-of = 10
voltage.under = 12
voltage.over
voltage.under = 13
contactor.schedule-1,07:00 off, 22:00 on
voltage.hysteresis;1,5
the end
";
    let refusal = refusal(file);
    let wanted = [
        "line 1: contactor.cycle-on: \"121\" is not allowed. It takes 1 to 120 min",
        "line 2: \"contactor.cycle-of\" is not a setting. The nearest is contactor.cycle-off.",
        "line 4: voltage.over: It has no value.",
        "line 5: voltage.under has another value on line 3.",
        "line 6: The row of contactor.schedule-1 has 3 cells, not 2.",
        "line 7: voltage.hysteresis: \"1,5\" has a comma",
        "line 8: \"the end\" is not `name = value`.",
    ];
    assert_eq!(refusal.lines().count(), wanted.len(), "{refusal}");
    assert!(refusal.lines().zip(wanted).all(|(line, start)| line.starts_with(start)), "{refusal}");
}

#[test]
fn a_mistyped_first_line_is_not_taken_for_a_title() {
    for first in ["boost,on", "boost = on", "cycle-on 20", "voltage.over: 12", "voltage.ovr"] {
        assert!(refusal(&format!("{first}\nvoltage.under,12")).starts_with("line 1: "), "{first}");
    }
}

#[test]
fn settings_that_do_not_go_together_are_refused_at_the_line_of_one() {
    let refusal = refusal("voltage.under = 12\nsupply.min-delay = 60\nsupply.max-delay = 30\n");
    assert!(refusal.starts_with("line 2: supply.min-delay: 60 s is more than"), "{refusal}");
}

#[test]
fn a_file_that_is_empty_endless_or_a_workbook_is_refused() {
    assert!(refusal("# Nothing yet\nname,value\n").contains("No setting was found"));
    assert!(refusal("PK\u{3}\u{4}").contains("Excel workbook"));
    let endless = read_settings(b"voltage.under = 12".chain(io::repeat(b'\n')));
    assert!(endless.err().is_some_and(|bad| bad.to_string().contains("limit of 262144 bytes")));
}
