//! The pages, by their paths.

mod audit;
mod command;
mod commands;
mod compliance;
mod curve;
mod events;
mod exceptions;
mod group_load;
mod level;
mod levels;
mod load;
mod network;
mod overview;
mod reads;
mod rotation;
mod send;
mod site;
mod site_reads;
mod sites;
mod upgrades;

use tonic::Status;

use crate::visit::{Result, Visit};

/// Only a post changes anything.
pub(crate) async fn route(visit: &Visit, is_post: bool) -> Result {
    let path = Vec::from_iter(visit.path.split('/').filter(|part| !part.is_empty()));
    // Boxed, so that a request holds only its own page's state.
    macro_rules! routes {
        ($($pattern:pat $(if $guard:expr)? => $page:expr,)+) => {
            match (is_post, &path[..]) {
                $($pattern $(if $guard)? => Box::pin($page).await,)+
                _ => Err(Status::not_found("There is no such page.")),
            }
        };
    }
    routes! {
        (false, []) => overview::show(visit),
        (false, ["load"]) => load::show(visit),
        (true, ["load", "stop-switch"]) => load::set_stop_switch(visit),
        (false, ["load", "measured"]) => group_load::show(visit),
        (true, ["send" | "rotations"]) if !visit.has("confirm") => send::to_dry_run(visit),
        (_, ["send"]) => send::send(visit, is_post),
        (_, ["rotations"]) => rotation::create(visit, is_post),
        (false, ["rotations", id]) => rotation::show(visit, id),
        (true, ["rotations", id, "stop"]) => rotation::stop(visit, id),
        (false, ["sites"]) => sites::list(visit),
        (false, ["sites", nmi]) => site::show(visit, nmi),
        (true, ["sites", nmi, "life-support"]) => site::flag_life_support(visit, nmi),
        (false, ["network"]) => network::points(visit),
        (false, ["network", "outages"]) => network::outages(visit),
        (false, ["network", "alarms"]) => network::alarms(visit),
        (false, ["commands"]) => commands::list(visit),
        (false, ["commands", id]) => command::show(visit, id),
        (false, ["commands", id, "delivery"]) => commands::delivery(visit, id),
        (true, ["commands", id, action @ ("approve" | "cancel" | "end")]) => command::decide(visit, id, action),
        (false, ["reads"]) => reads::points(visit),
        (false, ["reads", "meters"]) => reads::meters(visit),
        (false, ["reads", "export"]) => reads::export(visit),
        (true, ["reads", "retry"]) => reads::retry(visit),
        (false, ["exceptions"]) => exceptions::list(visit),
        (false, ["exceptions", id]) => exceptions::show(visit, id),
        (true, ["exceptions", id]) => exceptions::decide(visit, id),
        (false, ["events"]) => events::list(visit),
        (false, ["upgrades"]) => upgrades::list(visit),
        (true, ["upgrades", id, action @ ("pause" | "resume")]) => upgrades::steer(visit, id, *action == "pause"),
        (false, ["levels"]) => levels::list(visit),
        (false, ["levels", "report"]) => compliance::show(visit),
        (false, ["levels", name]) => level::show(visit, name),
        (false, ["audit"]) => audit::list(visit),
    }
}
