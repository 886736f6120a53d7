//! Identifiers as people, bills and spreadsheets write them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smms_nmi::{Flow, Holder, Identifier, Nmi, NmiError, Quantity, Suffix};

fn nmi(text: &str) -> Nmi {
    text.parse().expect(text)
}

fn suffix(text: &str) -> Suffix {
    text.parse().expect(text)
}

fn refusal(text: &str) -> NmiError {
    text.parse::<Nmi>().expect_err(text)
}

#[test]
fn every_published_checksum_is_reproduced() {
    let rows: Vec<_> = include_str!("checksums.csv").lines().skip(1).collect();
    assert_eq!(rows.len(), 52);
    for row in rows {
        let cells: Vec<_> = row.split(',').collect();
        assert_eq!(nmi(cells[0]).checksum().to_string(), cells[1], "{row}");
        assert_eq!(nmi(&cells[..2].concat()).as_str(), cells[0]);
    }
}

#[test]
fn case_and_the_spacing_on_bills_are_ignored() {
    for text in [" 2001985732\t", "2001 985 732 8", "2001985732-8", "2001985732\u{a0}/ 8"] {
        assert_eq!(nmi(text).as_str(), "2001985732");
    }
    assert_eq!(nmi("qaaavzzzzz3").as_str(), "QAAAVZZZZZ");
}

#[test]
fn a_wrong_checksum_is_named_beside_the_right_one() {
    let error = refusal("20019857323");
    let message = "NMI 2001985732 has checksum 8, not 3. Check it for a typing slip.";
    assert_eq!(error.to_string(), message);
    assert_eq!(error.nmi(), Some(nmi("2001985732")));
    assert_eq!(refusal("2001985732B").nmi(), error.nmi());
    assert_eq!(refusal("200198573").nmi(), None);
}

#[test]
fn scientific_notation_is_blamed_on_the_spreadsheet() {
    for text in ["6.1E+09", "6.102E+09", "6,1E+09", "6.10200E+09", "6.1020E+09", "6E+09", "6e9"] {
        assert!(refusal(text).to_string().contains("spreadsheet"), "{text}");
    }
}

#[test]
fn number_formats_that_lose_nothing_are_accepted() {
    for text in ["6102000001.0", "6102000001,00", "6,102,000,001", "6.102.000.001,0"] {
        assert_eq!(nmi(text).as_str(), "6102000001");
    }
    assert_eq!(nmi("6,102,000,000").as_str(), "6102000000");
    for text in ["6102000001.5", "61020,00001", "610200000.0", "6102000001."] {
        assert!(text.parse::<Nmi>().is_err(), "{text}");
    }
}

#[test]
fn the_letters_o_and_i_are_named_with_their_digits() {
    assert!(refusal("61o2000001").to_string().ends_with("O, which no NMI has. Try the digit 0."));
    assert!(refusal("6I02000001").to_string().ends_with("I, which no NMI has. Try the digit 1."));
}

#[test]
fn only_an_identifier_takes_a_suffix() {
    assert!(refusal("2001985732E1").to_string().contains("carries the suffix E1"));
    let stream: Identifier = "2001985732 e1".parse().unwrap();
    assert_eq!(stream, Identifier { nmi: nmi("2001985732"), suffix: Some(suffix("E1")) });
    assert_eq!("20019857328".parse::<Identifier>().unwrap().suffix, None);
    assert!(matches!("2001985732E0".parse::<Identifier>(), Err(NmiError::Suffix(_))));
}

#[test]
fn an_nmi_in_a_doubtful_range_is_accepted_with_a_warning() {
    assert_eq!(nmi("6102000001").holder(), Some(Holder { name: "CITIPP", state: Some("VIC") }));
    assert_eq!(nmi("7102000001").holder().unwrap().state, None);
    assert!(nmi("6102000001").in_known_range());
    for (text, doubt) in
        [("5300000001", "gas"), ("9999999999", "reserved"), ("1234567890", "outside")]
    {
        assert!(nmi(text).warning().unwrap().contains(doubt));
        assert!(!nmi(text).in_known_range());
    }
}

#[test]
fn a_suffix_tells_what_its_stream_measures() {
    let facts = |text| (suffix(text).flow(), suffix(text).quantity(), suffix(text).is_interval());
    assert_eq!(facts("e1"), (Some(Flow::Consumed), Some(Quantity::Active), true));
    assert_eq!(facts("K2"), (Some(Flow::Generated), Some(Quantity::Reactive), true));
    assert_eq!(facts("N1"), (Some(Flow::Net), Some(Quantity::Active), true));
    assert_eq!(facts("T1"), (None, Some(Quantity::Apparent), true));
    assert_eq!(facts("V1"), (None, None, true));
    assert_eq!(facts("41"), (None, Some(Quantity::Active), false));
    assert_eq!(suffix("B2").meaning(), "active energy (kWh) generated in each interval, element 2");
    assert!(suffix("43").meaning().ends_with("first controlled load register, meter 3"));
}

#[test]
fn elements_are_numbered_without_i_and_o() {
    let elements = ["E1", "E9", "EA", "EH", "EJ", "EP", "EZ"].map(|text| suffix(text).element());
    assert_eq!(elements, [1, 9, 10, 17, 18, 23, 33]);
}

#[test]
fn stored_forms_are_compact_and_checked_when_read() {
    let stream = (nmi("2001985732"), suffix("E1"));
    assert_eq!(postcard::to_stdvec(&stream).unwrap(), b"2001985732E1");
    assert_eq!(postcard::from_bytes(b"2001985732E1"), Ok(stream));
    assert!(postcard::from_bytes::<Nmi>(b"200198573\xff").is_err());
    assert!(postcard::from_bytes::<Suffix>(b"E0").is_err());
    let json = serde_json::to_string(&stream).unwrap();
    assert_eq!(json, r#"["2001985732","E1"]"#);
    assert_eq!(serde_json::from_str::<(Nmi, Suffix)>(&json).unwrap(), stream);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn exactly_one_check_digit_is_accepted(text in "[0-9A-HJ-NP-Z]{10}") {
        let accepted: Vec<_> =
            (0..10).filter(|digit| format!("{text}{digit}").parse() == Ok(nmi(&text))).collect();
        prop_assert_eq!(accepted, [nmi(&text).checksum()]);
    }

    #[test]
    fn an_identifier_reads_back_as_it_prints(text in "[0-9A-HJ-NP-Z]{10}([1-9A-HJ-NP-Z]{2})?") {
        prop_assert_eq!(text.to_lowercase().parse::<Identifier>()?.to_string(), text);
    }

    #[test]
    fn any_refusal_is_short_and_printable(text in "(?s).{0,200}|[0-9E+.,\\x1b -]{0,14}") {
        if let Err(error) = text.parse::<Identifier>() {
            let message = error.to_string();
            prop_assert!(message.len() < 400 && !message.contains(char::is_control), "{message}");
        }
    }
}
