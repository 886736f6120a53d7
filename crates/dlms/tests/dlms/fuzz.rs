//! No input makes either end panic or run on. `SMMS_FUZZ_CASES` sets how many are tried.

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use smms_dlms::{profile::Layout, *};

use crate::{bench::*, bytes};

fn config() -> ProptestConfig {
    let cases = std::env::var("SMMS_FUZZ_CASES").map_or(600, |it| it.parse().unwrap());
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(8),
        failure_persistence: None,
        ..Default::default()
    }
}

fn any_data() -> impl Strategy<Value = Data> {
    let text = || vec(any::<u8>(), 0..200);
    let simple = prop_oneof![
        prop_oneof![Just(Data::Null), Just(Data::DontCare), any::<bool>().prop_map(Data::Bool)],
        text().prop_map(|it| Data::Bits {
            count: (it.len() as u32 * 8).saturating_sub(3),
            bytes: it.into()
        }),
        prop_oneof![
            text().prop_map(Data::Octets),
            text().prop_map(Data::Text),
            text().prop_map(Data::Utf8)
        ],
        prop_oneof![
            any::<i8>().prop_map(Data::I8),
            any::<i16>().prop_map(Data::I16),
            any::<i32>().prop_map(Data::I32),
            any::<i64>().prop_map(Data::I64)
        ],
        prop_oneof![
            any::<u8>().prop_map(Data::U8),
            any::<u16>().prop_map(Data::U16),
            any::<u32>().prop_map(Data::U32),
            any::<u64>().prop_map(Data::U64)
        ],
        prop_oneof![
            any::<u8>().prop_map(Data::Enum),
            any::<u8>().prop_map(Data::Bcd),
            any::<i32>().prop_map(|it| Data::Delta(it.into()))
        ],
        prop_oneof![any::<f32>().prop_map(Data::F32), any::<f64>().prop_map(Data::F64)],
        prop_oneof![
            any::<[u8; 12]>().prop_map(|it| Data::DateTime(DateTime(it))),
            any::<[u8; 5]>().prop_map(Data::Date),
            any::<[u8; 4]>().prop_map(Data::Time)
        ],
    ];
    simple.prop_recursive(4, 40, 6, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..6).prop_map(Data::Array),
            vec(inner, 0..6).prop_map(Data::Structure)
        ]
    })
}

/// Where, how, and with what byte.
type Damage = Vec<(usize, u8, u8)>;

fn any_damage() -> impl Strategy<Value = Damage> {
    let telling =
        prop::sample::select(vec![0, 1, 2, 0x13, 0x7e, 0x7f, 0x80, 0x81, 0x84, 0xdb, 0xe0, 0xff]);
    vec(
        (prop_oneof![0..24_usize, any::<usize>()], 0..4_u8, prop_oneof![any::<u8>(), telling]),
        1..4,
    )
}

fn spoil(bytes: &mut Vec<u8>, damage: &Damage) {
    for &(place, how, byte) in damage {
        match (how, place.checked_rem(bytes.len())) {
            (0, Some(at)) => _ = bytes.remove(at),
            (1, Some(at)) => bytes.insert(at, byte),
            (_, Some(at)) => bytes[at] = byte,
            _ => {}
        }
    }
}

