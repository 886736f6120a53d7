//! What real meters have been reported to do. The collector's tests have the rest.

use smms_dlms::{profile::Layout, *};

use crate::{bench::*, bytes};

/// 2024-06-15 18:23:45 UTC.
const MOMENT: i64 = 1_718_475_825_000;

fn time(hex: &str) -> DateTime {
    DateTime(bytes(hex).try_into().unwrap())
}

fn rows(columns: &[Member], buffer: Vec<Vec<Data>>) -> Result<Vec<(i64, Vec<Data>)>, Error> {
    let layout = Layout { columns, period: 1800, zone: Zone::AEST, null_repeats: false };
    let rows = layout.rows(Data::Array(buffer.into_iter().map(Data::Structure).collect()))?;
    Ok(rows.into_iter().map(|row| (row.time - MOMENT, row.values)).collect())
}

fn stamp() -> Data {
    DateTime::new(MOMENT, Some(-600), Zone::AEST).into()
}

#[test]
fn a_deviation_of_minus_120_is_two_hours_east() {
    let given = time("07E8060F0614172D00FF8880");
    assert_eq!(given.millis(Zone::AEST), Some(MOMENT));
    assert_eq!(given.millis(Zone { reversed: true, ..Zone::AEST }), Some(MOMENT + 4 * 3_600_000));
    assert_eq!(
        DateTime::new(MOMENT, Some(-600), Zone::AEST),
        time("07E8 06 10 07 04 17 2D 00 FDA8 00")
    );
}

#[test]
fn a_time_with_no_deviation_is_in_the_configured_zone_whatever_its_summer_bit() {
    for status in ["00", "80"] {
        assert_eq!(
            time(&format!("07E8 06 10 07 04 17 2D FF 8000 {status}")).millis(Zone::AEST),
            Some(MOMENT)
        );
    }
    for pattern in ["FFFF 06 10", "07E8 FF 10", "07E8 06 FE", "07E8 06 FF", "07E8 02 1E"] {
        assert_eq!(
            time(&format!("{pattern} 07 04 17 2D FF 8000 00")).millis(Zone::AEST),
            None,
            "{pattern}"
        );
    }
}

#[test]
fn a_null_time_is_a_period_after_the_row_before_and_an_error_without_one() {
    let row = |time| vec![time, Data::U8(1)];
    let times =
        rows(&[CLOCK, ENERGY], vec![row(stamp()), row(Data::Null), row(Data::Octets(Vec::new()))])
            .unwrap();
    assert_eq!(Vec::from_iter(times.iter().map(|it| it.0)), [0, 1_800_000, 3_600_000]);
    assert!(rows(&[CLOCK, ENERGY], vec![row(Data::Null), row(stamp())]).is_err());
    assert!(
        rows(&[CLOCK, ENERGY], vec![row(stamp()), row(DateTime::NONE.into()), row(Data::Null)])
            .is_err()
    );
}

#[test]
fn the_clock_is_found_in_whichever_column_it_is() {
    let listed = Data::Array([ENERGY, CLOCK].map(profile::column).into());
    let found = rows(
        &profile::columns(&listed).unwrap(),
        vec![vec![Data::U8(9), stamp()], vec![Data::Delta(-2), Data::Null]],
    );
    assert_eq!(
        found.unwrap(),
        [(0, vec![Data::U8(9), stamp()]), (1_800_000, vec![Data::I64(7), Data::Null])]
    );
}

#[test]
fn a_compact_array_is_read_as_its_rows() {
    let row = |a, b| Data::Structure(vec![Data::U16(a), Data::U8(b)]);
    assert_eq!(
        Data::decode(&bytes("13 02 02 12 11 06 0001 02 0002 03")),
        Ok(Data::Array(vec![row(1, 2), row(2, 3)]))
    );
}

#[test]
fn a_header_that_comes_a_byte_at_a_time_is_waited_for() {
    for framing in [Framing::Wrapper, Framing::Hdlc] {
        let mut client = client(framing, CIPHERED, Manner::default());
        client.line.wire.step = 1;
        run(client.associate(login(CIPHERED))).unwrap();
        assert_eq!(run(client.get(ENERGY)), Ok(Data::U32(1234)));
    }
}

