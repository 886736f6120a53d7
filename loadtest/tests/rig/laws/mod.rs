//! Any seed keeps the promises. `SMMS_SEEDS` sets how many seeds run, and
//! `SMMS_FIRST_SEED` where they start. A single seed prints its whole story.

mod data;
mod harm;
mod history;
mod monitors;
mod outcomes;
mod slots;
mod switching;
mod trouble;

use history::History;
use trouble::Nodes;

const DEFAULT_SEEDS: u64 = 100;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

fn check(seed: u64, nodes: Nodes) {
    let history = History::of(trouble::run(seed, nodes));
    if setting("SMMS_SEEDS", DEFAULT_SEEDS) == 1 {
        history.print();
    }
    outcomes::nothing_acknowledged_is_lost(&history);
    outcomes::a_key_names_one_command(&history);
    switching::what_could_undo_something_is_not_repeated(&history);
    slots::first_attempts_leave_in_order(&history);
    slots::a_meter_has_one_exchange_at_a_time(&history);
    switching::the_last_word_stands(&history);
    switching::only_targets_are_switched(&history);
    switching::nothing_is_early_or_stale(&history);
    switching::every_limit_ends(&history);
    switching::what_is_sent_again_undoes_nothing(&history);
    switching::confirmed_settings_are_the_meter_s(&history);
    harm::nothing_leaves_while_it_is_held_or_stopped(&history);
    harm::a_doubtful_time_cuts_nobody_off_and_sets_no_clock(&history);
    harm::one_person_stays_within_the_caps(&history);
    outcomes::every_delivery_ends_as_it_really_did(&history);
    outcomes::finished_commands_give_their_room_back(&history);
    slots::urgent_work_finds_room(&history);
    data::each_event_is_stored_once(&history);
    data::each_day_is_stored_once(&history);
    data::clocks_are_measured_and_set(&history);
    monitors::commands_are_counted_truly(&history);
    monitors::days_are_counted_truly(&history);
}

#[test]
fn any_seed_keeps_every_promise() {
    check_seeds(Nodes::One);
}

#[test]
fn any_seed_keeps_every_promise_across_nodes() {
    check_seeds(Nodes::Two);
}

fn check_seeds(nodes: Nodes) {
    let first = setting("SMMS_FIRST_SEED", 0);
    let seeds = first..first + setting("SMMS_SEEDS", DEFAULT_SEEDS);
    let fails = |seed: &u64| {
        let failed = std::panic::catch_unwind(|| check(*seed, nodes)).is_err();
        failed.then(|| eprintln!("Repeat it with SMMS_FIRST_SEED={seed} SMMS_SEEDS=1")).is_some()
    };
    let failed = Vec::from_iter(seeds.filter(fails).take(10));
    assert!(failed.is_empty(), "These seeds failed: {failed:?}");
}

#[test]
fn a_seed_repeats_a_run_exactly() {
    let [first, second] =
        [(); 2].map(|()| format!("{:?}", trouble::run(1, Nodes::One).scene.truth()));
    assert!(first == second);
}
