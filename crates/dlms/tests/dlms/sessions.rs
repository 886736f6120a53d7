//! Associations and services, over both framings.

use std::sync::{Arc, Mutex};

use smms_dlms::*;

use crate::{bench::*, bytes};

#[test]
fn every_service_works_in_every_kind_of_session() {
    let kinds = [
        OPEN,
        PASSWORD,
        CIPHERED,
        Admission { protection: Protection::None, ..CIPHERED },
        Admission { protection: Protection::Authenticated, ..CIPHERED },
        Admission { protection: Protection::Encrypted, ..PASSWORD },
    ];
    for framing in [Framing::Wrapper, Framing::Hdlc] {
        for (admission, max_pdu) in kinds.into_iter().flat_map(|it| [(it, 200), (it, 4000)]) {
            let mut client =
                associated(framing, admission, Manner { max_pdu, ..Manner::default() });
            let absent = Member { index: 9, ..CLOCK };
            assert_eq!(run(client.get(absent)), Err(Error::Denied(Denial::NO_OBJECT)));
            for value in [Data::I8(-1), long_value()] {
                run(client.set(CLOCK, value.clone())).unwrap();
                assert_eq!(run(client.get(CLOCK)).unwrap(), value);
                assert_eq!(run(client.action(CLOCK, value.clone())).unwrap(), value);
                let both = [(CLOCK, Data::Bool(true)), (ENERGY, value.clone())];
                assert_eq!(run(client.set_all(&both)).unwrap(), [Ok(Data::Null), Ok(Data::Null)]);
                assert_eq!(run(client.action_all(&both)).unwrap(), both.clone().map(|it| Ok(it.1)));
                let all = run(client.get_all(&[CLOCK, absent, ENERGY])).unwrap();
                assert_eq!(all, [Ok(Data::Bool(true)), Err(Denial::NO_OBJECT), Ok(value)]);
            }
            let selection = profile::by_range(CLOCK, DateTime::NONE, DateTime::NONE);
            assert_eq!(
                run(client.get(Target { member: CLOCK, selection: Some(selection.clone()) })),
                Ok(selection.1)
            );
            assert!(client.uses_lists);
            run(client.release()).unwrap();
            assert_eq!(run(client.get(CLOCK)), Err(Error::Closed));
        }
    }
}

#[test]
fn a_meter_on_a_bus_ignores_what_is_for_another() {
    for (physical, outcome) in [(17, Ok(())), (0x7f, Ok(())), (18, Err(Error::Silent))] {
        let mut client = client(Framing::Hdlc, OPEN, Manner::default());
        client.line.meter.physical = Some(physical);
        assert_eq!(run(client.associate(login(OPEN))), outcome, "{physical}");
    }
}

#[test]
fn a_wrong_password_or_key_is_a_refusal() {
    let failed = Err(Error::Refused(Refusal::AUTHENTICATION_FAILED));
    let wrong_key = Some((Cipher::new(&Key([1; 16]), &Key([2; 16])), CLIENT));
    for admission in [PASSWORD, CIPHERED, Admission { protection: Protection::None, ..CIPHERED }] {
        let mut client = client(Framing::Wrapper, admission, Manner::default());
        let wrong =
            Login { secret: b"guessing".into(), cipher: wrong_key.clone(), ..login(admission) };
        assert_eq!(run(client.associate(wrong)), failed);
        assert_eq!((client.association(), run(client.get(ENERGY))), (None, Err(Error::Closed)));
    }
}

#[test]
fn a_meter_that_cannot_answer_the_challenge_is_not_trusted() {
    let admission = Admission { protection: Protection::None, ..CIPHERED };
    let mut client = client(Framing::Wrapper, admission, Manner::default());
    client.line.wire.to_client = Box::new(|frame| {
        if frame[8] == 0xc7 {
            *frame.last_mut().unwrap() ^= 1;
        }
    });
    assert_eq!(run(client.associate(login(admission))), Err(Error::Unverified));
}

#[test]
fn a_replayed_or_unprotected_answer_is_not_believed() {
    let mut client = associated(Framing::Wrapper, CIPHERED, Manner::default());
    let first = Arc::new(Mutex::new(None));
    client.line.wire.to_client =
        Box::new(move |frame| *frame = first.lock().unwrap().get_or_insert(frame.clone()).clone());
    assert_eq!(run(client.get(ENERGY)), Ok(Data::U32(1234)));
    assert_eq!(run(client.get(ENERGY)), Err(Error::Replayed));
    client.line.wire.to_client = Box::new(|frame| *frame = wrapped(1, &bytes("C4 01 C4 00 11 01")));
    assert_eq!(run(client.get(ENERGY)), Err(Error::Unprotected));
}

#[test]
fn a_meter_hangs_up_at_a_counter_that_it_has_seen() {
    let mut client = associated(Framing::Wrapper, CIPHERED, Manner::default());
    client.line.wire.counter -= 1;
    assert_eq!(run(client.set(ENERGY, Data::Null)), Err(Error::Closed));
    assert_eq!(client.line.wire.meter.values[&ENERGY], Data::U32(1234));
}

#[test]
fn a_push_in_the_middle_of_an_answer_is_kept() {
    let push = Push { time: None, of: None, value: Data::U8(3) }.encode(1);
    let sealed = cipher().seal(Protection::Both, (METER, 900), true, &push);
    for framing in [Framing::Wrapper, Framing::Hdlc] {
        for (to, message) in [(1, &push), (1, &sealed), (102, &sealed)] {
            let (mut client, mut frame) =
                (associated(framing, CIPHERED, Manner::default()), Vec::new());
            Server::new(framing, Manner::default()).push(to, message, &mut frame);
            client.line.wire.arriving.extend(frame);
            assert_eq!(run(client.get(ENERGY)), Ok(Data::U32(1234)));
            assert_eq!(
                [client.line.take_push(), client.line.take_push()],
                [Some(message.clone()), None]
            );
        }
    }
}

#[test]
fn a_trace_decodes_each_frame_and_shows_no_secret() {
    let mut client = associated(Framing::Hdlc, PASSWORD, Manner::default());
    run(client.set(CLOCK, Data::Text(b"sesame12".into()))).unwrap();
    run(client.get(ENERGY)).unwrap();
    let trace = client.line.wire.trace.join("\n");
    for line in [
        "HDLC SNRM from 1 to 1",
        "association request, context 1, mechanism 1",
        "-> get 1.0.1.8.0.255 (class 3) #2",
        "<- get response: 1234",
    ] {
        assert!(trace.contains(line), "{line} in {trace}");
    }
    assert!(!trace.contains("sesame") && !trace.contains("736573"), "{trace}");
}
