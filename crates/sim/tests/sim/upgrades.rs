//! Images, block by block (7.14).

use std::sync::Arc;

use bytes::Bytes;
use smms_model::{
    link::{TransferStage::*, *},
    *,
};
use smms_sim::{Network, Stimulus};

use crate::rig::*;

const BLOCK: usize = Image::BLOCK_BYTES as usize;
const LOADING: Span = Span::seconds(30);

/// An image of three blocks, on its way to one meter.
#[derive(Clone)]
pub(crate) struct Upgrade {
    image: Image,
    data: Vec<u8>,
    command: u64,
    meter: u32,
}

fn version(text: &str) -> Version {
    text.parse().unwrap()
}

fn logged(succeeded: bool) -> Occurrence {
    Occurrence::SoftwareUpgraded { component: Component::Meter, succeeded }
}

impl Upgrade {
    pub(crate) fn new(component: Component, name: &str) -> Self {
        let (key, version) = (SigningKey::from_seed(&[1; 32]).unwrap(), version(name));
        let data = Vec::from_iter(name.bytes().cycle().take(2 * BLOCK + 100));
        let image = Image {
            component,
            version,
            size: data.len() as u32,
            digest: Digest::of(&data),
            signer: Signer { name: "maker".parse().unwrap(), public_key: key.public_key() },
            signature: key.sign(component, version, &data),
            registered: noon(),
        };
        Self { image, data, command: 1, meter: 0 }
    }

    fn to(name: &str) -> Self {
        Self::new(Component::Meter, name)
    }

    fn step(&self, rig: &mut Rig, step: Step) -> TransferState {
        let (image, upgrade) = (Arc::new(self.image.clone()), CommandId(self.command));
        let task = Task::Transfer(Transfer { image, upgrade, step });
        match rig.answer(exchange(self.meter, task)).reply {
            Reply::Transfer(state) => state,
            other => panic!("{other:?}"),
        }
    }

    fn offer(&self, rig: &mut Rig) -> TransferStage {
        self.step(rig, Step::Offer).stage
    }

    fn block(&self, rig: &mut Rig, index: u32) -> TransferStage {
        let data = Bytes::copy_from_slice(self.data.chunks(BLOCK).nth(index as usize).unwrap());
        self.step(rig, Step::Block { index, data }).stage
    }

    fn activate(&self, rig: &mut Rig) {
        self.offer(rig);
        assert_eq!([0, 1, 2].map(|index| self.block(rig, index)), [1, 2, 3].map(Receiving));
        assert_eq!(self.step(rig, Step::Activate).stage, Installing);
    }

    /// Whether the meter runs it in the end.
    pub(crate) fn succeeds(&self, rig: &mut Rig) -> bool {
        self.activate(rig);
        rig.wait(LOADING);
        let state = self.step(rig, Step::Offer);
        assert_eq!(state.stage == Failed, state.running != self.image.version);
        state.stage != Failed
    }
}

#[test]
fn an_image_runs_half_a_minute_after_its_activation_and_is_logged_once() {
    let (mut rig, upgrade) = (Rig::ideal(homes(1)), Upgrade::to("2.0"));
    upgrade.activate(&mut rig);
    rig.wait(Span::seconds(29));
    let loading = TransferState { running: version("1.0.0"), stage: Installing };
    assert_eq!(upgrade.step(&mut rig, Step::Activate), loading);
    rig.wait(Span::seconds(1));
    assert_eq!(upgrade.step(&mut rig, Step::Activate).running, version("2.0"));
    rig.wait(Span::hours(1));
    assert_eq!(rig.log(0), [logged(true)]);
    let Reply::Inventory(inventory) = rig.tell(0, Instruction::ReadSettings).reply else {
        panic!()
    };
    let versions = Vec::from_iter(inventory.versions.iter().map(|it| it.1));
    assert_eq!(versions, ["2.0", "1.0.0", "1.0.0"].map(version));
}

#[test]
fn a_transfer_resumes_at_its_block_and_ignores_any_other() {
    let (mut rig, upgrade) = (Rig::ideal(homes(1)), Upgrade::to("2.0"));
    assert_eq!(upgrade.block(&mut rig, 0), Receiving(0));
    upgrade.offer(&mut rig);
    assert_eq!([0, 0, 2].map(|index| upgrade.block(&mut rig, index)), [Receiving(1); 3]);
    assert_eq!(upgrade.step(&mut rig, Step::Activate).stage, Receiving(1));
    assert_eq!(Upgrade { command: 2, ..upgrade }.offer(&mut rig), Receiving(1));
}

