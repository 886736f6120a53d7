//! What a dry run found, and the question before a large command.

use std::{
    io::{self, BufRead, IsTerminal, Read, Write},
    time::Duration,
};

use serde_json::{Value, json};
use smms_model::{Instruction, LoadBasis};
use smms_proto::v1;
use smms_rpc::{Client, phrases::load_lines};

use crate::{
    command,
    exit::Failure,
    fields::word,
    output::note,
    table::{counted, number},
    zone::LocalZone,
};

/// A command that switches more sites than this is asked about.
const MAX_SITES_UNASKED: usize = 100;
/// A restoration waits no longer than this for its preview.
const RESTORATION_PATIENCE: Duration = Duration::from_secs(5);
const NMIS_PER_LINE: usize = 6;
/// For each reason. `--json` has up to 100.
const NMIS_SHOWN: usize = 24;
const MAX_ANSWER_BYTES: u64 = 1024;

/// At a terminal, shows what a large command would do and asks. An error means: do not send it.
/// A yes holds the request to the meters that were shown, unless it restores.
pub(crate) async fn confirm(
    client: &Client,
    request: &mut v1::CreateCommandRequest,
    zone: Option<&LocalZone>,
) -> Result<(), Failure> {
    let instruction = request.instruction.clone().and_then(|it| Instruction::try_from(it).ok());
    let Some(instruction) = instruction.filter(Instruction::switches) else { return Ok(()) };
    let is_small = request.target.as_ref().is_none_or(|target| {
        target.groups.is_empty() && target.nmis.len() + target.serials.len() <= MAX_SITES_UNASKED
    });
    // One site can be the parent of hundreds.
    if (is_small && !instruction.can_cut_supply()) || request.validate_only || !at_a_terminal() {
        return Ok(());
    }
    let dry_run = v1::CreateCommandRequest { validate_only: true, ..request.clone() };
    let previewing = async { Ok(client.commands().create_command(dry_run).await?.into_inner()) };
    let Some(command) = awaited(previewing, instruction.restores()).await? else { return Ok(()) };
    // A repeat of an earlier command has no preview, and switches nothing.
    let sites = command.preview.as_ref().map_or(0, |it| it.site_count + it.embedded_count);
    if sites as usize <= MAX_SITES_UNASKED {
        return Ok(());
    }
    note(command::text(&command, zone));
    if agrees(&format!("Send it to {}?", counted(sites, "site"))) {
        let shown = command.preview.filter(|_| !instruction.restores());
        request.preview_digest = shown.map(|it| it.digest).unwrap_or_default();
        return Ok(());
    }
    Err(Failure::failed("Nothing was sent."))
}

pub(crate) fn at_a_terminal() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub(crate) fn agrees(question: &str) -> bool {
    let _ = write!(io::stderr(), "{question} [y/N] ");
    let mut answer = String::new();
    let _ = io::stdin().lock().take(MAX_ANSWER_BYTES).read_line(&mut answer);
    ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}

/// `None` if a restoration is to go ahead without its preview.
async fn awaited<T>(
    previewing: impl Future<Output = Result<T, Failure>>,
    restores: bool,
) -> Result<Option<T>, Failure> {
    if !restores {
        return previewing.await.map(Some).map_err(|failure| failure.advising("Nothing was sent."));
    }
    let preview = tokio::time::timeout(RESTORATION_PATIENCE, previewing).await;
    let preview = preview.ok().and_then(Result::ok);
    if preview.is_none() {
        note("note: No preview could be had. This is a restoration, so it is sent without one.");
    }
    Ok(preview)
}

pub(crate) fn facts(command: &v1::Command) -> Vec<(&'static str, String)> {
    let Some(preview) = &command.preview else { return Vec::new() };
    let switches = command::instruction(command).is_some_and(|it| it.switches());
    let (sites, meters) =
        (counted(preview.site_count, "site"), counted(preview.meter_count, "meter"));
    let label = if switches { "Would switch" } else { "Would reach" };
    let mut facts = vec![(label, format!("{sites} ({meters})"))];
    if preview.embedded_count > 0 {
        let below = counted(preview.embedded_count, "site");
        facts.push(("", format!("and {below} in their embedded networks")));
    }
    for excluded in &preview.excluded {
        let sites = counted(excluded.site_count, "site");
        facts.push(("Excluded", format!("{sites}: {}", excluded.reason)));
        let shown = &excluded.nmis[..excluded.nmis.len().min(NMIS_SHOWN)];
        facts.extend(shown.chunks(NMIS_PER_LINE).map(|line| ("", format!("  {}", line.join(" ")))));
        let more = excluded.site_count.saturating_sub(shown.len() as u32);
        facts.extend((more > 0).then(|| ("", format!("  and {} more", number(more)))));
    }
    if let Some(load) = &preview.load {
        let mut lines = load_lines(load, preview.site_count);
        if load.watts.is_some() && command::instruction(command).is_some_and(|it| it.restores()) {
            lines.push("Reads from while they were off or limited make it too low.".to_owned());
        }
        facts.extend(["Load"].into_iter().chain(std::iter::repeat("")).zip(lines));
    }
    facts
}

pub(crate) fn json(preview: &v1::Preview) -> Value {
    let excluded = |it: &v1::ExcludedSites| json!({ "reason": it.reason, "site_count": it.site_count, "nmis": it.nmis });
    let load = |it: &v1::LoadEstimate| {
        json!({
            "watts": it.watts,
            "basis": word::<LoadBasis>(it.basis),
            "upper_bound": it.whole_site_count > 0,
            "sampled_count": it.sampled_count,
            "no_reads_count": it.no_reads_count,
            "whole_site_count": it.whole_site_count,
            "unlike_days_count": it.unlike_days_count,
            "days": it.days,
            "half_hour_start": it.half_hour_start,
        })
    };
    json!({
        "site_count": preview.site_count,
        "meter_count": preview.meter_count,
        "embedded_count": preview.embedded_count,
        "excluded": Value::from_iter(preview.excluded.iter().map(excluded)),
        "load": preview.load.as_ref().map(load),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_failed_preview_stops_a_disconnection_and_never_a_restoration() {
        let failing = async || Err::<(), _>(Failure::failed("The store is damaged."));
        assert_eq!(awaited(failing(), true).await.unwrap(), None);
        let stopped = awaited(failing(), false).await.unwrap_err();
        assert_eq!(stopped.to_string(), "The store is damaged.\nNothing was sent.");
    }
}
