//! What meters gave is stored, and stored once.

use std::collections::{BTreeMap, BTreeSet};

use super::{history::History, trouble::METERS};
use crate::scene::*;

pub(super) fn each_event_is_stored_once(history: &History) {
    let events = history.scene.events();
    for meter in (0..METERS).map(MeterId).filter(|it| history.meter(*it).removed.is_none()) {
        let entries = history.answers(meter).flat_map(|(_, answer)| &answer.entries);
        let logged = BTreeMap::from_iter(entries.map(|it| ((it.log, it.position), it.occurrence)));
        let logged = logged.into_iter().map(|((log, _), occurrence)| (log, occurrence));
        let stored = events.iter().filter(|it| it.meter == meter).map(|it| (it.log, it.occurrence));
        let mut stored = Vec::from_iter(stored);
        stored.sort_by_key(|(log, _)| *log);
        assert_eq!(stored, Vec::from_iter(logged), "promise 1: the events of {meter}");
    }
}

pub(super) fn each_day_is_stored_once(history: &History) {
    let first_sites = (0..METERS).map(nmi);
    let last_sites = (0..METERS).map(|meter| history.scene.find(meter).unwrap().nmi);
    let sites = BTreeSet::from_iter(first_sites.chain(last_sites));
    let stored = Vec::from_iter(sites.into_iter().flat_map(|site| history.scene.days(site)));
    for (&(id, day), held) in &history.held {
        let meter = history.meter(id);
        let versions =
            stored.iter().map(|it| &it.data).filter(|it| (it.meter, it.day) == (id, day));
        // A special read may come before the whole day, but never after it: of one channel, or from
        // a meter whose slow clock has not reached midnight.
        let is_part =
            |it: &ChannelDay| !it.is_complete() && held.iter().all(ChannelDay::is_complete);
        let versions = versions
            .skip_while(|it| it.channels.len() < held.len() || it.channels.iter().any(is_part));
        let versions = Vec::from_iter(versions.map(|it| it.channels.clone()));
        let scale = |it: &ChannelDay| it.clone().multiplied(meter.facts.now().spec.multiplier());
        let want = Vec::from_iter(held.iter().map(|it| scale(it).unwrap()));
        let count = versions.len();
        let same = |stored: &Vec<ChannelDay>| {
            stored.len() == want.len() && stored.iter().zip(&want).all(|(a, b)| a.same_values(b))
        };
        let excused = count == 0 && meter.removed.is_some();
        assert!(excused || count == 1, "promise 1: {count} versions of {day} at {id}");
        assert!(versions.iter().all(same), "promise 8: the values of {day} at {id}");
    }
}

/// The meters start up to 15 s out. One that was found 10 s out has been set, and no other.
pub(super) fn clocks_are_measured_and_set(history: &History) {
    let is_out = |answer: &Answer| answer.clock_offset_ms.abs() >= 10_000;
    for meter in (0..METERS).map(MeterId).filter(|it| history.meter(*it).removed.is_none()) {
        let answers = Vec::from_iter(history.answers(meter));
        let is_set = |it: &Dispatch| it.order.ticket.purpose == Purpose::SetClock;
        let first_set = answers.iter().position(|it| is_set(it.0));
        let first_out = answers.iter().position(|it| is_out(it.1));
        assert!(
            first_set.is_none() || first_out.is_some() && first_out < first_set,
            "promise 12: {meter} was set for nothing"
        );
        assert!(answers.last().is_none_or(|it| !is_out(it.1)), "promise 12: {meter} is still out");
    }
}
