//! Image transfer (class 18), in the link's blocks of 8 KB and the meter's own smaller ones.

use std::time::Duration;

use smms_dlms::{Data, Denial, Member};
use smms_model::{
    Image, Trouble,
    link::{Rejection, Step, Transfer, TransferStage, TransferState},
};
use tokio::time::{Instant, sleep};

use super::{
    fault::{Fault, Result},
    visit::Visit,
};

const BLOCK_SIZE: i8 = 2;
const FIRST_MISSING: i8 = 4;
const ENABLED: i8 = 5;
const STATUS: i8 = 6;
const TO_ACTIVATE: i8 = 7;

const INITIATE: i8 = 1;
const TAKE_BLOCK: i8 = 2;
const VERIFY: i8 = 3;
const ACTIVATE: i8 = 4;

const STARTED: u8 = 1;
const VERIFYING: u8 = 2;
const VERIFIED: u8 = 3;
const NOT_VERIFIED: u8 = 4;
const ACTIVATING: u8 = 5;
const ACTIVATED: u8 = 6;
const NOT_ACTIVATED: u8 = 7;

const POLL: Duration = Duration::from_secs(1);
/// No message holds more.
const MAX_BLOCK_BYTES: u64 = 65_536;
const LINK_BLOCK: u64 = Image::BLOCK_BYTES as u64;

/// The end of the last block from the node, which did not fill one of the meter's: the start of
/// the image's digest, where the bytes start in the image, and the bytes.
pub(super) type Remainder = Option<([u8; 16], u64, Vec<u8>)>;

fn mark(image: &Image) -> [u8; 16] {
    image.digest.0.first_chunk().copied().unwrap_or_default()
}

