//! The small records, each under a key that names what it is about.

use smms_model::{Record, RecordWrite};

use crate::{Result, key, transaction::Transaction};

pub(crate) fn write(transaction: &mut Transaction<'_>, writes: &[RecordWrite]) -> Result<()> {
    for write in writes {
        match write {
            RecordWrite::Put(record) => transaction.put(key_of(record), record)?,
            RecordWrite::Delete(record) => transaction.delete(key_of(record)),
        }
    }
    Ok(())
}

pub(crate) fn key_of(record: &Record) -> Vec<u8> {
    let name = match record {
        Record::Rule(rule) => format!("rule {}", rule.id),
        Record::Signer(signer) => format!("signer {}", signer.name),
        Record::Credential(issued) => format!("credential {}", issued.id),
        Record::Image(image, _) => format!("image {} {}", image.component, image.version),
        Record::Campaign(campaign) => format!("campaign {}", campaign.command),
        Record::Standing(settings) => format!("standing {}", settings.command),
        Record::NmiBlock(block) => format!("block {}", block.range.first()),
        Record::Repeats(it) => format!("repeats {} {}", it.key, it.since.as_millis()),
        Record::Contract(_) => "contract".to_owned(),
        Record::Planned(planned) => format!("planned {}", planned.id),
        Record::Safeguards(_) => "safeguards".to_owned(),
        Record::Opening(opening) => format!("opening {}", opening.command),
        Record::EmergencyGroup(it) => format!("emergency {} {}", it.group, it.by.key_space()),
        Record::Stop(_) => "stop".to_owned(),
        Record::Override(command) => format!("override {}", command.id),
        Record::Stranger(stranger) => format!("stranger {}", stranger.serial),
        Record::Profile(share, id, _) => format!("profile {share} {id}"),
        Record::Milestones(_) => "milestones".to_owned(),
        Record::DayBook(day, _) => format!("book {day}"),
        Record::Schedule(schedule) => format!("schedule {}", schedule.id),
        Record::Runs(schedule, _) => format!("runs {schedule}"),
        Record::Subscription(subscription) => format!("subscription {}", subscription.id),
        Record::Rotation(rotation) => format!("rotation {}", rotation.id),
        Record::Model(it) => format!("model {}", it.model.name),
        Record::Counters(_) => "counters".to_owned(),
        Record::TimeDoubt(_) => "time doubt".to_owned(),
        Record::Restored(_) => "restored".to_owned(),
        Record::KeysSwept(_) => "keys swept".to_owned(),
    };
    // The zero keeps one key from starting another, which the parts of a long value need.
    [key::RECORDS, name.as_bytes(), &[0]].concat()
}
