//! Meters that dial in: finding out who each says it is.

use std::{net::IpAddr, sync::Arc, time::Duration};

use smms_dlms::{Client, Framing, Line, Station, Title};
use smms_model::{
    Serial, Versions,
    link::{Notice, NoticeKind},
};
use tokio::{
    net::TcpListener,
    sync::Semaphore,
    time::{sleep, timeout},
};
use tracing::{debug, warn};

use super::{
    Profile,
    caller::{Job, MeterLine},
    driver::Shared,
    lock, pushes,
    session::ask_publicly,
    socket::Socket,
};

/// Lines that have not yet said who they are. More wait in the listener's backlog.
const MAX_UNKNOWN: usize = 2000;
/// A meter that calls to push does so at once.
const FIRST_WORD: Duration = Duration::from_millis(300);
/// Between looks at a listener that cannot yet be served.
const PAUSE: Duration = Duration::from_millis(200);

pub(super) async fn listen(shared: Arc<Shared>, listener: TcpListener, framing: Framing) {
    let (unknown, mut has_warned) = (Arc::new(Semaphore::new(MAX_UNKNOWN)), false);
    while let Ok(permit) = Arc::clone(&unknown).acquire_owned().await {
        // Until a meter could be placed, it is better off in the backlog.
        while lock(&shared.fleet).points().next().is_none() {
            sleep(PAUSE).await;
        }
        let (stream, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(cause) => {
                if !std::mem::replace(&mut has_warned, true) {
                    warn!("Cannot take a meter's call: {cause}.");
                }
                sleep(PAUSE).await;
                continue;
            }
        };
        let (shared, patience) = (Arc::clone(&shared), shared.config.answer_time());
        let socket = Socket::new(stream, patience, Arc::clone(&shared.line));
        let client = Box::new(Client::new(Line::new(socket, framing, Station::logical(1))));
        tokio::spawn(async move {
            _ = timeout(2 * patience, identify(&shared, client, from.ip())).await;
            drop(permit);
        });
    }
}

async fn identify(shared: &Arc<Shared>, mut client: MeterLine, from: IpAddr) {
    let profiles = {
        let fleet = lock(&shared.fleet);
        let mut named = Vec::from_iter(
            fleet.profiles.iter().filter_map(|(name, it)| Some((name, it.1.clone()?))),
        );
        // The operator's own models first, since they say how to read its meters' serials.
        named.sort_by_key(|it| (it.0.as_str() == smms_model::MeterModel::GENERIC, it.0));
        Vec::from_iter(named.into_iter().map(|it| it.1))
    };
    _ = timeout(FIRST_WORD, client.line.listen()).await;
    let mut unplaced = place_pushes(shared, &mut client, &profiles, from);
    let mut stranger = None;
    for profile in &profiles {
        client.line.meter = Station {
            wide: profile.quirks.wide_address,
            ..Station::logical(profile.connection.logical_device)
        };
        let told = ask_publicly(&mut client, profile).await;
        unplaced.extend(place_pushes(shared, &mut client, &profiles, from));
        let Ok((serial, counter)) = told else { break };
        let Some(serial) = serial.and_then(|it| profile.serial_in(&it)) else { continue };
        let own = lock(&shared.fleet).meters.contains_key(&serial).then_some(serial);
        let Some(serial) = own else {
            stranger.get_or_insert(serial);
            continue;
        };
        if !unplaced.is_empty() {
            shared.hand(serial, Job::Pushes(unplaced));
        }
        if shared.has_spare_lines() {
            shared.hand(serial, Job::Line(client, counter));
        }
        return;
    }
    match stranger {
        Some(serial) => report_stranger(shared, serial),
        None => debug!(%from, "A call came from nothing that would say who it is."),
    }
}

/// Hands each push to the meter that it seems to be from, and gives back the rest.
fn place_pushes(
    shared: &Arc<Shared>,
    client: &mut MeterLine,
    profiles: &[Arc<Profile>],
    from: IpAddr,
) -> Vec<Vec<u8>> {
    let is_unplaced = |message: &Vec<u8>| {
        let fleet = lock(&shared.fleet);
        let by_title =
            Title::claimed_by(message).and_then(|title| fleet.titles.get(&title)).copied();
        let by_serial = || {
            profiles
                .iter()
                .filter_map(|it| pushes::serial(message, it))
                .find(|it| fleet.meters.contains_key(it))
        };
        let by_address = || {
            let host = from.to_canonical().to_string();
            let mut there = fleet.addresses.iter().filter(|it| it.1.host == host);
            there.next().filter(|_| there.next().is_none()).map(|it| *it.0)
        };
        let serial = by_title.or_else(by_serial).or_else(by_address);
        drop(fleet);
        !serial.is_some_and(|serial| shared.hand(serial, Job::Pushes(vec![message.clone()])))
    };
    std::iter::from_fn(|| client.line.take_push()).filter(is_unplaced).collect()
}

/// The node lists it until it is registered.
fn report_stranger(shared: &Shared, serial: Serial) {
    let fleet = lock(&shared.fleet);
    let served = fleet.points().filter(|point| fleet.serves(&shared.config, point));
    let named = shared.config.dial_in.point.as_ref();
    let point = served
        .filter(|it| named.is_none_or(|named| named.as_str().eq_ignore_ascii_case(it.as_str())))
        .min();
    if let Some(point) = point.cloned() {
        let kind = NoticeKind::Installed(Versions::default());
        shared.notice(
            point,
            Notice { serial, meter_time: shared.clock.now(), clock_offset_ms: 0, kind, repeats: 0 },
        );
    }
}
