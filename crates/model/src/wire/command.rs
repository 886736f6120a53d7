//! Requests for commands, and what became of them.

use std::sync::Arc;

use prost::Message;
use smms_proto::v1::{self, instruction::Kind};

use super::{WireEnum, count, optional, parse_list, parse_optional, required, text};
use crate::{
    Attempt, AttemptOutcome, CampaignOptions, CommandRequest, Finding, Instruction, Invalid,
    LoadReturn, Priority, Target,
    view::{CommandView, Conversion, DeliveryView, Estimate},
};

impl From<&Target> for v1::Target {
    fn from(target: &Target) -> Self {
        Self {
            nmis: target.nmis.iter().map(ToString::to_string).collect(),
            serials: target.serials.iter().map(ToString::to_string).collect(),
            groups: target.groups.iter().map(ToString::to_string).collect(),
            within_group: text(target.within.as_ref()),
        }
    }
}

impl TryFrom<v1::Target> for Target {
    type Error = Invalid;

    fn try_from(target: v1::Target) -> Result<Self, Invalid> {
        Ok(Self {
            nmis: parse_list("nmis", &target.nmis)?,
            serials: parse_list("serials", &target.serials)?,
            groups: parse_list("groups", &target.groups)?,
            within: parse_optional("within_group", &target.within_group)?,
        })
    }
}

impl From<&CommandRequest> for v1::CreateCommandRequest {
    fn from(request: &CommandRequest) -> Self {
        Self {
            instruction: Some(request.instruction.clone().into()),
            target: Some((&request.target).into()),
            priority: request.priority.map_or(0, WireEnum::to_wire),
            due_time: request.due.map(Into::into),
            expires_in: request.lifetime.map(Into::into),
            idempotency_key: text(request.key.as_ref()),
            reason: text(request.reason.as_ref()),
            validate_only: request.dry_run,
            campaign: request.campaign.map(|options| v1::CampaignOptions {
                trial_count: options.trial_count.unwrap_or(0),
                max_error_per_mille: options.max_error_per_mille,
            }),
            for_safety: request.for_safety,
            despite_life_support: request.despite_life_support,
            preview_digest: text(request.previewed),
        }
    }
}

impl CommandRequest {
    /// The same bytes for the same request, in whatever order it names its targets.
    /// They stay the same when the API gains fields, as unset ones are not encoded.
    pub fn canonical_bytes(&self) -> Vec<u8> {
        let mut request = v1::CreateCommandRequest {
            validate_only: false,
            preview_digest: String::new(),
            ..self.into()
        };
        if let Some(target) = &mut request.target {
            target.within_group.make_ascii_lowercase();
            target.groups.iter_mut().for_each(|group| group.make_ascii_lowercase());
            for names in [&mut target.nmis, &mut target.serials, &mut target.groups] {
                names.sort_unstable();
                names.dedup();
            }
        }
        request.encode_to_vec()
    }
}

impl TryFrom<v1::CreateCommandRequest> for CommandRequest {
    type Error = Invalid;

    fn try_from(mut request: v1::CreateCommandRequest) -> Result<Self, Invalid> {
        let target: Target = required("target", request.target)?;
        // One site's load can come back at once. The load of many is a surge.
        let one_site = target.groups.is_empty() && target.nmis.len() + target.serials.len() == 1;
        if let Some(Kind::EndOverride(end)) =
            request.instruction.as_mut().and_then(|instruction| instruction.kind.as_mut())
            && end.load_return == 0
            && one_site
        {
            end.load_return = LoadReturn::Immediate.to_wire();
        }
        Ok(Self {
            instruction: required("instruction", request.instruction)?,
            target,
            priority: Priority::optional("priority", request.priority)?,
            due: optional("due_time", request.due_time)?,
            lifetime: request.expires_in.map(Into::into),
            key: parse_optional("idempotency_key", &request.idempotency_key)?,
            reason: parse_optional("reason", &request.reason)?,
            dry_run: request.validate_only,
            for_safety: request.for_safety,
            despite_life_support: request.despite_life_support,
            previewed: parse_optional("preview_digest", &request.preview_digest)?,
            campaign: request.campaign.map(|options| CampaignOptions {
                trial_count: Some(options.trial_count).filter(|count| *count > 0),
                max_error_per_mille: options.max_error_per_mille,
            }),
        })
    }
}

