//! Takes in another provider's file.

use std::io::Cursor;

use smms_headend::{Headend, HistorySummary, MAX_FILE_BYTES, Queries, ReadError, read_file};
use smms_model::{Caller, Invalid};
use smms_proto::v1;
use tonic::{Status, Streaming};

use super::{Api, STALL_LIMIT};
use crate::status::{self, invalid};

type Pieces = Streaming<v1::ImportReadsRequest>;

fn refuse(field: &str, cause: impl std::fmt::Display) -> Status {
    status::bad_file(Invalid::new(cause).within(field))
}

async fn next(pieces: &mut Pieces) -> Result<v1::ImportReadsRequest, Status> {
    let next = tokio::time::timeout(STALL_LIMIT, pieces.message()).await;
    let next = next.map_err(|_| Status::deadline_exceeded("Nothing was sent for a minute."))??;
    next.ok_or_else(|| invalid(Invalid::new("No message had it set.").within("last")))
}

impl Api {
    pub(super) async fn import_history(
        &self,
        caller: Caller,
        mut pieces: Pieces,
    ) -> Result<v1::ImportReadsResponse, Status> {
        let _permit = self.limits.transfer()?;
        let mut piece = next(&mut pieces).await?;
        let (register, dry_run) = (piece.register, piece.validate_only);
        let begin = |caller: Caller| move |it: &mut Headend| it.begin_import(&caller, register);
        // A caller that may not import is told so before it has filled any memory.
        self.decider.call(begin(caller.clone())).await?;

        // A zip's index is at its end, so the file is held whole.
        let mut bytes = Vec::new();
        loop {
            if (bytes.len() + piece.data.len()) as u64 > MAX_FILE_BYTES {
                return Err(refuse(
                    "",
                    format!("It is larger than {} MB. Split it.", MAX_FILE_BYTES >> 20),
                ));
            }
            bytes.extend_from_slice(&piece.data);
            if piece.last {
                break;
            }
            piece = next(&mut pieces).await?;
        }
        let file = self.query(move |_| Ok(read_file(&mut Cursor::new(bytes), true))).await?;
        let file = file.map_err(|error| match error {
            ReadError::Invalid { line, cause } => refuse(&format!("line {line}"), cause),
            other => refuse("", other),
        })?;

        let _turn = self.office.turn().await;
        let basis = self.decider.call(begin(caller.clone())).await?;
        let plan = move |queries: &Queries| {
            let plan = queries.plan_history(&caller, basis, file)?;
            if !dry_run {
                queries.prepare_history(&plan)?;
            }
            Ok((plan, caller))
        };
        let (plan, caller) = self.query(plan).await?;
        let summary =
            self.decider.call(move |it| it.import_history(&caller, plan, dry_run)).await?;
        let HistorySummary {
            added,
            revised,
            unchanged,
            older,
            registered,
            days,
            warnings,
            warning_count,
        } = summary;
        let [first_day, last_day] =
            days.map(|it| [it.first(), it.last()].map(|day| day.to_string())).unwrap_or_default();
        Ok(v1::ImportReadsResponse {
            added,
            revised,
            unchanged,
            older,
            registered_count: registered,
            first_day,
            last_day,
            warnings,
            warning_count,
        })
    }
}
