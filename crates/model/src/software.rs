//! Signed images, and the campaigns that install them (7.14).

use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::{CommandId, Digest, Invalid, MeterSet, Name, Timestamp, Version, hex, words::words};

words! {
    /// A part of a meter that has software of its own (7.14.1 f).
    Component, "a component" {
        Meter = "meter",
        Communications = "communications",
        Esi = "esi",
    }
}

/// What each component runs, as far as is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Versions([Option<Version>; 3]);

impl Versions {
    pub const fn get(&self, component: Component) -> Option<Version> {
        self.0[component as usize]
    }

    pub const fn set(&mut self, component: Component, version: Version) {
        self.0[component as usize] = Some(version);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Component, Version)> + '_ {
        Component::ALL.iter().filter_map(|component| Some((*component, self.get(*component)?)))
    }
}

impl FromIterator<(Component, Version)> for Versions {
    fn from_iter<I: IntoIterator<Item = (Component, Version)>>(known: I) -> Self {
        let mut versions = Self::default();
        known.into_iter().for_each(|(component, version)| versions.set(component, version));
        versions
    }
}

/// Someone whose Ed25519 key may sign images.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signer {
    pub name: Name,
    pub public_key: [u8; 32],
}

/// An image, but for its bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Image {
    pub component: Component,
    pub version: Version,
    pub size: u32,
    pub digest: Digest,
    pub signer: Signer,
    pub signature: Vec<u8>,
    pub registered: Timestamp,
}

impl Image {
    /// Many times a meter's flash memory, and half of what one message can carry.
    pub const MAX_BYTES: usize = 16 << 20;
    /// Promise 7.
    pub const BLOCK_BYTES: u32 = 8192;

    pub const fn block_count(&self) -> u32 {
        self.size.div_ceil(Self::BLOCK_BYTES)
    }

    /// Whether its signer signed these bytes, for this component and as this version (7.14.1 g).
    pub fn is_authentic(&self) -> bool {
        let text = signed_text(self.component, self.version, self.digest);
        let key = UnparsedPublicKey::new(&ED25519, self.signer.public_key);
        key.verify(text.as_bytes(), &self.signature).is_ok()
    }
}

/// It names the component and the version, so that an image cannot be passed off as another.
fn signed_text(component: Component, version: Version, digest: Digest) -> String {
    format!("smms-image {component} {version} {}", hex(&digest.0))
}

/// The private half of a signer's key. A server never has one.
pub struct SigningKey(Ed25519KeyPair);

impl SigningKey {
    /// From 32 secret, random bytes.
    pub fn from_seed(seed: &[u8; 32]) -> Result<Self, Invalid> {
        Ed25519KeyPair::from_seed_unchecked(seed).map(Self).map_err(Invalid::new)
    }

    pub fn public_key(&self) -> [u8; 32] {
        let mut key = [0; 32];
        key.copy_from_slice(self.0.public_key().as_ref());
        key
    }

    pub fn sign(&self, component: Component, version: Version, data: &[u8]) -> Vec<u8> {
        self.0.sign(signed_text(component, version, Digest::of(data)).as_bytes()).as_ref().to_vec()
    }
}

/// What a caller asks of a campaign. `None` takes the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CampaignOptions {
    pub trial_count: Option<u32>,
    pub max_error_per_mille: Option<u32>,
}

/// How an upgrade of many meters goes, fixed at acceptance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CampaignPlan {
    pub trial: MeterSet,
    pub max_error_per_mille: u32,
}

words! {
    CampaignState, "a campaign's state" {
        Running = "running",
        Paused = "paused",
        Halted = "halted",
        Finished = "finished",
    }
}

/// Where a campaign stands. Its command's progress holds what became of each meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Campaign {
    pub command: CommandId,
    /// Never `Finished`: that follows from its deliveries.
    pub state: CampaignState,
    pub in_trial: bool,
    /// The upgrades that were done, and that had failed, when it was last resumed after a halt.
    pub forgiven: (u64, u64),
}
