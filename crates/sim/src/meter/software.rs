//! A meter's software, and its upgrades (7.14).

use std::sync::{Arc, LazyLock, OnceLock, Weak};

use bytes::Bytes;
use smms_model::{
    CommandId, Component, Digest, Image, Occurrence, Span, Timestamp, Version, Versions,
    link::{Rejection, Reply, Step, Transfer, TransferStage, TransferState},
};

/// From an activation until the component runs the image, or has fallen back.
const LOADING: Span = Span::seconds(30);

static FACTORY_VERSION: LazyLock<Version> =
    LazyLock::new(|| "1.0.0".parse().expect("it is a version"));

/// An image's blocks as the first meter to get each one got it. A meter keeps only those that
/// differ, so a fleet holds one copy and checks it once.
#[derive(Debug)]
struct Shared {
    image: Arc<Image>,
    blocks: Box<[OnceLock<Bytes>]>,
    is_sound: OnceLock<bool>,
}

/// The images that meters are receiving.
#[derive(Debug, Default)]
pub(crate) struct Library(Vec<Weak<Shared>>);

impl Library {
    fn copy_of(&mut self, image: &Arc<Image>) -> Arc<Shared> {
        self.0.retain(|it| it.upgrade().is_some_and(|it| it.is_sound.get() != Some(&false)));
        let known = self.0.iter().filter_map(Weak::upgrade).find(|it| it.image == *image);
        known.unwrap_or_else(|| {
            let blocks = (0..image.block_count()).map(|_| OnceLock::new()).collect();
            let shared = Shared { image: Arc::clone(image), blocks, is_sound: OnceLock::new() };
            let shared = Arc::new(shared);
            self.0.push(Arc::downgrade(&shared));
            shared
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    /// It has this many blocks.
    Receiving(u32),
    Loading {
        until: Timestamp,
    },
    Failed,
}

/// One component's room for one image.
#[derive(Debug)]
struct Staging {
    shared: Arc<Shared>,
    /// Its blocks that differ from the shared ones, by index.
    own: Vec<(usize, Bytes)>,
    /// The last to speak of this image.
    upgrade: CommandId,
    progress: Progress,
}

impl Staging {
    fn take_block(&mut self, index: u32, data: &Bytes) {
        if self.progress == Progress::Receiving(index)
            && let Some(block) = self.shared.blocks.get(index as usize)
        {
            let block = block.get_or_init(|| data.clone());
            if !std::ptr::eq::<[u8]>(&**block, &**data) && block != data {
                self.own.push((index as usize, data.clone()));
            }
            self.progress = Progress::Receiving(index + 1);
        }
    }

    /// 7.14.1 g.
    fn is_sound(&self) -> bool {
        let Shared { image, blocks, is_sound } = &*self.shared;
        let check = || {
            let (mut own, mut data) = (self.own.iter().peekable(), Vec::new());
            for (index, shared) in blocks.iter().enumerate() {
                let block = own.next_if(|it| it.0 == index).map(|it| &it.1).or(shared.get());
                data.extend_from_slice(block.map_or(&[], |block| block));
            }
            data.len() == image.size as usize
                && Digest::of(&data) == image.digest
                && image.is_authentic()
        };
        if self.own.is_empty() { *is_sound.get_or_init(check) } else { check() }
    }
}

#[derive(Debug, Default)]
struct Part {
    /// `None` while it runs what it left the factory with.
    running: Option<Version>,
    staging: Option<Staging>,
}

impl Part {
    fn running(&self) -> Version {
        self.running.unwrap_or_else(|| *FACTORY_VERSION)
    }
}

/// Most meters are never upgraded, and hold nothing.
#[derive(Debug, Default)]
pub(crate) struct Software(Option<Box<[Part; Component::ALL.len()]>>);

/// What a step leads to, beside its reply.
pub(crate) enum Sequel {
    /// Call [`Software::finish`] then.
    LoadedAt(Timestamp),
    Log(Occurrence),
}

impl Software {
    pub(crate) fn versions(&self) -> Versions {
        let running = |component: Component| {
            self.0.as_ref().map_or(*FACTORY_VERSION, |parts| parts[component as usize].running())
        };
        Component::ALL.iter().map(|&component| (component, running(component))).collect()
    }

    pub(crate) fn step(
        &mut self,
        now: Timestamp,
        Transfer { image, upgrade, step }: &Transfer,
        library: &mut Library,
    ) -> (Reply, Option<Sequel>) {
        if image.size as usize > Image::MAX_BYTES {
            return (Reply::Rejected(Rejection::Failed), None);
        }
        let (component, part) = (image.component, self.part(image.component));
        let (running, mut sequel) = (part.running(), None);
        let is_of_this = |it: &Staging| {
            it.shared.image == *image && (it.progress != Progress::Failed || it.upgrade == *upgrade)
        };
        if matches!(step, Step::Offer) && !part.staging.as_ref().is_some_and(is_of_this) {
            let fresh = (running != image.version).then(|| Staging {
                shared: library.copy_of(image),
                own: Vec::new(),
                upgrade: *upgrade,
                progress: Progress::Receiving(0),
            });
            let dropped = std::mem::replace(&mut part.staging, fresh);
            if dropped.is_some_and(|it| matches!(it.progress, Progress::Loading { .. })) {
                let abandoned = Occurrence::SoftwareUpgraded { component, succeeded: false };
                sequel = Some(Sequel::Log(abandoned));
            }
        }
        let mut stage = TransferStage::Receiving(0);
        if let Some(staging) = part.staging.as_mut().filter(|it| is_of_this(it)) {
            staging.upgrade = *upgrade;
            match step {
                Step::Block { index, data } => staging.take_block(*index, data),
                Step::Activate if staging.progress == Progress::Receiving(image.block_count()) => {
                    staging.progress = Progress::Loading { until: now + LOADING };
                    sequel = Some(Sequel::LoadedAt(now + LOADING));
                }
                Step::Offer | Step::Activate => {}
            }
            stage = match staging.progress {
                Progress::Receiving(next) => TransferStage::Receiving(next),
                Progress::Loading { .. } => TransferStage::Installing,
                Progress::Failed => TransferStage::Failed,
            };
        }
        (Reply::Transfer(TransferState { running, stage }), sequel)
    }

    /// Ends the loading that is due now, if there is one. Returns what to log (7.14.1 i).
    pub(crate) fn finish(
        &mut self,
        now: Timestamp,
        component: Component,
        falls_back: bool,
    ) -> Option<Occurrence> {
        let part = self.part(component);
        let due = Progress::Loading { until: now };
        let staging = part.staging.as_mut().filter(|it| it.progress == due)?;
        let succeeded = !falls_back && staging.is_sound();
        if succeeded {
            *part = Part { running: Some(staging.shared.image.version), staging: None };
        } else {
            (staging.progress, staging.own) = (Progress::Failed, Vec::new());
        }
        Some(Occurrence::SoftwareUpgraded { component, succeeded })
    }

    /// What an outage interrupted starts again. Returns when each will be loaded.
    pub(crate) fn power_up(&mut self, now: Timestamp) -> Vec<(Timestamp, Component)> {
        let parts = self.0.iter_mut().flat_map(|parts| parts.iter_mut());
        let restart = |part: &mut Part| {
            let staging = part.staging.as_mut()?;
            let Progress::Loading { until } = &mut staging.progress else { return None };
            *until = now + LOADING;
            Some((*until, staging.shared.image.component))
        };
        parts.filter_map(restart).collect()
    }

    fn part(&mut self, component: Component) -> &mut Part {
        &mut self.0.get_or_insert_default()[component as usize]
    }
}
