use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use smms_mdff::Reader;
use smms_meterdata::{Format, to_channel_day};
use smms_model::{ChannelDay, Invalid, Unit};

use crate::{channel, export, stored};

fn first_day(file: &str) -> Result<ChannelDay, Invalid> {
    let mut reader = Reader::new(file.as_bytes());
    let day = reader.next_day().expect("the file is sound").expect("it has a day");
    to_channel_day(day)
}

/// A day whose first value is `first`, and whose others are zero.
fn replay(unit: &str, first: &str, quality: &str) -> Result<ChannelDay, Invalid> {
    let (suffix, rest) = (if unit == "kVArh" { "Q1" } else { "E1" }, ",0".repeat(47));
    first_day(&format!(
        "200,6102000001,{suffix},,{suffix},,M1,{unit},30,\n300,20240301,{first}{rest},{quality}\n900\n"
    ))
}

/// In millionths of a Wh.
fn energy(day: &ChannelDay) -> Vec<Option<u128>> {
    let scale = 10_u128.pow((day.exponent() + 6) as u32);
    day.values().map(|value| Some(u128::from(value?) * scale)).collect()
}

#[test]
fn values_keep_their_scale_and_their_kind_of_energy() {
    assert_eq!(replay("kWh", ".048", "A,,,,"), Ok(channel("E1", 0, &[Some(48)])));
    assert_eq!(replay("Wh", "4.8", "A,,,,"), Ok(channel("E1", -1, &[Some(48)])));
    assert_eq!(replay("MWh", "48", "S14,76,,,"), Ok(channel("E1", 6, &[Some(48)])));
    assert_eq!(replay("kVArh", "1", "A,,,,").unwrap().unit(), Unit::Varh);
}

#[test]
fn null_intervals_become_missing() {
    let day = replay("Wh", "7", "V,,,,\n400,1,1,A,,\n400,2,3,N,,\n400,4,48,A,,");
    assert_eq!(day, Ok(channel("E1", 0, &[Some(7), None, None])));
}

#[test]
fn surplus_zeros_are_dropped_but_no_value_is_rounded() {
    assert_eq!(replay("Wh", "1.500000000", "A,,,,"), Ok(channel("E1", -6, &[Some(1_500_000)])));
    for (unit, value) in
        [("Wh", "0.0000001"), ("Wh", "72057594037927937"), ("MWh", "100000000000000000")]
    {
        let error = replay(unit, value, "A,,,,").unwrap_err().to_string();
        assert!(error.contains("cannot be held exactly: value 1"), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_exported_day_replays_as_the_same_energy(
        values in vec((0..=ChannelDay::MAX_VALUE, 10..56), 48),
        exponent in ChannelDay::EXPONENTS,
    ) {
        let values = Vec::from_iter(values.iter().map(|(value, shift)| Some(value >> shift)));
        let day = channel("E1", exponent, &values);
        let file = export(Format::Nem12, &[stored(1, 1, [day.clone()])]).text;
        prop_assert_eq!(energy(&first_day(&file).unwrap()), energy(&day));
    }
}