impl Visit<'_> {
    fn image(&self, index: i8) -> Result<Member> {
        Ok(self.profile.upgrade.as_ref().ok_or_else(Fault::unsupported)?.object.member(18, index))
    }

    /// Its status, the size of its blocks, and how much of the image it has without a gap.
    async fn standing(&mut self) -> Result<(u8, u64, u64)> {
        let [status, size, missing] = self
            .get([self.image(STATUS)?, self.image(BLOCK_SIZE)?, self.image(FIRST_MISSING)?])
            .await?;
        let size = size.integer().filter(|it| (1..=MAX_BLOCK_BYTES).contains(it));
        let found =
            || Some((status.integer()?, size?, size? * u64::from(missing.integer::<u32>()?)));
        found().ok_or_else(|| Fault::mismatch("Its image transfer gives no status or block size."))
    }

    pub(super) async fn transfer(
        &mut self,
        Transfer { image, upgrade, step }: &Transfer,
    ) -> Result<TransferState> {
        let running = self.versions().await?.get(image.component);
        let running = running.ok_or_else(|| {
            Fault::Rejected(
                Rejection::NotSupported,
                "It gives no version for that component.".into(),
            )
        })?;
        let (status, size, held) = self.standing().await?;
        let is_its = self.memo.image.is_some_and(|it| it.0 == mark(image));
        let is_this_upgrade = self.memo.image == Some((mark(image), upgrade.0));
        let stage = match (step, status) {
            _ if running == image.version => TransferStage::Receiving(0),
            (_, ACTIVATING) => TransferStage::Installing,
            (_, NOT_VERIFIED | ACTIVATED | NOT_ACTIVATED) if is_this_upgrade => {
                TransferStage::Failed
            }
            // Starting again could make the meter forget its blocks.
            (Step::Offer, STARTED | VERIFYING | VERIFIED) if is_its => {
                self.memo.image = Some((mark(image), upgrade.0));
                self.wanted(image, if status == STARTED { held } else { image.size.into() })
            }
            (Step::Offer, _) => {
                self.initiate(image).await?;
                self.memo.image = Some((mark(image), upgrade.0));
                TransferStage::Receiving(0)
            }
            (Step::Block { index, data }, STARTED) if is_its => {
                let held = self
                    .send_blocks(image, (u64::from(*index) * LINK_BLOCK, data), (size, held))
                    .await?;
                self.wanted(image, held)
            }
            (Step::Activate, STARTED) if is_its && held < image.size.into() => {
                self.wanted(image, held)
            }
            (Step::Activate, STARTED | VERIFYING | VERIFIED) if is_its => {
                self.activate(image, status).await?
            }
            _ => TransferStage::Receiving(0),
        };
        let running = if *step == Step::Activate {
            self.versions().await?.get(image.component).unwrap_or(running)
        } else {
            running
        };
        Ok(TransferState { running, stage })
    }

    /// The node's block that has the first byte that neither the meter nor the remainder holds.
    fn wanted(&self, image: &Image, held: u64) -> TransferStage {
        let remainder =
            self.unfinished.remainder.as_ref().filter(|it| (it.0, it.1) == (mark(image), held));
        let held = held + remainder.map_or(0, |it| it.2.len() as u64);
        TransferStage::Receiving(if held >= image.size.into() {
            image.block_count()
        } else {
            (held / LINK_BLOCK) as u32
        })
    }

    async fn initiate(&mut self, image: &Image) -> Result<()> {
        if self.client.get(self.image(ENABLED)?).await? != Data::Bool(true) {
            return Err(Fault::Rejected(
                Rejection::NotAllowed,
                "Its image transfer is not enabled.".into(),
            ));
        }
        self.memo.image = None;
        let name = Data::Octets(image.version.as_str().into());
        self.call(self.image(INITIATE)?, Data::Structure(vec![name, Data::U32(image.size)]))
            .await?;
        self.unfinished.remainder = None;
        Ok(())
    }

    /// Sends the meter's blocks that these bytes complete, and gives how much it then has.
    async fn send_blocks(
        &mut self,
        image: &Image,
        (start, data): (u64, &[u8]),
        (size, held): (u64, u64),
    ) -> Result<u64> {
        let before = self
            .unfinished
            .remainder
            .clone()
            .filter(|it| it.0 == mark(image) && it.1 + it.2.len() as u64 == start);
        let (start, mut bytes) = before.map_or((start, Vec::new()), |it| (it.1, it.2));
        bytes.extend_from_slice(data);
        let Some(bytes) = held.checked_sub(start).and_then(|skipped| bytes.get(skipped as usize..))
        else {
            return Ok(held);
        };
        let is_last = held + bytes.len() as u64 == u64::from(image.size);
        let (whole, rest) = bytes.split_at(if is_last {
            bytes.len()
        } else {
            bytes.len() - bytes.len() % size as usize
        });
        for (number, block) in (held / size..).zip(whole.chunks(size as usize)) {
            self.call(
                self.image(TAKE_BLOCK)?,
                Data::Structure(vec![Data::U32(number as u32), Data::Octets(block.into())]),
            )
            .await?;
        }
        let sent = held + whole.len() as u64;
        let now_held = self.standing().await?.2;
        if now_held >= sent {
            self.unfinished.remainder = Some((mark(image), sent, rest.into()));
        }
        Ok(now_held)
    }

    /// A failure may only mean that the meter is at work on it, so its status decides.
    async fn begin(&mut self, method: i8) -> Result<()> {
        match self.call(self.image(method)?, Data::I8(0)).await {
            Err(Fault::Denied(denial)) if !denial.is_absent() && denial != Denial::NOT_ALLOWED => {
                Ok(())
            }
            other => other,
        }
    }

    async fn activate(&mut self, image: &Image, status: u8) -> Result<TransferStage> {
        if status == STARTED {
            self.begin(VERIFY).await?;
        }
        loop {
            match self.standing().await?.0 {
                VERIFIED => break,
                VERIFYING if Instant::now() + POLL < self.last_request => sleep(POLL).await,
                VERIFYING => {
                    return Err(Fault::Trouble(
                        Trouble::Hung,
                        "It is still verifying the image.".into(),
                    ));
                }
                _ => return Ok(TransferStage::Failed),
            }
        }
        // An image may hold several parts, but none larger than itself.
        let verified = self.client.get(self.image(TO_ACTIVATE)?).await?;
        let is_other = |it: &Data| {
            it.fields().is_some_and(|[size]| size.integer().is_some_and(|it: u32| it > image.size))
        };
        if verified.items().is_none_or(|parts| parts.is_empty() || parts.iter().any(is_other)) {
            return Ok(TransferStage::Failed);
        }
        self.begin(ACTIVATE).await?;
        Ok(if matches!(self.standing().await?.0, ACTIVATING | ACTIVATED) {
            TransferStage::Installing
        } else {
            TransferStage::Failed
        })
    }
}