/// Damages what a frame carries, and mends the frame, so that the damage gets past its checks.
fn spoil_within(frame: &mut Vec<u8>, framing: Framing, damage: &Damage) {
    if frame.len() < 9 {
        return;
    }
    if framing == Framing::Wrapper {
        let mut message = frame.split_off(8);
        spoil(&mut message, damage);
        frame.splice(6.., (message.len() as u16).to_be_bytes().into_iter().chain(message));
        return;
    }
    let check = |it: &mut Vec<u8>| {
        it.extend(crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC).checksum(&it[1..]).to_le_bytes())
    };
    let mut rest = [&frame[5..6], frame.get(8..frame.len() - 3).unwrap_or_default()].concat();
    spoil(&mut rest, damage);
    let information = rest.split_off(rest.len().min(1));
    let format = u16::from(frame[1] & 0xf8) << 8 | (information.len() as u16 + 9) & 0x7ff;
    *frame = [&[0x7e], &format.to_be_bytes()[..], &frame[3..5], &rest].concat();
    check(frame);
    frame.extend(information);
    check(frame);
    frame.push(0x7e);
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_value_reads_back_the_same(value in any_data()) {
        prop_assert_eq!(Data::decode(&value.encode()), Ok(value));
    }

    #[test]
    fn a_time_reads_back_the_same(hundredths in 0..900_000_000_000_i64, deviation in prop::option::of(-840..=840_i16), reversed: bool) {
        let zone = Zone { reversed, ..Zone::AEST };
        prop_assert_eq!(DateTime::new(hundredths * 10, deviation, zone).millis(zone), Some(hundredths * 10));
    }

    #[test]
    fn what_is_read_of_a_damaged_value_can_be_shown_and_written(value in any_data(), damage in any_damage()) {
        let mut push = Push { time: Some(DateTime::NONE), of: None, value }.encode(1);
        spoil(&mut push, &damage);
        if let Ok(Push { value, .. }) = Push::decode(&push) {
            prop_assert!(!value.to_string().contains(char::is_control));
            prop_assert_eq!(Data::decode(&value.encode()).unwrap().encode(), value.encode());
            let _ = (value.decimal(), profile::columns(&value));
            let _ = Layout { columns: &[CLOCK, ENERGY], period: u32::MAX, zone: Zone::AEST, null_repeats: true }.rows(value);
        }
    }

    #[test]
    fn a_damaged_session_ends_and_a_ciphered_one_gives_no_wrong_value(
        (hdlc, to_meter, within, general_blocks) in any::<(bool, bool, bool, bool)>(),
        admission in prop::sample::select(vec![OPEN, PASSWORD, CIPHERED]),
        mut frames_before in 0..16_i32,
        damage in any_damage(),
    ) {
        let framing = if hdlc { Framing::Hdlc } else { Framing::Wrapper };
        let mut client = client(framing, admission, Manner { max_pdu: 200, general_blocks, ..Manner::default() });
        let wire = &mut client.line.wire;
        *(if to_meter { &mut wire.to_meter } else { &mut wire.to_client }) = Box::new(move |frame| {
            frames_before -= 1;
            match frames_before {
                -1 if within => spoil_within(frame, framing, &damage),
                -1 => spoil(frame, &damage),
                _ => {}
            }
        });
        let value = Data::Array((0..60).map(Data::U32).collect());
        let got = run(async {
            client.associate(login(admission)).await?;
            client.set_all(&[(CLOCK, Data::Null), (ENERGY, value.clone())]).await?;
            client.action(CLOCK, value.clone()).await?;
            client.get_all(&[CLOCK, ENERGY]).await?;
            client.get(ENERGY).await
        });
        prop_assert!(admission != CIPHERED || got.is_err() || got == Ok(value));
    }
}

#[test]
fn lengths_and_nesting_have_limits() {
    let nested = [[1, 1].repeat(10_000), vec![0]].concat();
    assert_eq!(Data::decode(&nested), Err(Error::TooLarge("values are nested too deeply")));
    for endless in ["13 00 01 00", "13 01 FFFF 01 FFFF 00 01 00"] {
        assert_eq!(
            Data::decode(&bytes(endless)),
            Err(Error::TooLarge("there are too many values"))
        );
    }
    for boastful in ["01 84 FFFFFFFF 00", "09 84 FFFFFFFF 00", "04 84 FFFFFFFF 00"] {
        assert_eq!(Data::decode(&bytes(boastful)), Err(Error::Malformed("it is cut short")));
    }
    let mut client =
        associated(Framing::Wrapper, OPEN, Manner { max_pdu: 30_000, ..Manner::default() });
    client.line.wire.meter.values.insert(ENERGY, Data::Octets(vec![0; MAX_MESSAGE_BYTES]));
    assert_eq!(run(client.get(ENERGY)), Err(Error::TooLarge("a message is too long")));
}
