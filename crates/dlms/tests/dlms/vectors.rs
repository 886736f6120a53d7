//! The standard's ciphering examples, and RFC 3394's.

use smms_dlms::{Error, Protection};

use crate::{bench::*, bytes};

const COUNTER: u32 = 0x0123_4567;
const GET: &str = "C0010000080000010000FF0200";

#[track_caller]
fn both_ways(how: Protection, plain: &str, sealed: &str) {
    assert_eq!(cipher().seal(how, (METER, COUNTER), false, &bytes(plain)), bytes(sealed));
    assert_eq!(cipher().open(how, METER, &bytes(sealed)), Ok((COUNTER, bytes(plain))));
}

#[test]
fn a_get_under_each_protection() {
    both_ways(
        Protection::Both,
        GET,
        "C8 1E 30 01234567 411312FF935A47566827C467BC 7D825C3BE4A77C3FCC056B6B",
    );
    both_ways(
        Protection::Authenticated,
        GET,
        "C8 1E 10 01234567 C0010000080000010000FF0200 06725D910F9221D263877516",
    );
    both_ways(Protection::Encrypted, GET, "C8 12 20 01234567 411312FF935A47566827C467BC");
}

#[test]
fn an_initiate_request_and_its_response() {
    both_ways(
        Protection::Both,
        "01011000112233445566778899AABBCCDDEEFF0000065F1F0400007E1F04B0",
        "21 30 30 01234567 801302FF8A7874133D414CED25B42534D28DB0047720606B175BD52211BE68 41DB204D39EE6FDB8E356855",
    );
    both_ways(
        Protection::Both,
        "0800065F1F0400007C1F04000007",
        "28 1F 30 01234567 891214A0845E475714383F65BC19 745CA235906525E4F3E1C893",
    );
}

#[test]
fn the_answers_to_both_challenges() {
    assert_eq!(
        cipher().answer((CLIENT, 1), &bytes("503677524A323146")),
        bytes("10 00000001 1A52FE7DD3E72748973C1E28")
    );
    assert_eq!(
        cipher().answer((METER, COUNTER), &bytes("4B35366956616759")),
        bytes("10 01234567 FE1466AFB3DBCD4F9389E2B7")
    );
}

#[test]
fn a_wrapped_key() {
    let (master, new) =
        (key("000102030405060708090A0B0C0D0E0F"), key("00112233445566778899AABBCCDDEEFF"));
    let wrapped = bytes("1FA68B0A8112B447AEF34BD8FB5A7B829D3E862371D2CFE5");
    assert_eq!(master.wrap(&new)[..], wrapped);
    assert_eq!((master.unwrapped(&wrapped), new.unwrapped(&wrapped)), (Some(new), None));
    assert_eq!(format!("{master:?}"), "Key");
}

#[test]
fn no_changed_bit_and_no_lesser_protection_gets_through() {
    for (how, general) in
        [(Protection::Both, false), (Protection::Both, true), (Protection::Authenticated, false)]
    {
        let sealed = cipher().seal(how, (METER, COUNTER), general, &bytes(GET));
        for bit in 0..sealed.len() * 8 {
            let mut changed = sealed.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(cipher().open(how, METER, &changed).is_err(), "bit {bit}");
        }
        assert_eq!(cipher().open(how, CLIENT, &sealed), Err(Error::Unverified));
    }
    let untagged = cipher().seal(Protection::Encrypted, (METER, COUNTER), false, &bytes(GET));
    assert_eq!(cipher().open(Protection::Both, METER, &untagged), Err(Error::Unprotected));
}
