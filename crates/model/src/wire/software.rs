//! Images, their transfer, and campaigns.

use std::sync::Arc;

use smms_proto::{
    link::v1::{self as link, transfer},
    v1,
};

use super::{WireEnum, count, parse, required, unset};
use crate::{
    CampaignState, CommandId, Component, Digest, Image, Invalid, Signer, Versions,
    link::{Step, Transfer, TransferStage, TransferState},
    view::CampaignView,
};

pub(super) fn versions_to(versions: Versions) -> Vec<v1::SoftwareVersion> {
    let known = versions.iter().map(|(component, version)| v1::SoftwareVersion {
        component: component.to_wire(),
        version: version.to_string(),
    });
    known.collect()
}

pub(super) fn versions_from(versions: &[v1::SoftwareVersion]) -> Result<Versions, Invalid> {
    let one = |it: &v1::SoftwareVersion| {
        Ok((Component::required("component", it.component)?, parse("version", &it.version)?))
    };
    versions.iter().map(one).collect()
}

fn bytes_32(field: &str, bytes: &[u8]) -> Result<[u8; 32], Invalid> {
    let wrong = |_| Invalid::new(format!("It is {} bytes long, not 32.", bytes.len()));
    bytes.try_into().map_err(wrong).map_err(|invalid| invalid.within(field))
}

impl From<Signer> for v1::Signer {
    fn from(signer: Signer) -> Self {
        Self { name: signer.name.to_string(), public_key: signer.public_key.to_vec().into() }
    }
}

impl TryFrom<v1::Signer> for Signer {
    type Error = Invalid;

    fn try_from(signer: v1::Signer) -> Result<Self, Invalid> {
        let public_key = bytes_32("public_key", &signer.public_key)?;
        Ok(Self { name: parse("name", &signer.name)?, public_key })
    }
}

impl From<&Image> for v1::Image {
    fn from(image: &Image) -> Self {
        Self {
            component: image.component.to_wire(),
            version: image.version.to_string(),
            size_bytes: image.size,
            sha256: image.digest.0.to_vec().into(),
            signer: Some(image.signer.clone().into()),
            signature: image.signature.clone().into(),
            create_time: Some(image.registered.into()),
        }
    }
}

impl TryFrom<v1::Image> for Image {
    type Error = Invalid;

    fn try_from(image: v1::Image) -> Result<Self, Invalid> {
        Ok(Self {
            component: Component::required("component", image.component)?,
            version: parse("version", &image.version)?,
            size: image.size_bytes,
            digest: Digest(bytes_32("sha256", &image.sha256)?),
            signer: required("signer", image.signer)?,
            signature: image.signature.to_vec(),
            registered: required("create_time", image.create_time)?,
        })
    }
}

impl From<Transfer> for link::Transfer {
    fn from(Transfer { image, upgrade, step }: Transfer) -> Self {
        let step = match step {
            Step::Offer => transfer::Step::Offer(link::Offer {}),
            Step::Block { index, data } => transfer::Step::Block(link::Block { index, data }),
            Step::Activate => transfer::Step::Activate(link::Activate {}),
        };
        Self { image: Some((&*image).into()), upgrade: upgrade.0, step: Some(step) }
    }
}

impl TryFrom<link::Transfer> for Transfer {
    type Error = Invalid;

    fn try_from(transfer: link::Transfer) -> Result<Self, Invalid> {
        let step = match transfer.step.ok_or_else(|| unset("step"))? {
            transfer::Step::Offer(_) => Step::Offer,
            transfer::Step::Block(link::Block { index, data }) => Step::Block { index, data },
            transfer::Step::Activate(_) => Step::Activate,
        };
        let image = Arc::new(required("image", transfer.image)?);
        Ok(Self { image, upgrade: CommandId(transfer.upgrade), step })
    }
}

impl From<TransferState> for link::TransferState {
    fn from(state: TransferState) -> Self {
        let (stage, next_block) = match state.stage {
            TransferStage::Receiving(next) => (link::TransferStage::Receiving, next),
            TransferStage::Installing => (link::TransferStage::Installing, 0),
            TransferStage::Failed => (link::TransferStage::Failed, 0),
        };
        Self { running: state.running.to_string(), stage: stage.into(), next_block }
    }
}

impl TryFrom<link::TransferState> for TransferState {
    type Error = Invalid;

    fn try_from(state: link::TransferState) -> Result<Self, Invalid> {
        let stage = match state.stage() {
            link::TransferStage::Unspecified => return Err(unset("stage")),
            link::TransferStage::Receiving => TransferStage::Receiving(state.next_block),
            link::TransferStage::Installing => TransferStage::Installing,
            link::TransferStage::Failed => TransferStage::Failed,
        };
        Ok(Self { running: parse("running", &state.running)?, stage })
    }
}

impl From<CampaignView> for v1::Campaign {
    fn from(view: CampaignView) -> Self {
        let plan = view.command.command.campaign.as_deref();
        let finished = view.command.is_finished();
        Self {
            state: if finished { CampaignState::Finished } else { view.campaign.state }.to_wire(),
            in_trial: view.campaign.in_trial && !finished,
            trial_count: count(plan.map_or(0, |plan| plan.trial.len())),
            trial_done: count(view.trial_done),
            trial_failed: count(view.trial_failed),
            max_error_per_mille: plan.map_or(0, |plan| plan.max_error_per_mille),
            command: Some(view.command.into()),
        }
    }
}
