use smms_meterdata::{ExportError, Format};
use smms_model::{ChannelDay, IntervalLength, StoredDay, Unit};

use crate::{channel, export, exporter, march, stored, zeros};

/// The 200 records from their suffixes on, and the 300 records' days.
fn outline(days: &[StoredDay]) -> Vec<String> {
    let brief = |line: &str| {
        let day = line.strip_prefix("300,202403").map(|rest| &rest[..2]);
        day.or(line.strip_prefix("200,6102000001,")).map(str::to_owned)
    };
    export(Format::Nem12, days).text.lines().filter_map(brief).collect()
}

#[test]
fn nem12_has_exact_kilo_units_actual_quality_and_aest_times() {
    let export =
        export(Format::Nem12, &[stored(1, 1, [channel("E1", 0, &[Some(48), Some(1250)])])]);
    let expected = format!(
        "100,NEM12,202403090000,MDP1,RETAIL1\r\n200,6102000001,E1,,E1,,M1,kWh,30,\r\n\
         300,20240301,0.048,1.250{},A,,,20240302000130,\r\n900\r\n",
        ",0.000".repeat(46)
    );
    assert_eq!((export.text, export.written), (expected, 1));
}

#[test]
fn both_formats_write_every_scale_in_full() {
    for (suffix, exponent, value, unit) in [
        ("E1", -6, "0.000000012", "kWh"),
        ("Q1", 2, "1.2", "kVArh"),
        ("T1", 3, "12", "kVAh"),
        ("B1", 6, "12000", "kWh"),
    ] {
        let days = [stored(1, 1, [channel(suffix, exponent, &[Some(12)])])];
        let nem12 = export(Format::Nem12, &days).text;
        assert!(nem12.contains(&format!(",{unit},30,\r\n300,20240301,{value},")), "{nem12}");
        let csv = export(Format::Csv, &days).text;
        assert!(csv.contains(&format!("T00:30:00+10:00,{value},{unit},A,\n")), "{csv}");
    }
}

#[test]
fn each_channel_has_its_days_ascending_under_one_200() {
    let days = [3, 1, 2].map(|day| stored(1, day, [zeros("E1"), zeros("B1")]));
    let expected =
        ["E1B1,,E1,,M1,kWh,30,", "01", "02", "03", "E1B1,,B1,,M1,kWh,30,", "01", "02", "03"];
    assert_eq!(outline(&days), expected);
}

#[test]
fn a_change_of_meter_interval_or_channels_starts_a_new_200() {
    let e1 = "E1".parse().unwrap();
    let fine = ChannelDay::new(e1, Unit::Wh, 0, IntervalLength::Five, [Some(1); 288]).unwrap();
    let days = [
        stored(1, 1, [zeros("E1")]),
        stored(2, 2, [zeros("E1")]),
        stored(2, 3, [fine.clone()]),
        stored(3, 4, [zeros("E2")]),
        stored(2, 4, [fine]),
    ];
    let expected = [
        ["E1,,E1,,M1,kWh,30,", "01"],
        ["E1,,E1,,M2,kWh,30,", "02"],
        ["E1,,E1,,M2,kWh,5,", "03"],
        ["E1E2,,E1,,M2,kWh,5,", "04"],
        ["E1E2,,E2,,M3,kWh,30,", "04"],
    ];
    assert_eq!(outline(&days), expected.concat());
}

#[test]
fn a_channel_with_a_gap_is_left_out_of_nem12() {
    let days = [stored(1, 1, [channel("E1", 0, &[Some(1), None]), zeros("B1")])];
    assert_eq!(outline(&days), ["E1B1,,B1,,M1,kWh,30,", "01"]);
    let export = export(Format::Nem12, &days);
    let why = "NMI 6102000001 E1 on 2024-03-01 is left out: meter M1 has no value for 1 of its 48 intervals.";
    assert_eq!((export.written, export.left_out), (1, vec![(march(1), why.into())]));
}

#[test]
fn a_suffix_that_two_meters_hold_is_left_out_of_nem12_but_not_of_csv() {
    let days =
        [stored(2, 1, [zeros("E1")]), stored(1, 1, [zeros("E1")]), stored(2, 2, [zeros("E1")])];
    assert_eq!(outline(&days), ["E1,,E1,,M2,kWh,30,", "02"]);
    let why = "NMI 6102000001 E1 on 2024-03-01 is left out: meters M1 and M2 both hold it.";
    assert_eq!(export(Format::Nem12, &days).left_out, [(march(1), why.into())]);
    let csv = export(Format::Csv, &days);
    assert_eq!((csv.written, csv.left_out.len()), (3, 0));
}

#[test]
fn a_value_that_overflows_in_kwh_is_left_out_of_nem12() {
    let export =
        export(Format::Nem12, &[stored(1, 1, [channel("E1", 6, &[Some(ChannelDay::MAX_VALUE)])])]);
    assert!(export.written == 0 && export.left_out[0].1.contains("too large"));
}

#[test]
fn csv_names_an_interval_by_its_end_and_leaves_a_missing_value_empty() {
    let text = export(Format::Csv, &[stored(1, 31, [channel("E1", 0, &[Some(48), None])])]).text;
    let lines = Vec::from_iter(text.lines());
    let expected = [
        "nmi,serial,suffix,interval_end,value,unit,quality,reason_code",
        "6102000001,M1,E1,2024-03-31T00:30:00+10:00,0.048,kWh,A,",
        "6102000001,M1,E1,2024-03-31T01:00:00+10:00,,kWh,N,",
    ];
    assert_eq!(lines[..3], expected);
    assert_eq!(lines[48..], ["6102000001,M1,E1,2024-04-01T00:00:00+10:00,0.000,kWh,A,"]);
}

#[test]
fn an_output_that_fails_is_an_error() {
    for format in [Format::Nem12, Format::Csv] {
        let mut full = [0; 8];
        assert!(matches!(exporter(&mut full[..], format).finish(), Err(ExportError::Io(_))));
    }
}