#[test]
fn blocks_of_two_images_never_mix_and_each_component_has_its_own_room() {
    let mut rig = Rig::ideal(homes(1));
    let (old, new, esi) =
        (Upgrade::to("2.0"), Upgrade::to("3.0"), Upgrade::new(Component::Esi, "7"));
    for upgrade in [&esi, &old, &new] {
        assert_eq!(upgrade.offer(&mut rig), Receiving(0));
        upgrade.block(&mut rig, 0);
    }
    assert_eq!(old.block(&mut rig, 1), Receiving(0));
    assert_eq!([new.offer(&mut rig), esi.offer(&mut rig)], [Receiving(1); 2]);
    assert!(new.succeeds(&mut rig));
}

#[test]
fn a_damaged_block_fails_only_the_meter_that_got_it_whichever_came_first() {
    for order in [[0, 1], [1, 0]] {
        let mut rig = Rig::ideal(homes(2));
        let mut upgrades = [0, 1].map(|meter| Upgrade { meter, ..Upgrade::to("2.0") });
        upgrades[0].data[BLOCK + 7] ^= 1;
        order.iter().for_each(|&meter| upgrades[meter].activate(&mut rig));
        rig.wait(LOADING);
        assert_eq!([rig.log(0), rig.log(1)], [[logged(false)], [logged(true)]]);
    }
}

#[test]
fn an_image_of_the_wrong_size_or_signed_as_another_version_does_not_run() {
    let (mut short, mut renamed) = (Upgrade::to("2.0"), Upgrade::to("2.0"));
    short.image.size += 1;
    renamed.image.version = version("3.0");
    for upgrade in [short, renamed] {
        assert!(!upgrade.succeeds(&mut Rig::ideal(homes(1))));
    }
}

#[test]
fn a_fall_back_is_reported_only_to_the_upgrade_that_it_ended() {
    let (mut rig, upgrade) = (Rig::ideal(homes(1)), Upgrade::to("2.0"));
    rig.sim().set_falls_back(serial(0), Component::Meter, true);
    assert!(!upgrade.succeeds(&mut rig));
    rig.sim().set_falls_back(serial(0), Component::Meter, false);
    assert!(Upgrade { command: 2, ..upgrade }.succeeds(&mut rig));
    assert_eq!(rig.log(0), [logged(false), logged(true)]);
}

#[test]
fn an_offer_of_another_image_abandons_the_one_that_is_loading() {
    let mut rig = Rig::ideal(homes(1));
    Upgrade::to("2.0").activate(&mut rig);
    Upgrade::to("1.0.0").offer(&mut rig);
    rig.wait(Span::hours(1));
    assert_eq!(rig.log(0), [logged(false)]);
    assert_eq!(Upgrade::to("2.0").step(&mut rig, Step::Offer).running, version("1.0.0"));
}

#[test]
fn loading_starts_again_after_an_outage() {
    let (mut rig, upgrade) = (Rig::ideal(homes(1)), Upgrade::to("2.0"));
    upgrade.activate(&mut rig);
    rig.sim().stimulate(serial(0), Stimulus::SupplyLost);
    rig.wait(Span::hours(1));
    rig.sim().stimulate(serial(0), Stimulus::SupplyRestored);
    assert_eq!(upgrade.offer(&mut rig), Installing);
    rig.wait(LOADING);
    assert_eq!(upgrade.step(&mut rig, Step::Offer).running, version("2.0"));
}

#[test]
fn an_upgrade_changes_no_interval_and_ends_no_override() {
    let days = [true, false].map(|upgraded| {
        let mut rig = Rig::ideal(homes(1));
        rig.tell(0, start(SwitchAction::Off, 1000));
        assert!(!upgraded || Upgrade::to("2.0").succeeds(&mut rig));
        rig.wait(Span::days(1));
        (rig.read(today(), today()).days, rig.moves())
    });
    assert_eq!(days[0], days[1]);
    assert_eq!(days[0].1, [(0, false), (60_000, true)]);
}

#[test]
fn a_block_and_a_large_reply_hold_the_slot_for_their_bytes() {
    let network = Network::from_toml(&ideal_text(&[("bytes_per_second", "1000.0")])).unwrap();
    let (mut rig, upgrade) = (Rig::new(network, noon(), homes(1)), Upgrade::to("2.0"));
    upgrade.offer(&mut rig);
    upgrade.block(&mut rig, 0);
    assert_eq!((rig.now - noon()).as_millis(), 120 + 120 + 8192);
    let began = rig.now;
    rig.tell(0, Instruction::ReadSettings);
    assert!(rig.now - began > Span::seconds(1), "{}", rig.now - began);
}