#[test]
fn an_hdlc_frame_ends_by_its_length_and_has_any_size_of_address() {
    for (physical, wide, first_bytes) in [
        (None, false, "03 03"),
        (Some(17), false, "02 23 03"),
        (Some(17), true, "0002 0023 03"),
        (Some(0x3fbf), false, "0002 FE7F 03"),
    ] {
        let manner = Manner { physical: physical.unwrap_or(17), ..Manner::default() };
        let mut client = client(Framing::Hdlc, OPEN, manner);
        client.line.meter = Station { logical: 1, physical, wide };
        client.line.wire.to_meter =
            Box::new(move |frame| assert!(frame[3..].starts_with(&bytes(first_bytes))));
        run(client.associate(login(OPEN))).unwrap();
        let flags = Data::Octets(vec![0x7e; 126]);
        assert_eq!(run(client.action(CLOCK, flags.clone())), Ok(flags));
        client.line.wire.to_client = Box::new(|frame| frame[15] ^= 4);
        assert_eq!(run(client.get(ENERGY)), Err(Error::Malformed("an HDLC frame fails its check")));
    }
}

#[test]
fn segments_and_general_blocks_are_joined_and_a_gap_drops_the_message() {
    let in_blocks = Manner { general_blocks: true, ..Manner::default() };
    let in_segments = Manner { max_pdu: 30_000, ..Manner::default() };
    for (framing, manner) in [
        (Framing::Wrapper, in_blocks),
        (Framing::Hdlc, in_blocks),
        (Framing::Hdlc, in_segments),
        (Framing::Wrapper, Manner::default()),
    ] {
        let mut client = associated(framing, OPEN, manner);
        client.line.wire.meter.values.insert(ENERGY, long_value());
        assert_eq!(run(client.get(ENERGY)), Ok(long_value()));
        // The second piece is the first again.
        let (mut first, mut count) = (Vec::new(), 0);
        client.line.wire.to_client = Box::new(move |frame| {
            count += 1;
            match count {
                2 => first = frame.clone(),
                3 => *frame = first.clone(),
                _ => {}
            }
        });
        assert_eq!(run(client.get(ENERGY)), Err(Error::Gap));
    }
}

#[test]
fn a_refusal_without_user_information_is_a_refusal() {
    let mut client = client(Framing::Wrapper, CIPHERED, Manner::default());
    client.line.wire.to_client = Box::new(|it| {
        *it = wrapped(1, &bytes("6117A109060760857405080101A203020101A305A10302010D"))
    });
    assert_eq!(
        run(client.associate(login(CIPHERED))),
        Err(Error::Refused(Refusal::AUTHENTICATION_FAILED))
    );
}

#[test]
fn an_answer_may_come_in_either_envelope() {
    for (general_envelope, tag) in [(false, 0xcc), (true, 0xdb)] {
        let mut client = associated(
            Framing::Wrapper,
            CIPHERED,
            Manner { general_envelope, ..Manner::default() },
        );
        client.line.wire.to_client = Box::new(move |frame| assert_eq!(frame[8], tag));
        assert_eq!(run(client.get(ENERGY)), Ok(Data::U32(1234)));
    }
}

#[test]
fn the_time_of_a_push_starts_in_any_of_three_ways() {
    let stamp = "07E8060F0614172D00FF8880";
    for (start, wanted) in [
        ("00".into(), None),
        (format!("0C {stamp}"), Some(time(stamp))),
        (format!("09 0C {stamp}"), Some(time(stamp))),
    ] {
        let push = Push::decode(&bytes(&format!("0F 00000001 {start} 11 2A")));
        assert_eq!(push, Ok(Push { time: wanted, of: None, value: Data::U8(42) }));
    }
    let event = Push::decode(&bytes("C2 00 0003 0100010800FF 02 11 2A")).unwrap();
    assert_eq!((event.of, event.value), (Some(ENERGY), Data::U8(42)));
}

#[test]
fn after_a_garbled_list_the_items_are_read_singly() {
    let mut client =
        associated(Framing::Wrapper, CIPHERED, Manner { garbles_lists: true, ..Manner::default() });
    assert_eq!(
        run(client.get_all(&[CLOCK, ENERGY])),
        Ok(vec![Ok(Data::U8(7)), Ok(Data::U32(1234))])
    );
    assert!(!client.uses_lists);
}

#[test]
fn a_float_is_its_shortest_decimal() {
    let decimals = [
        Data::F32(0.1),
        Data::F64(-1234.5),
        Data::F32(2e9),
        Data::F32(f32::NAN),
        Data::U64(u64::MAX),
    ]
    .map(|it| it.decimal());
    assert_eq!(
        decimals,
        [Some((1, -1)), Some((-12345, -1)), Some((2, 9)), None, Some((u64::MAX.into(), 0))]
    );
}
