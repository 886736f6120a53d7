//! What a dry run says of a command's sites and their load. Today is a Wednesday, at noon.

use smms_headend::Accepted;

use crate::{scene::*, sites::party};

/// The half hour from noon.
const NOON: usize = 24;

fn preview_as(scene: &mut Scene, caller: &Caller, ask: Ask) -> Preview {
    let request = CommandRequest { dry_run: true, ..ask.0 };
    let Accepted::New(view) = scene.act(|headend, _| headend.submit(caller, &request)) else {
        panic!("a repeat");
    };
    scene.queries().preview(caller, &view.command).unwrap()
}

fn load(scene: &mut Scene, ask: Ask) -> LoadEstimate {
    let admin = scene.admin().clone();
    preview_as(scene, &admin, ask).load.unwrap()
}

/// A day of 7 Wh in each half hour but the one from noon.
fn channel(suffix: &str, at_noon: Option<u64>) -> ChannelDay {
    let values = (0..48).map(|index| if index == NOON { at_noon } else { Some(7) });
    ChannelDay::new(suffix.parse().unwrap(), Unit::Wh, 0, IntervalLength::Thirty, values).unwrap()
}

/// Meters in `hot` whose last `days` are collected. `channels` gets a meter and how many days ago.
fn with_reads(
    count: u32,
    days: i32,
    cells: &str,
    channels: impl Fn(u32, i32) -> Vec<ChannelDay>,
) -> Scene {
    let mut scene = Scene::on(network(""));
    for (meter, ago) in (0..count).flat_map(|meter| (1..=days).map(move |ago| (meter, ago))) {
        scene.simulator().load_days(serial(meter), today() - ago, channels(meter, ago));
    }
    scene.import(0..count, &format!("groups=hot,installed={},{cells}", today() - days));
    scene.wait(minutes(5));
    scene
}

#[test]
fn a_dry_run_counts_sites_and_names_the_excluded_with_life_support_first() {
    let mut scene = Scene::with_meters(3)
        .with([3], &format!("groups=hot,nmi={}", nmi(0)))
        .with([4], "groups=hot,configuration=3ph-ct,ct_ratio=200/5,switches=")
        .with(5..110, "groups=hot,life_support=yes");
    let admin = scene.admin().clone();
    let preview = preview_as(&mut scene, &admin, ask(supply(Open), group("hot")));
    assert_eq!((preview.sites, preview.meters), (3, 4));
    let life_support = (5..105).map(nmi).collect();
    assert_eq!(
        preview.excluded,
        [
            ExcludedSites { why: Exclusion::LifeSupport, sites: 105, nmis: life_support },
            ExcludedSites { why: Exclusion::NoSupplyContactor, sites: 1, nmis: vec![nmi(4)] },
        ]
    );
    let load = preview.load.unwrap();
    assert_eq!((load.watts, load.sampled, load.no_reads), (None, 3, 3));
    scene.settle();
    assert_eq!(scene.commanded(), 0);
    assert_eq!(preview_as(&mut scene, &admin, ask(Instruction::Check, group("hot"))).load, None);
}

#[test]
fn the_load_is_the_mean_of_like_days_in_the_half_hour_that_it_is_due() {
    // Tuesday, Monday, Sunday and Saturday.
    let at_noon = |ago: i32| [400, 600, 2000, 3000][ago as usize - 1];
    let mut scene = with_reads(2, 4, "", |_, ago| vec![channel("E1", Some(at_noon(ago)))]);
    let open = ask(supply(Open), group("hot"));
    let now = load(&mut scene, open.clone());
    assert_eq!((now.watts, now.whole_site), (Some(2000), 0));
    assert_eq!(Vec::from_iter(now.days), [today() - 2, today() - 1]);
    let saturday = (today() + 3).start() + minutes(12 * 60 + 29);
    assert_eq!(load(&mut scene, open.clone().at(saturday)).watts, Some(10_000));
    assert_eq!(load(&mut scene, open.at(saturday + minutes(1))).watts, Some(28));
}

