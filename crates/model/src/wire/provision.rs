//! Completeness, exceptions and subscriptions.

use smms_proto::v1;

use super::{WireEnum, enums::wire_enums, parse, parse_optional, text};
use crate::{
    Check, DayState, DayStatus, DeliveredFile, Exception, ExceptionState, ExceptionView, Invalid,
    Method, Party, PointCompleteness, Role, Sequence, Span, SubscriptionTerms, SubscriptionView,
    Timestamp, UnreadCause,
};

wire_enums! {
    Check = v1::ValidationCheck { Missing, Registers, Maximum, Zeros, Clock, Outage, Tamper }
    DayState = v1::DayState { Read, Missing, Substituted, Lost }
    ExceptionState = v1::ExceptionState { Open, Accepted, Replaced, Substituted, Superseded }
    Method = v1::SubstitutionMethod { Zero, Line, LikeDay, Average }
    UnreadCause = v1::UnreadCause {
        Lost, Substituted, Faulty, SupplyLost, PointDown, Trouble, NoAnswer, NotSent, Refused,
        Deferred, Queued
    }
}

impl From<PointCompleteness> for v1::PointCompleteness {
    fn from(it: PointCompleteness) -> Self {
        let [read_count, missing_count, substituted_count, lost_count] = it.counts;
        Self {
            collection_point: it.point.to_string(),
            read_count,
            missing_count,
            substituted_count,
            lost_count,
            problem: text(it.problem),
            last_contact_time: it.last_contact.map(Into::into),
            backlog_count: it.backlog,
            stalled_count: it.stalled,
            expected_finish_time: it.expected_finish.map(Into::into),
        }
    }
}

impl From<DayStatus> for v1::DayStatus {
    fn from(it: DayStatus) -> Self {
        Self {
            nmi: it.place.nmi.to_string(),
            serial: it.place.serial.to_string(),
            collection_point: it.place.point.to_string(),
            state: it.state.to_wire(),
            has_substitutes: it.has_substitutes,
            last_contact_time: it.last_contact.map(Into::into),
            last_error: it.last_error,
            cause: it.cause.map_or(0, WireEnum::to_wire),
            trouble: it.trouble.map_or(0, WireEnum::to_wire),
        }
    }
}

impl From<ExceptionView> for v1::Exception {
    fn from(ExceptionView { id, nmi, exception, .. }: ExceptionView) -> Self {
        let Exception { fault, raised, state, decision } = exception;
        Self {
            id: id.to_string(),
            nmi: nmi.to_string(),
            serial: id.serial.to_string(),
            day: id.day.to_string(),
            check: fault.check.to_wire(),
            suffix: text(fault.suffix),
            periods: fault.periods().collect(),
            description: fault.description,
            state: state.to_wire(),
            raise_time: Some(raised.into()),
            decided_by: decision.as_ref().map(|it| (&it.by).into()),
            decide_time: decision.as_ref().map(|it| it.time.into()),
            note: text(decision.map(|it| it.note)),
        }
    }
}

impl From<SubscriptionView> for v1::Subscription {
    fn from(view: SubscriptionView) -> Self {
        let terms = view.terms;
        Self {
            id: view.id.to_string(),
            name: terms.name.to_string(),
            recipient: terms.recipient.participant.to_string(),
            role: terms.recipient.role.to_wire(),
            sender: text(terms.sender),
            first_day: text(terms.first_day),
            max_file_bytes: terms.max_file_bytes,
            every: Some(terms.every.into()),
            paused: terms.paused,
            owner: Some((&view.owner).into()),
            last_delivery_time: view.last_delivery.map(Into::into),
            waiting: view.waiting,
            problem: text(view.problem),
            warning: text(view.warning),
        }
    }
}

impl TryFrom<v1::Subscription> for SubscriptionTerms {
    type Error = Invalid;

    fn try_from(it: v1::Subscription) -> Result<Self, Invalid> {
        let max_file_bytes =
            if it.max_file_bytes == 0 { Self::USUAL_FILE_BYTES } else { it.max_file_bytes };
        if !Self::FILE_BYTES.contains(&max_file_bytes) {
            return Err(Invalid::new("Give 64 KB to 256 MB.").within("max_file_bytes"));
        }
        let every = it.every.map_or(Self::USUAL_EVERY, Span::from);
        if !(Span::seconds(1)..=Span::days(1)).contains(&every) {
            return Err(Invalid::new("Give from a second to a day.").within("every"));
        }
        let (participant, role) =
            (parse("recipient", &it.recipient)?, Role::required("role", it.role)?);
        Ok(Self {
            name: parse("name", &it.name)?,
            recipient: Party { participant, role },
            sender: parse_optional("sender", &it.sender)?,
            first_day: parse_optional("first_day", &it.first_day)?,
            max_file_bytes,
            every,
            paused: it.paused,
        })
    }
}

impl DeliveredFile {
    /// `entry` and `time` are those of its journal entry.
    pub fn to_wire(&self, entry: Sequence, time: Timestamp) -> v1::DeliveredFile {
        v1::DeliveredFile {
            id: entry.to_string(),
            path: self.path.clone(),
            create_time: Some(time.into()),
            first_day: text(self.held.keys().next()),
            last_day: text(self.held.keys().next_back()),
            day_count: self.held.values().map(|sites| sites.len()).sum(),
            size_bytes: self.bytes,
        }
    }
}
