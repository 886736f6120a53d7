//! The small records: one place puts each in memory, whether it is new or was stored.

use std::sync::Arc;

use smms_model::{Record, RecordWrite, Timestamp};

use crate::Headend;

impl Headend {
    pub(crate) fn put_record(&mut self, record: Record) {
        self.unsealed.records.push(RecordWrite::Put(record.clone()));
        self.unsettled = true;
        self.announce(&record);
        self.load_record(record);
    }

    pub(crate) fn load_record(&mut self, record: Record) {
        match record {
            Record::Rule(rule) => {
                self.registry.write().put_rule(rule);
                self.rights_due = Timestamp::MIN;
            }
            Record::Signer(signer) => _ = self.images.signers.insert(signer.name.clone(), signer),
            Record::Credential(issued) => Arc::make_mut(&mut self.credentials).put(issued),
            Record::Image(image, data) => {
                let (name, both) = ((image.component, image.version), (image, data));
                self.engines.iter_mut().for_each(|it| it.set_image(name, Some(both.clone())));
                self.images.images.insert(name, both);
            }
            Record::Campaign(campaign) => _ = self.campaigns.insert(campaign.command, campaign),
            Record::Standing(standing) => _ = self.standing.insert(standing.command, standing),
            Record::Planned(planned) => self.planned.insert(planned),
            Record::Override(command) => _ = self.overrides.insert(command.id, command),
            Record::Stranger(stranger) => _ = self.strangers.insert(stranger.serial, stranger),
            Record::Safeguards(safeguards) => self.safeguards = safeguards,
            Record::Opening(opening) => self.openings.insert(opening),
            Record::EmergencyGroup(it) => {
                self.emergency_groups.insert((it.group, it.by.key_space()), it);
            }
            Record::Stop(stop) => self.stop = Some(stop),
            Record::Repeats(repeats) if self.membership.is_some() => self.refusals.adopt(*repeats),
            Record::Repeats(repeats) => self.refusals.ripe.push(*repeats),
            Record::NmiBlock(block) => self.nmi_blocks.put(block),
            Record::Milestones(milestones) => self.provisions.milestones = milestones,
            Record::DayBook(day, book) => _ = self.provisions.books.insert(day, book),
            Record::Schedule(schedule) => {
                self.schedules.deferrals_due = Timestamp::MIN;
                self.schedules.all.insert(schedule.id, schedule);
            }
            Record::Runs(id, runs) => {
                self.schedules.due = self.schedules.due.min(runs.next);
                self.schedules.runs.insert(id, runs);
            }
            Record::Subscription(it) => _ = self.subscriptions.all.insert(it.id, it),
            Record::Rotation(it) => _ = self.rotations.insert(it.id, it),
            Record::Model(it) => _ = self.registry.write().models.insert(it.model.name.clone(), it),
            Record::Counters(clock) => self.keeping.counters = Some(clock),
            Record::TimeDoubt(doubt) => self.upkeep.time_doubt = Some(doubt),
            Record::Restored(epoch) => self.upkeep.restored = epoch,
            Record::KeysSwept(entry) => self.upkeep.keys_swept = entry,
            Record::Contract(contract) => {
                self.contract = Arc::new(contract);
                self.engines.iter_mut().for_each(|it| it.set_contract(Arc::clone(&self.contract)));
            }
            Record::Profile(share, id, profile) => {
                self.engines[usize::from(share.0)].load_profile(id, profile);
            }
        }
    }

    pub(crate) fn delete_record(&mut self, record: Record) {
        self.announce(&record);
        self.unload_record(&record);
        self.unsealed.records.push(RecordWrite::Delete(record));
        self.unsettled = true;
    }

    /// Other nodes go by these without the journal.
    fn announce(&mut self, record: &Record) {
        if matches!(
            record,
            Record::Credential(_) | Record::Rule(_) | Record::Campaign(_) | Record::Model(_)
        ) {
            self.await_all();
        }
    }

    pub(crate) fn unload_record(&mut self, record: &Record) {
        match record {
            Record::Rule(rule) => self.registry.write().delete_rule(rule),
            Record::Signer(signer) => _ = self.images.signers.remove(&signer.name),
            Record::Credential(issued) => Arc::make_mut(&mut self.credentials).forget(issued),
            Record::Image(image, _) => {
                let name = (image.component, image.version);
                self.engines.iter_mut().for_each(|engine| engine.set_image(name, None));
                self.images.images.remove(&name);
            }
            Record::Repeats(repeats) => self.refusals.forget(repeats),
            Record::Standing(standing) => _ = self.standing.remove(&standing.command),
            Record::Planned(planned) => self.planned.remove(planned),
            Record::Override(command) => _ = self.overrides.remove(&command.id),
            Record::Stranger(stranger) => _ = self.strangers.remove(&stranger.serial),
            Record::Opening(opening) => self.openings.remove(opening),
            Record::EmergencyGroup(it) => {
                _ = self.emergency_groups.remove(&(it.group, it.by.key_space()))
            }
            Record::Stop(_) => self.stop = None,
            Record::NmiBlock(block) => self.nmi_blocks.remove(block),
            Record::DayBook(day, _) => _ = self.provisions.books.remove(day),
            Record::Schedule(schedule) => {
                self.schedules.deferrals_due = Timestamp::MIN;
                self.schedules.all.remove(&schedule.id);
            }
            Record::Runs(id, _) => _ = self.schedules.runs.remove(id),
            Record::Subscription(it) => _ = self.subscriptions.all.remove(&it.id),
            Record::Rotation(it) => _ = self.rotations.remove(&it.id),
            Record::TimeDoubt(_) => self.upkeep.time_doubt = None,
            Record::Model(it) => _ = self.registry.write().models.remove(&it.model.name),
            Record::Safeguards(_)
            | Record::Counters(_)
            | Record::Restored(_)
            | Record::KeysSwept(_)
            | Record::Milestones(_)
            | Record::Campaign(_)
            | Record::Contract(_)
            | Record::Profile(..) => {}
        }
    }
}
