//! Watches the host's clock, the room on the disk, and the collectors.

use std::{fs, io::Write, time::Duration};

use smms_headend::{Headend, Pace};
use smms_rpc::{Clock, Folder};
use tokio::{sync::watch, task::spawn_blocking, time::sleep};
use tracing::{error, info, warn};

use crate::{condition::Condition, decider::Decider, sessions::Sessions, timekeeper};

const ROUND: Duration = Duration::from_millis(500);
/// The mark need only be well within the hour that a reboot may take.
const ROUNDS_PER_MARK: u32 = 120;
/// What a start and its first commits can need.
const ROOM_TO_START_MB: u64 = 16;
/// Several blocks, so that the disk has to find room for it.
const PROBE_BYTES: usize = 64 << 10;

pub(crate) struct Warden {
    pub(crate) decider: Decider,
    pub(crate) sessions: Sessions,
    pub(crate) condition: watch::Sender<Condition>,
    pub(crate) clock: Clock,
    pub(crate) folder: Folder,
    pub(crate) reserve_mb: u32,
}

fn free_mb(folder: &Folder) -> Option<u64> {
    fs2::available_space(folder.store()).ok().map(|bytes| bytes / 1_000_000)
}

/// Whether the disk has room, and takes a write.
pub(crate) fn is_writable(folder: &Folder) -> bool {
    let path = folder.store().join("probe");
    let written = fs::File::create(&path)
        .and_then(|mut file| file.write_all(&[0; PROBE_BYTES]).and_then(|()| file.sync_all()));
    let _ = fs::remove_file(path);
    written.is_ok() && free_mb(folder).is_some_and(|free| free >= ROOM_TO_START_MB)
}

impl Warden {
    pub(crate) async fn run(self) {
        for round in 0_u32.. {
            let (folder, clock) = (self.folder.clone(), self.clock.clone());
            let look = spawn_blocking(move || {
                (round % ROUNDS_PER_MARK == 0).then(|| timekeeper::leave_mark(&folder, &clock));
                free_mb(&folder)
            });
            let pace = look.await.ok().flatten().and_then(|free| self.weigh(free));
            let (clock, sessions) = (self.clock.clone(), self.sessions.clone());
            let act = move |headend: &mut Headend| {
                pace.into_iter().for_each(|pace| headend.set_pace(pace));
                inspect(headend, &clock, &sessions);
                Ok(())
            };
            if self.decider.call(act).await.is_err() {
                return;
            }
            sleep(ROUND).await;
        }
    }

    /// The pace, if it changes. It goes on only with a quarter to spare, so as not to flutter.
    fn weigh(&self, free: u64) -> Option<Pace> {
        let (reserve, before) = (u64::from(self.reserve_mb), self.condition.borrow().clone());
        let (condition, pace) = match before {
            Condition::Well if free < reserve => {
                error!(
                    "The disk has {free} MB free. Reads are paused, and only urgent changes are taken."
                );
                (Condition::LowOnDisk(self.reserve_mb), Pace::CallersOnly)
            }
            Condition::LowOnDisk(_) if free >= reserve + reserve / 4 => {
                info!("The disk has room again.");
                (Condition::Well, Pace::Full)
            }
            _ => return None,
        };
        self.condition.send_replace(condition);
        Some(pace)
    }
}

fn inspect(headend: &mut Headend, clock: &Clock, sessions: &Sessions) {
    if let Some(cause) = timekeeper::doubt(clock).filter(|_| headend.time_doubt().is_none()) {
        error!("The time is in doubt: {cause}. See `smms clock`.");
        headend.doubt_time(&cause);
    }
    for (session, collector) in headend.end_stalled_sessions() {
        warn!(%collector, "A collector has stopped reporting, and loses its points.");
        sessions.close(session);
    }
}
