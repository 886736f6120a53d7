//! Rotations.

use smms_proto::v1;

use super::{WireEnum, optional, parse_list, parse_optional, text};
use crate::{
    CommandId, Invalid, OverrideMinutes, Rotation, RotationTerms, Switch, Timestamp, Turn,
};

impl TryFrom<v1::CreateRotationRequest> for RotationTerms {
    type Error = Invalid;

    fn try_from(request: v1::CreateRotationRequest) -> Result<Self, Invalid> {
        let minutes = |field, minutes| {
            OverrideMinutes::new(minutes)
                .map_err(|_| Invalid::new("It must be 1 to 1440 minutes.").within(field))
        };
        Ok(Self {
            groups: parse_list("groups", &request.groups)?,
            switch: Switch::optional("switch", request.switch)?.unwrap_or(Switch::Contactor),
            target_watts: request.target_watts,
            length: minutes("minutes", request.minutes)?,
            longest_off: minutes("longest_off_minutes", request.longest_off_minutes)?,
            rest_minutes: request.rest_minutes,
            start: optional("start_time", request.start_time)?,
            key: parse_optional("idempotency_key", &request.idempotency_key)?,
            reason: parse_optional("reason", &request.reason)?,
        })
    }
}

pub fn rotation(rotation: &Rotation, now: Timestamp) -> v1::Rotation {
    let Rotation { id, owner, terms, stop, .. } = rotation;
    let ids = |ids: &[CommandId]| Vec::from_iter(ids.iter().map(ToString::to_string));
    let turn = |turn: &Turn| v1::Turn {
        start_time: Some(rotation.times(turn).start.into()),
        end_time: Some(rotation.times(turn).end.into()),
        groups: turn.groups.iter().map(ToString::to_string).collect(),
        watts: turn.watts,
        command_ids: ids(&turn.commands),
    };
    v1::Rotation {
        id: text(Some(id).filter(|it| it.0 != 0)),
        owner: Some(owner.into()),
        groups: terms.groups.iter().map(ToString::to_string).collect(),
        switch: terms.switch.to_wire(),
        target_watts: terms.target_watts,
        longest_off_minutes: terms.longest_off.get(),
        reason: text(terms.reason.as_ref()),
        state: rotation.state(now).to_wire(),
        turns: rotation.turns.iter().map(turn).collect(),
        upper_bound: rotation.upper_bound,
        stop_time: stop.as_ref().map(|it| it.time.into()),
        restore_command_ids: stop.as_ref().map(|it| ids(&it.restores)).unwrap_or_default(),
        restore_refusal: text(stop.as_ref().and_then(|it| it.refusal.as_ref())),
        preview: None,
    }
}
