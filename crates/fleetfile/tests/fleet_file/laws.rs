//! What holds for any fleet and any input.

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use smms_fleetfile::read_nmi_list;
use smms_model::RegistryChange;

use crate::{Fleet, HEADER, sample};

/// Rows for some of twenty meters at some of ten NMIs, so that a second file changes the first.
fn any_file() -> impl Strategy<Value = String> {
    let kind = "(1ph|1ph-2el|3ph),(contactor )?(relay[123])?,@,|3ph-ct(-contactor)?,,@,[1-8]00/5";
    let middle = "([pP][0-3])?,(urban|rural|),(5|15|30|),(E[12]( B1)?)?";
    let meter = (0..10_usize, kind, middle, "([gG][0-4] ){0,3}", "(20[0-2][0-9]-0[1-9]-1[0-9])?");
    let site = "(yes|no|),(VB[A-C]S)?(,(R[A-B])?){5}";
    (vec(proptest::option::of(meter), 20), vec(site, 10)).prop_map(|(meters, sites)| {
        let rows = meters.into_iter().enumerate().filter_map(|(serial, meter)| {
            let (nmi, kind, middle, groups, date) = meter?;
            let (spec, site) = (kind.replace('@', &middle), &sites[nmi]);
            Some(format!("610200000{nmi},,{serial:04},{spec},{groups},{site},{date}\n"))
        });
        format!("{HEADER}{}", rows.collect::<String>())
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_repeat_or_an_export_changes_nothing(first in any_file(), second in any_file()) {
        let mut fleet = Fleet::from(first);
        fleet.import(&second);
        for again in [second, fleet.export()] {
            let plan = fleet.import(again);
            prop_assert_eq!((plan.change, plan.updated.len()), (RegistryChange::default(), 0));
        }
    }

    #[test]
    fn mangled_input_never_panics(
        edits in vec((any::<Index>(), 0..4_usize, "[\",;\t\r\n='/: .0-9Eé–\u{feff}]{0,3}", any::<u8>()), 1..8)
    ) {
        let fleet = Fleet::from(sample());
        let mut file = sample().into_bytes();
        for (at, cut, text, byte) in edits {
            let at = at.index(file.len() - cut);
            file.splice(at..at + cut, if text.is_empty() { vec![byte] } else { text.into_bytes() });
            let _ = read_nmi_list(&file[at..]);
            if let Err(error) = fleet.plan(&file) {
                prop_assert_eq!(error.to_string().lines().count(), error.count);
            }
        }
    }

    #[test]
    fn no_cell_causes_a_panic(column in 0..19_usize, cell in "([0-9]{1,9}|[-/:., TE+Zé–]|Mar){0,8}") {
        let mut cells = vec!["6102000001", "", "M1"];
        cells.resize(19, "");
        cells[column] = &cell;
        let _ = Fleet::default().plan(HEADER.replace(',', ";") + &cells.join(";"));
        let _ = read_nmi_list(cell.as_bytes());
    }
}