impl From<CommandView> for v1::Command {
    fn from(view: CommandView) -> Self {
        let (command, oversight) = (&view.command, &view.command.oversight);
        let holds = oversight.holds.iter().chain(view.restored.then_some(&crate::Hold::Restored));
        let states = view.states.iter();
        let exclusions = view.exclusions.iter();
        let shown = match &command.instruction {
            Instruction::Han(han) => Instruction::Han(Arc::new(han.redacted())),
            other => other.clone(),
        };
        Self {
            id: text((command.id.0 != 0).then_some(command.id)),
            instruction: (!view.withheld).then(|| shown.into()),
            priority: command.priority.to_wire(),
            create_time: Some(command.accepted.into()),
            due_time: Some(command.due.into()),
            expire_time: Some(command.expires.into()),
            idempotency_key: text(command.key.as_ref().map(|(key, _)| key)),
            reason: text(command.reason.as_ref()),
            groups: view.groups.iter().map(ToString::to_string).collect(),
            total: count(command.targets.len()),
            states: states
                .map(|(state, n)| v1::StateCount { state: state.to_wire(), count: count(*n) })
                .collect(),
            exclusions: exclusions
                .map(|(why, n)| v1::ExclusionCount { reason: why.to_string(), count: count(*n) })
                .collect(),
            finished: view.is_finished(),
            in_doubt_count: count(view.in_doubt),
            description: match view.withheld {
                true => format!("{} (withheld)", text(command.instruction.functions().first())),
                false => command.instruction.to_string(),
            },
            end_command_id: text(command.terminate()),
            origin_command_id: text(command.origin.command()),
            estimate: view.estimate.map(Into::into),
            conversions: view.conversions.into_iter().map(Into::into).collect(),
            campaign: command.campaign.is_some(),
            sender: Some((&command.sender).into()),
            holds: holds.map(Into::into).collect(),
            approvals: view.approvals.iter().map(Into::into).collect(),
            implementers: oversight.providers.iter().map(|it| text(*it)).collect(),
            for_safety: oversight.for_safety,
            preview: None,
            priority_lowered: oversight.lowered,
            later_disconnections: oversight.later_disconnections.iter().map(Into::into).collect(),
        }
    }
}

impl From<Estimate> for v1::BroadcastEstimate {
    fn from(estimate: Estimate) -> Self {
        let (Estimate { sampled, acted, missed }, (low, high)) = (estimate, estimate.bounds());
        Self {
            sampled: count(sampled),
            acted: count(acted),
            missed: count(missed),
            unanswered: count(sampled - acted - missed),
            low_per_mille: low,
            high_per_mille: high,
        }
    }
}

impl From<Conversion> for v1::Conversion {
    fn from(Conversion { ratio, meters, name, at_meter, at_site }: Conversion) -> Self {
        Self { ct_ratio: ratio.to_string(), meter_count: count(meters), name, at_meter, at_site }
    }
}

impl From<DeliveryView> for v1::Delivery {
    fn from(view: DeliveryView) -> Self {
        let doubt = if view.in_doubt { ", but the meter may have acted first" } else { "" };
        let end = view.end.map(|end| format!("{end}{doubt}"));
        let trouble = view.delivery.trouble.filter(|_| view.state != crate::State::Done);
        let mut message = Self {
            serial: view.serial.to_string(),
            nmi: view.nmi.to_string(),
            state: view.state.to_wire(),
            reason: Vec::from_iter(
                end.into_iter().chain(trouble.map(|it| it.explanation().into())),
            )
            .join(": "),
            trouble: trouble.map_or(0, WireEnum::to_wire),
            in_doubt: view.in_doubt,
            broadcasts: view.broadcasts.into(),
            attempt_count: view.delivery.attempt_count,
            attempts: view.delivery.attempts.into_iter().map(Into::into).collect(),
            done_time: view.delivery.done.map(Into::into),
            ..Self::default()
        };
        match view.delivery.finding.map(|finding| *finding) {
            Some(Finding::Check(status, measurements)) => {
                message.status = Some(status.into());
                message.measurements = Some(measurements.into());
            }
            Some(Finding::Read { days_read, registers, accumulated, .. }) => {
                message.days_read = days_read;
                message.registers = registers.into_iter().map(Into::into).collect();
                message.accumulated = accumulated.into_iter().map(Into::into).collect();
            }
            Some(Finding::Han(finding)) => message.han = Some((&finding).into()),
            Some(Finding::Transfer { blocks, of }) => {
                (message.blocks_sent, message.block_count) = (blocks, of);
            }
            None => {}
        }
        message
    }
}

impl From<Attempt> for v1::Attempt {
    fn from(attempt: Attempt) -> Self {
        let (outcome, ended) = match attempt.outcome {
            AttemptOutcome::UnderWay { .. } => (v1::AttemptOutcome::UnderWay, None),
            AttemptOutcome::Answered(at) => (v1::AttemptOutcome::Answered, Some(at)),
            AttemptOutcome::NoAnswer(at) => (v1::AttemptOutcome::NoAnswer, Some(at)),
            AttemptOutcome::NotSent(at) => (v1::AttemptOutcome::NotSent, Some(at)),
        };
        Self {
            start_time: Some(attempt.started.into()),
            end_time: ended.map(Into::into),
            verification: attempt.verification,
            outcome: outcome.into(),
        }
    }
}
