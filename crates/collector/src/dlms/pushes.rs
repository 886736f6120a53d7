//! What a meter's push means, if it can be believed.

use smms_dlms::{Data, Error, Protection, Push, Title};
use smms_model::{
    Log, LogEntry, Occurrence, Serial, Signal, Span, Timestamp, Trouble, link::NoticeKind,
};

use super::{
    Profile,
    caller::{Kept, Known},
    fault::{Fault, Result},
    profile::Field,
    session::cipher,
};

fn field<'a>(push: &'a Push, profile: &Profile, wanted: Field) -> Option<&'a Data> {
    let values = push.value.items().unwrap_or(std::slice::from_ref(&push.value));
    let fields = &profile.push.as_ref()?.fields;
    values.get(fields.iter().position(|it| *it == wanted)?).filter(|_| values.len() == fields.len())
}

/// Whom a push in the clear says it is from.
pub(super) fn serial(message: &[u8], profile: &Profile) -> Option<Serial> {
    profile.serial_in(field(&Push::decode(message).ok()?, profile, Field::Serial)?)
}

/// A ciphered model's push must be ciphered too, and newer than the last.
fn open(message: &[u8], profile: &Profile, kept: &mut Kept) -> Result<Push> {
    let least = profile.connection.protection;
    if least == Protection::None && Title::claimed_by(message).is_none() {
        return Ok(Push::decode(message)?);
    }
    let loan = &kept
        .keys
        .as_ref()
        .ok_or(Fault::Trouble(Trouble::NoKeys, "Its keys are not to be had.".into()))?
        .1;
    let title = Title::claimed_by(message).or(kept.title).ok_or(Error::Unprotected)?;
    let mut opened = cipher(&loan.held)?.open(least, title, message);
    if let (Err(_), Some((_, next))) = (&opened, &loan.next) {
        opened = cipher(next)?.open(least, title, message);
    }
    let (counter, plain) = opened?;
    let push = Push::decode(&plain)?;
    if Some(counter) <= kept.pushed {
        return Err(Error::Replayed.into());
    }
    kept.pushed = Some(counter);
    Ok(push)
}

/// The events that it names. The logs are then read, unless the meter has lost its supply.
pub(super) fn notices(
    message: &[u8],
    known: &Known,
    kept: &mut Kept,
    now: Timestamp,
) -> Result<Vec<NoticeKind>> {
    let profile = &*known.profile;
    let push = open(message, profile, kept)?;
    let field = |wanted| field(&push, profile, wanted);
    if let Some(given) = field(Field::Serial) {
        profile.check_identity(given, known.listed.serial)?;
    }
    let time = field(Field::Time)
        .and_then(Data::date_time)
        .or(push.time)
        .and_then(|it| it.millis(profile.zone()));
    let time = time.unwrap_or((now + Span::millis(kept.offset_ms.into())).as_millis());
    let coded = field(Field::Code).and_then(Data::integer::<u32>).and_then(|code| {
        profile
            .logs
            .iter()
            .find_map(|log| log.codes.get(&super::spelling::Text(code)))?
            .occurrence(code)
    });
    let raised = field(Field::Alarms).and_then(Data::integer::<u64>).unwrap_or(0);
    let alarms =
        profile.push.iter().flat_map(|it| &it.alarms).filter(|(bit, _)| raised >> bit.0 & 1 == 1);
    let occurrences = Vec::from_iter(
        coded.into_iter().chain(alarms.filter_map(|(bit, it)| it.occurrence(bit.0.into()))),
    );
    let is_off = occurrences.contains(&Occurrence::Signal(Signal::SupplyLost));
    let event = |occurrence: Occurrence| {
        let (log, meter_time) = (
            occurrence.kind().log().unwrap_or(Log::QualityOfSupply),
            Timestamp::from_millis(time - time % 1000),
        );
        NoticeKind::Event(LogEntry { log, position: LogEntry::UNPLACED, meter_time, occurrence })
    };
    Ok(occurrences
        .into_iter()
        .map(event)
        .chain((!is_off).then_some(NoticeKind::LogFilling(Log::QualityOfSupply)))
        .collect())
}