#[test]
fn a_missing_read_is_never_a_zero() {
    let at_noon = |meter, ago| (meter == 0 || (meter, ago) == (1, 2)).then_some(500);
    let mut scene = with_reads(3, 2, "", |meter, ago| vec![channel("E1", at_noon(meter, ago))]);
    let found = load(&mut scene, ask(supply(Open), group("hot")));
    assert_eq!((found.watts, found.sampled, found.no_reads), (Some(3000), 3, 1));
    let sunday = (today() + 4).start() + Span::hours(12);
    let found = load(&mut scene, ask(supply(Open), group("hot")).at(sunday));
    assert_eq!((found.watts, found.unlike_days), (Some(3000), 2));
}

#[test]
fn load_control_uses_its_own_channel_and_a_limit_only_what_is_above_it() {
    let two = "configuration=1ph-2el,suffixes=E1 E2 B1";
    let channels = [("E1", 300), ("E2", 1800), ("B1", 900)].map(|(it, wh)| channel(it, Some(wh)));
    let mut scene = with_reads(1, 1, two, |_, _| channels.to_vec());
    let mut of = |instruction| {
        let found = load(&mut scene, ask(instruction, group("hot")));
        (found.basis, found.watts.unwrap(), found.whole_site)
    };
    assert_eq!(of(force(SwitchAction::Off)), (LoadBasis::ControlledLoad, 3600, 0));
    assert_eq!(of(supply(Open)), (LoadBasis::Supply, 4200, 0));
    assert_eq!(of(limit(500, 60)), (LoadBasis::AboveLimit, 3200, 0));
    assert_eq!(of(limit(5000, 60)), (LoadBasis::AboveLimit, 0, 0));

    let mut scene = with_reads(1, 1, "", |_, _| vec![channel("E1", Some(300))]);
    let found = load(&mut scene, ask(force(SwitchAction::Off), group("hot")));
    assert_eq!((found.watts, found.whole_site), (Some(600), 1));
}

#[test]
fn a_large_target_is_estimated_from_a_sample() {
    let mut scene = with_reads(1200, 1, "", |_, _| vec![channel("E1", Some(250))]);
    let found = load(&mut scene, ask(supply(Open), group("hot")));
    assert_eq!((found.watts, found.sampled), (Some(600_000), 1000));
}

#[test]
fn a_new_retailer_s_estimate_uses_none_of_the_old_one_s_days() {
    let mut scene = with_reads(1, 2, "frmp=OLD", |_, _| vec![channel("E1", Some(500))]);
    let open = ask(supply(Open), meters([0]));
    let old = preview_as(&mut scene, &party("OLD", Role::Frmp), open.clone()).load.unwrap();
    assert_eq!(old.watts, Some(1000));
    scene.import([0], "frmp=NEW");
    let new = preview_as(&mut scene, &party("NEW", Role::Frmp), open).load.unwrap();
    assert_eq!((new.watts, new.no_reads, new.days.len()), (None, 1, 0));
}

#[test]
fn a_disconnection_counts_the_sites_below_a_parent() {
    let mut scene = Scene::with_meters(1).with(1..3, &format!("parent_nmi={}", nmi(0)));
    let admin = scene.admin().clone();
    let counts = [Open, Close].map(|action| {
        let preview = preview_as(&mut scene, &admin, ask(supply(action), meters([0])));
        (preview.sites, preview.embedded)
    });
    assert_eq!(counts, [(1, 2), (1, 0)]);
}

#[test]
fn a_command_is_refused_once_its_meters_differ_from_its_dry_run_and_a_repeat_is_not() {
    let mut scene = Scene::with_meters(2);
    let (admin, open) = (scene.admin().clone(), ask(supply(Open), group("hot")));
    let digest = preview_as(&mut scene, &admin, open.clone()).digest;
    assert_eq!(digest.to_string().parse::<PreviewDigest>().unwrap(), digest);
    let confirmed = Ask(CommandRequest { previewed: Some(digest), ..open.0.clone() });
    let first = scene.send(confirmed.clone().key("k"));
    scene.import([2], "groups=hot");
    let refusal = scene.refusal(confirmed.clone().key("other"));
    assert!(refusal.contains("changed since its dry run"), "{refusal}");
    for repeat in [confirmed, open] {
        let answer = scene.submit(&repeat.key("k")).unwrap();
        assert!(matches!(answer, Accepted::Repeat(id) if id == first), "{answer:?}");
    }
    scene.settle();
    assert_eq!([1, 2].map(|it| scene.supply(it)), [SupplyState::Open, SupplyState::Closed]);
}
