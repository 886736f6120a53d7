//! What is in `deploy` and `examples`, each under its real tool.

use std::{
    collections::BTreeSet,
    fs,
    net::TcpStream,
    process::{Command, Stdio},
};

use serde_json::Value;

use crate::{
    host::{Host, Process, assert_has, eventually, read, succeeded, text},
    http::{console_address, get},
    outside::root,
    postgres_server::free_port,
};

/// In the repository, with `$1` and so on.
fn shell(line: &str, arguments: &[&std::path::Path]) -> String {
    succeeded(
        Command::new("bash")
            .args(["-ec", line, "bash"])
            .args(arguments)
            .current_dir(root())
            .output()
            .unwrap(),
    )
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_the_unit_sound_and_well_confined() {
    let dir = tempfile::tempdir().unwrap();
    let (unit, path) = (read(&root().join("deploy/smms.service")), dir.path().join("smms.service"));
    fs::write(&path, unit.replace("/usr/local/bin/smms", env!("CARGO_BIN_EXE_smms"))).unwrap();
    assert_eq!(shell("systemd-analyze verify $1 2>&1", &[&path]), "");
    shell("systemd-analyze security --offline=true --threshold=15 $1", &[&path]);
}

#[test]
#[ignore = "needs docker-compose"]
fn the_compose_stack_is_sound_and_mounts_only_files_that_exist() {
    let stack = shell(
        "docker-compose --file deploy/compose.yaml --profile simulated config --format json",
        &[],
    );
    let stack: Value = serde_json::from_str(&stack).unwrap();
    let services = stack["services"].as_object().unwrap();
    assert_eq!(services.len(), 4);
    for mount in services
        .values()
        .flat_map(|it| it["volumes"].as_array().unwrap())
        .filter(|it| it["type"] == "bind")
    {
        assert!(fs::exists(mount["source"].as_str().unwrap()).unwrap(), "{mount}");
    }
    // The image's variables must be settings.
    let image = read(&root().join("deploy/Containerfile"));
    let variables = Vec::from_iter(
        image.split_whitespace().filter(|it| it.contains("__")).filter_map(|it| it.split_once('=')),
    );
    let printed = succeeded(crate::host::smms().arg("config").envs(variables).output().unwrap());
    assert_eq!(printed.matches("# from SMMS_").count(), 3);
}

#[test]
#[ignore = "needs helm"]
fn the_chart_is_sound_and_its_variables_are_settings() {
    shell("helm lint --strict deploy/helm", &[]);
    let rendered = shell("helm template grid deploy/helm --set 'hosts={a.example}'", &[]);
    ["PodDisruptionBudget", "readinessProbe", "secretKeyRef"]
        .iter()
        .for_each(|it| assert_has(&rendered, it));
    let lines = Vec::from_iter(rendered.lines().map(str::trim));
    let variables = lines.windows(2).filter_map(|pair| {
        let name = pair[0].strip_prefix("- name: ").filter(|it| it.contains("__"))?;
        let value = pair[1].strip_prefix("value: ").unwrap_or("postgres://db/smms");
        Some((name, serde_json::from_str(value).unwrap_or(value.to_owned())))
    });
    let printed = succeeded(crate::host::smms().arg("config").envs(variables).output().unwrap());
    assert_eq!(printed.matches("# from SMMS_").count(), 4, "{printed}");
    assert_has(&printed, r#"["grid","grid.default.svc","a.example"]"#);
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn prometheus_scrapes_every_metric_that_the_rules_and_the_dashboard_use() {
    let mut host = Host::with_fleet();
    host.start_sim();
    host.ok("send check --meter M1 --wait");
    shell("promtool check config deploy/prometheus/prometheus.yaml", &[]);
    host.file("metrics", get(&console_address(&host), "/metrics").body);
    shell("promtool check metrics < $1", &[&host.path("metrics")]);
    let settings = read(&root().join("deploy/prometheus/prometheus.yaml")).replace("10s", "1s");
    let rules = read(&root().join("deploy/prometheus/alerts.yaml"));
    host.file("alerts.yaml", &rules);
    host.file("prometheus.yml", settings.replace("127.0.0.1:7444", &console_address(&host)));
    let address = format!("127.0.0.1:{}", free_port());
    let mut prometheus = Command::new("prometheus");
    prometheus
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=series"])
        .arg(format!("--web.listen-address={address}"))
        .current_dir(host.path(""));
    let _prometheus = Process(prometheus.stderr(Stdio::null()).spawn().unwrap());
    eventually("Prometheus listens", || TcpStream::connect(&address).is_ok());
    let query = |expression: &str| {
        let encoded = String::from_iter(expression.bytes().map(|byte| format!("%{byte:02x}")));
        serde_json::from_str::<Value>(
            &get(&address, &format!("/api/v1/query?query={encoded}")).body,
        )
        .unwrap_or_default()
    };
    let has = |expression: &str| {
        query(expression)["data"]["result"].as_array().is_some_and(|it| !it.is_empty())
    };
    eventually("the server is scraped", || has("smms_level_met_ratio{level='service-check'} == 1"));

    let dashboard = read(&root().join("deploy/grafana/dashboard.json"));
    let words = [&rules, &dashboard]
        .into_iter()
        .flat_map(|it| it.split(|it: char| !it.is_alphanumeric() && it != '_'));
    let metrics = BTreeSet::from_iter(words.filter(|it| it.starts_with("smms_")));
    assert!(metrics.len() > 20, "{metrics:?}");
    assert_eq!(Vec::from_iter(metrics.into_iter().filter(|it| !has(it))), [""; 0]);
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    for target in dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|it| it["targets"].as_array().unwrap())
    {
        assert_eq!(query(target["expr"].as_str().unwrap())["status"], "success", "{target}");
    }
    assert!(!has("ALERTS{alertname='SmmsStopSwitchOn'}"));
    host.ok("safeguards stop");
    eventually("an alert fires", || {
        has("ALERTS{alertname='SmmsStopSwitchOn', alertstate='firing'}")
    });
}

#[test]
#[ignore = "needs strip and GNU tar"]
fn a_release_archive_runs_the_demo_outside_the_checkout_and_has_completions() {
    let dir = tempfile::tempdir().unwrap();
    let unpack =
        "deploy/release.sh $1 $2; cd $1; sha256sum --check *.sha256; tar xf *.tar.gz; cd smms-*/";
    let run =
        "./smms demo --meters 50 --network ideal --exit; . completions/smms.bash; complete -p smms";
    let output =
        shell(&format!("{unpack}; {run}"), &[dir.path(), env!("CARGO_BIN_EXE_smms").as_ref()]);
    assert_has(&output, "Collected and stored 50 of 50 days.");
    assert_has(&output, "-F _smms smms");
}

#[test]
#[ignore = "needs python3 with grpcio and grpcio-tools"]
fn the_python_example_works_as_its_own_lines_say() {
    let mut host = Host::with_fleet();
    host.start_sim();
    let example = text(&fs::read(root().join("examples/client.py")).unwrap());
    let steps = Vec::from_iter(example.lines().skip_while(|line| !line.contains("mkdir")).take(3))
        .join("\n");
    let steps = steps.replace("DATA_FOLDER NMI", "data 6102000001");
    let output =
        shell(&format!("ln -s $PWD/proto $PWD/examples $1; cd $1\n{steps}"), &[&host.path("")]);
    assert!(output.starts_with("M1 DELIVERY_STATE_DONE [2"), "{output}");
}
