//! Every key of the table. Numbers are big-endian, so that keys sort as they do.

use smms_model::{Caller, CommandId, Day, IdempotencyKey, MeterId, Participant, Sequence, ShareId};

use crate::file_id::FileId;

/// Present from the first opening on.
pub(crate) const CREATED: &[u8] = b"!";
pub(crate) const CARRIED: &[u8] = b"c";
pub(crate) const DELETED_DAYS: &[u8] = b"D";
const DAYS: &[u8] = b"d";
pub(crate) const LEASES: &[u8] = b"e";
pub(crate) const LENGTHS: &[u8] = b"f";
pub(crate) const JOURNAL: &[u8] = b"j";
const IDEMPOTENCY: &[u8] = b"k";
const KEY_RINGS: &[u8] = b"K";
pub(crate) const METER_LOG: &[u8] = b"m";
const ALLOCATION_KEYS: &[u8] = b"nk";
const ALLOCATIONS: &[u8] = b"nl";
pub(crate) const RECORDS: &[u8] = b"o";
pub(crate) const PROGRESS: &[u8] = b"p";
pub(crate) const REGISTRY: &[u8] = b"r";
pub(crate) const SHARE_LOG: &[u8] = b"s";
pub(crate) const SHEETS: &[u8] = b"x";
pub(crate) const OPEN_SHEETS: &[u8] = b"y";
pub(crate) const HEALTH: &[u8] = b"z";
const PARTS: &[u8] = b"~";
/// After every key.
pub(crate) const END: &[u8] = &[0xff];

pub(crate) fn sheets_of(prefix: &[u8], day: Day) -> Vec<u8> {
    [prefix, &day.number().to_be_bytes()].concat()
}

pub(crate) fn sheet(prefix: &[u8], (day, meter): (Day, MeterId)) -> Vec<u8> {
    [&sheets_of(prefix, day)[..], &meter.0.to_be_bytes()].concat()
}

pub(crate) fn key_ring(meter: MeterId) -> Vec<u8> {
    [KEY_RINGS, &meter.0.to_be_bytes()].concat()
}

pub(crate) fn carried(number: u32) -> Vec<u8> {
    [CARRIED, &number.to_be_bytes()].concat()
}

pub(crate) fn day(day: Day) -> Vec<u8> {
    [DAYS, &day.number().to_be_bytes()].concat()
}

pub(crate) fn length(file: FileId) -> Vec<u8> {
    [LENGTHS, file.to_string().as_bytes()].concat()
}

pub(crate) fn journal(first: Sequence) -> Vec<u8> {
    [JOURNAL, &first.0.to_be_bytes()].concat()
}

/// No name has a zero byte in it, so no two callers share a key.
pub(crate) fn idempotency(caller: &Caller, key: &IdempotencyKey) -> Vec<u8> {
    [IDEMPOTENCY, caller.key_space().as_bytes(), &[0], key.as_str().as_bytes()].concat()
}

pub(crate) fn allocation_by_key(caller: &Caller, key: &IdempotencyKey) -> Vec<u8> {
    [ALLOCATION_KEYS, caller.key_space().as_bytes(), &[0], key.as_str().as_bytes()].concat()
}

/// With no holder, everyone's.
pub(crate) fn allocations(holder: Option<Participant>) -> Vec<u8> {
    [ALLOCATIONS, holder.as_ref().map_or("", Participant::as_str).as_bytes(), &[0]].concat()
}

pub(crate) fn allocation(holder: Option<Participant>, id: Sequence) -> Vec<u8> {
    [&allocations(holder)[..], &id.0.to_be_bytes()].concat()
}

pub(crate) fn progress(command: CommandId) -> Vec<u8> {
    [PROGRESS, &command.0.to_be_bytes()].concat()
}

pub(crate) fn share_progress(command: CommandId, share: ShareId) -> Vec<u8> {
    [PROGRESS, &command.0.to_be_bytes(), &[share.0]].concat()
}

pub(crate) fn progress_piece(command: CommandId, share: ShareId, piece: u32) -> Vec<u8> {
    [PROGRESS, &command.0.to_be_bytes(), &[share.0], &piece.to_be_bytes()].concat()
}

/// A further part of the long value at `key`.
pub(crate) fn part(key: &[u8], number: u32) -> Vec<u8> {
    [PARTS, key, &number.to_be_bytes()].concat()
}
