//! The messages that an ESI holds for its devices (7.9.1.5).

use serde::{Deserialize, Serialize};
use smms_model::{
    Name, Span, Timestamp,
    han::{HanDeviceId, HanEvent, HanMessage, HeldMessage, MAILBOXES, MessageText},
    link::Rejection,
};

use crate::chance::{below, mix};

/// The specification gives no size. This one is easy to fill.
pub(super) const MAILBOX_MESSAGES: usize = 4;
/// A simulated customer acknowledges a message that asks for it between these times after it
/// appears: soon enough to watch.
pub(super) const CUSTOMER_TAKES: (Span, Span) = (Span::seconds(30), Span::minutes(5));

#[derive(Debug, Serialize, Deserialize)]
struct Mail {
    id: u64,
    sender: Name,
    message: HanMessage,
    received: Timestamp,
    delivered: bool,
    /// When the customer will get to it.
    noticed: Option<Timestamp>,
    read: bool,
}

impl Mail {
    fn has_expired(&self, now: Timestamp) -> bool {
        self.message.expires.is_some_and(|time| time <= now)
    }

    fn is_on_show(&self, now: Timestamp, since: Timestamp) -> bool {
        since <= self.received
            && self.message.effective.is_none_or(|time| time <= now)
            && !self.has_expired(now)
    }

    fn mark_read(&mut self, device: HanDeviceId, events: &mut Vec<HanEvent>) {
        (self.read, self.noticed) = (true, None);
        if self.message.customer_acknowledges {
            events.push(HanEvent::MessageRead { device, message: self.id });
        }
    }
}

/// Every sender's messages, oldest first.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Mailboxes(Vec<Mail>);

impl Mailboxes {
    pub(super) fn store(&mut self, now: Timestamp, message: &HanMessage) -> Result<(), Rejection> {
        let (id, sender) = message.id.zip(message.sender.clone()).ok_or(Rejection::Failed)?;
        if let Some(held) = self.of(&sender).find(|(_, mail)| mail.id == id.get()) {
            return if held.1.message == *message { Ok(()) } else { Err(Rejection::Failed) };
        }
        match self.of(&sender).count() {
            0 => self.free_a_mailbox(now)?,
            MAILBOX_MESSAGES => {
                // 7.9.1.5 c. The first of equals is the oldest.
                let worth =
                    |mail: &Mail| (!mail.delivered, !mail.delivered && !mail.has_expired(now));
                if let Some((index, _)) = self.of(&sender).min_by_key(|(_, mail)| worth(mail)) {
                    self.0.remove(index);
                }
            }
            _ => {}
        }
        self.0.reserve_exact(1);
        self.0.push(Mail {
            id: id.get(),
            sender,
            message: message.clone(),
            received: now,
            delivered: false,
            noticed: None,
            read: false,
        });
        Ok(())
    }

    fn of(&self, sender: &Name) -> impl Iterator<Item = (usize, &Mail)> {
        self.0.iter().enumerate().filter(move |(_, mail)| mail.sender == *sender)
    }

    /// A ninth sender gets a mailbox only if everything in it has expired.
    fn free_a_mailbox(&mut self, now: Timestamp) -> Result<(), Rejection> {
        let mut senders: Vec<&Name> = self.0.iter().map(|mail| &mail.sender).collect();
        senders.sort();
        senders.dedup();
        if senders.len() >= MAILBOXES {
            let stale = |sender: &&Name| self.of(sender).all(|(_, mail)| mail.has_expired(now));
            let sender = senders.into_iter().find(stale).ok_or(Rejection::Failed)?.clone();
            self.0.retain(|mail| mail.sender != sender);
        }
        Ok(())
    }

    /// The places of the messages that pass `wanted`: by priority, then oldest first (7.9.1.5 a vii).
    fn in_order(&self, wanted: impl Fn(&Mail) -> bool) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.0.len()).filter(|at| wanted(&self.0[*at])).collect();
        places.sort_by_key(|at| self.0[*at].message.priority);
        places
    }

    /// Gives a device what is due, and has the customer read what they have noticed.
    pub(super) fn hand_over(
        &mut self,
        now: Timestamp,
        since: Timestamp,
        (device, luck): (HanDeviceId, u64),
        events: &mut Vec<HanEvent>,
    ) {
        for place in self.in_order(|mail| mail.is_on_show(now, since)) {
            let mail = &mut self.0[place];
            if !std::mem::replace(&mut mail.delivered, true) {
                events.push(HanEvent::MessageDelivered { device, message: mail.id });
                if mail.message.device_acknowledges {
                    events.push(HanEvent::MessageAcknowledged { device, message: mail.id });
                }
                let (least, most) = CUSTOMER_TAKES;
                let spread = (most.as_millis() - least.as_millis()).unsigned_abs();
                let takes = least + Span::millis(below(mix(luck, mail.id), spread) as i64);
                mail.noticed = mail.message.customer_acknowledges.then_some(now + takes);
            }
            if mail.noticed.is_some_and(|time| time <= now) {
                mail.mark_read(device, events);
            }
        }
    }

    /// Returns whether there was an unread message.
    pub(super) fn read_first(
        &mut self,
        now: Timestamp,
        since: Timestamp,
        device: HanDeviceId,
        events: &mut Vec<HanEvent>,
    ) -> bool {
        let unread = self.in_order(|mail| mail.is_on_show(now, since) && !mail.read);
        unread.first().map(|place| self.0[*place].mark_read(device, events)).is_some()
    }

    /// When something may be due.
    pub(super) fn times(&self) -> impl Iterator<Item = Timestamp> {
        self.0.iter().flat_map(|mail| [mail.message.effective, mail.noticed]).flatten()
    }

    pub(super) fn held(&self, since: Timestamp) -> Vec<HeldMessage> {
        let held = |Mail { id, sender, delivered, read, .. }: &Mail| HeldMessage {
            id: *id,
            sender: sender.clone(),
            delivered: *delivered,
            read: *read,
        };
        self.in_order(|mail| since <= mail.received)
            .into_iter()
            .map(|at| held(&self.0[at]))
            .collect()
    }

    pub(super) fn on_show(
        &self,
        now: Timestamp,
        since: Timestamp,
    ) -> impl Iterator<Item = (&Name, &MessageText)> {
        let places = self.in_order(|mail| mail.is_on_show(now, since));
        places.into_iter().map(|at| (&self.0[at].sender, &self.0[at].message.text))
    }
}
