//! The console: its guards on the wire, and its main flows in a browser.

use std::{fs, net::TcpStream, sync::Arc};

use serde_json::json;
use tokio_rustls::rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{
    host::{Host, assert_has, eventually, id, ideal_network, read},
    http::{Answer, console_address, exchange, get},
    outside::python,
    postgres_server::Postgres,
};

const FLEET: &str = "\
nmi,serial,switches,groups,frmp,lnsp,life_support
6102000001,M1,contactor,hot,SHOP1,NET1,no
6102000002,M2,contactor,hot,SHOP2,NET1,yes
";
const PAGES: [&str; 19] = [
    "/",
    "/load",
    "/load/measured?group=hot",
    "/sites",
    "/sites/6102000001",
    "/network",
    "/network/outages",
    "/network/alarms",
    "/commands",
    "/reads",
    "/reads/meters",
    "/exceptions",
    "/events",
    "/upgrades",
    "/levels",
    "/levels/routine-read",
    "/levels/override",
    "/levels/report",
    "/audit",
];

fn host() -> Host {
    let host = Host::serving();
    host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET)));
    host
}

struct User {
    address: String,
    cookie: String,
}

impl User {
    fn with_token(host: &Host, token: &str) -> Self {
        let mut user = Self { address: console_address(host), cookie: String::new() };
        let answer = user.send("/sign-in", &[], Some(&format!("token={token}")));
        user.cookie = answer.header("set-cookie").split(';').next().unwrap().to_owned();
        user
    }

    /// `options` are those of `smms token create`.
    fn new(host: &Host, options: &str) -> Self {
        Self::with_token(
            host,
            host.json(&format!("token create {options}"))["token"].as_str().unwrap(),
        )
    }

    fn send(&self, path: &str, more: &[&str], form: Option<&str>) -> Answer {
        let own = [format!("host: {}", self.address), format!("cookie: a=b; {}", self.cookie)];
        exchange(
            TcpStream::connect(&self.address).unwrap(),
            path,
            &[&[own[0].as_str(), &own[1]], more].concat(),
            form,
        )
    }

    fn get(&self, path: &str) -> Answer {
        self.send(path, &[], None)
    }

    fn csrf(&self) -> String {
        self.get("/events")
            .body
            .split("name=\"csrf\" value=\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap()
            .to_owned()
    }

    /// The form that confirms this one's dry run.
    fn confirming(&self, form: &str) -> String {
        let page = self.get(self.post("/send", form).header("location")).body;
        assert_has(&page, "Nothing has been sent yet");
        let digest = page.split("name=\"digest\" value=\"").nth(1).unwrap().split('"').next();
        format!("{form}&confirm=yes&digest={}", digest.unwrap())
    }

    fn post(&self, path: &str, form: &str) -> Answer {
        self.send(path, &[], Some(&format!("csrf={}&{form}", self.csrf())))
    }
}

fn commands(host: &Host) -> usize {
    host.json("command list")["commands"].as_array().unwrap().len()
}

#[test]
fn nothing_is_shown_without_a_session_and_a_session_ends_with_its_token() {
    let host = host();
    let address = console_address(&host);
    for path in PAGES {
        let answer = get(&address, path);
        assert!(
            answer.status == 303 && answer.header("location").starts_with("/sign-in"),
            "{path}"
        );
    }
    assert_eq!(User::with_token(&host, "smms_wrong").cookie, "");
    assert_eq!(get(&address, "/enter?code=guess").status, 404);
    assert_eq!(
        exchange(
            TcpStream::connect(&address).unwrap(),
            "/metrics",
            &["host: rebound.example"],
            None
        )
        .status,
        421
    );

    let token = host.json("token create --participant NET1 --role lnsp");
    let (user, other) =
        [(); 2].map(|()| User::with_token(&host, token["token"].as_str().unwrap())).into();
    let overview = user.get("/");
    assert_has(
        overview.header("content-security-policy"),
        "default-src 'none'; script-src 'self'; style-src 'self'",
    );
    assert!(overview.status == 200 && !user.cookie.contains(token["token"].as_str().unwrap()));
    other.post("/sign-out", "");
    assert_eq!([user.get("/").status, other.get("/").status], [200, 303]);
    host.ok(&format!("token revoke {}", id(&token)));
    assert_eq!(user.get("/").status, 303);
}

#[test]
fn a_change_needs_a_post_from_the_console_and_a_second_click_sends_nothing_more() {
    let host = host();
    let (user, other) =
        (User::new(&host, "--participant NET1 --role lnsp"), User::new(&host, "--operator"));
    let shed = &user.confirming("action=shed&group=hot&minutes=5&key=k");
    let with_csrf = format!("csrf={}&{shed}", user.csrf());
    assert_has(&user.get(&format!("/send?{with_csrf}")).body, "Nothing has been sent yet");
    assert_eq!(user.send("/send", &[], Some(shed)).status, 403);
    assert_eq!(other.send("/send", &[], Some(&with_csrf)).status, 403);
    for header in ["origin: http://127.0.0.1:1", "origin: null", "sec-fetch-site: same-site"] {
        assert_eq!(user.send("/send", &[header], Some(&with_csrf)).status, 403, "{header}");
    }
    assert_eq!(commands(&host), 0);
    assert_eq!(
        user.post("/send", shed).header("location"),
        user.post("/send", shed).header("location")
    );
    assert_eq!(commands(&host), 1);
}

#[test]
fn each_user_sees_and_is_offered_only_what_the_api_would_give() {
    let host = host();
    host.ok("send override --action off --minutes 5 --group hot");
    let users = [
        "--operator",
        "--operator --read-only",
        "--participant SHOP1 --role frmp",
        "--participant OTHER --role third-party",
    ];
    let [operator, reader, shop, stranger] = users.map(|options| User::new(&host, options));
    for path in PAGES {
        assert_eq!([operator.get(path).status, reader.get(path).status], [200; 2], "{path}");
        let (own, strange) = (shop.get(path), stranger.get(path));
        assert!(
            [200, 403, 404].contains(&own.status) && !own.body.contains("6102000002"),
            "{path}"
        );
        assert!(
            [200, 403, 404].contains(&strange.status) && !strange.body.contains("SHOP"),
            "{path}"
        );
    }
    let offers = |user: &User, nmi: &str| {
        ["open", "shed"]
            .map(|it| user.get(&format!("/sites/{nmi}")).body.contains(&format!("value=\"{it}\"")))
    };
    assert_eq!(
        [&operator, &reader, &shop].map(|it| offers(it, "6102000001")),
        [[true, true], [false, false], [true, false]]
    );
    assert_eq!(offers(&operator, "6102000002"), [false, true], "it has life support");
    assert_eq!(shop.get("/sites/6102000002").status, 404);
    assert_eq!(shop.post("/send", "action=shed&nmi=6102000001&minutes=5&confirm=yes").status, 403);
    assert_eq!(reader.post("/load/stop-switch", "on=true").status, 403);
    assert_eq!((commands(&host), &host.json("safeguards")["stopped"]), (1, &json!(false)));
}

#[test]
fn the_overview_tells_of_a_life_support_site_whose_meter_is_silent() {
    let mut host = host();
    let faults = host.file("faults.toml", "[[fault]]\nkind = \"dead\"\nmeters = [\"M2\"]\n");
    let network = host.file("network.toml", ideal_network(0.1));
    let user = User::new(&host, "--operator");
    assert!(!user.get("/").body.contains("life-support sites"));
    host.sim = Some(host.spawn(&format!("sim --network {network} --faults {faults}")));
    host.ok("send check --meter M2");
    eventually("it is silent", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        host.json("outages --kind silent")["outages"] != json!([])
    });
    assert_has(&user.get("/").body, "1 meter at life-support sites stopped answering");
    assert_has(&user.get("/network/outages?life-support=yes&kind=silent").body, "6102000002");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_operator_alone_is_shown_a_clusters_nodes() {
    let (database, mut node) = (Postgres::start(), Host::idle());
    node.server =
        Some(node.spawn(&format!("serve --listen 127.0.0.1:0 --store {}", database.url())));
    eventually("it is ready", || node.run("status").status.success());
    node.wait_for_shares(1);
    let row = format!("{} (this one)", read(&node.folder().address()).trim());
    let shown = ["--operator", "--participant SHOP1 --role frmp"]
        .map(|options| User::new(&node, options).get("/network").body.contains(&row));
    assert_eq!(shown, [true, false]);
}

#[test]
fn users_text_stays_text_in_pages_and_in_csv() {
    let host = host();
    let user = User::new(&host, "--operator");
    let command = user.post(
        "/send",
        &user.confirming("action=check&nmi=6102000001&reason=%3D1%2B1%22%3E%3Cscript%3E"),
    );
    for path in [
        command.header("location"),
        "/audit",
        "/sites?q=%3D1%2B1%22%3E%3Cscript%3E",
        "/events?nmi=%22%3E%3Cscript%3E",
    ] {
        let page = user.get(path).body;
        assert!(
            page.to_lowercase().contains("&gt;&lt;script&gt;")
                && !page.to_lowercase().contains("<script>"),
            "{path}: {page}"
        );
    }
    assert_has(&user.get("/audit?csv=yes").body, "\"'=1+1\"\"><script>\"");
    let list = user.get("/sites?csv=yes");
    assert_eq!(list.header("content-disposition"), "attachment; filename=\"meters.csv\"");
    assert!(
        list.body.starts_with("\u{feff}NMI,Meter,") && list.body.lines().count() == 3,
        "{}",
        list.body
    );
}

#[test]
fn off_loopback_it_has_tls_a_secure_cookie_and_metrics_for_the_operator_alone() {
    let host = host().configured("[server]\nconsole = '0.0.0.0:0'");
    let (address, mut roots) = (console_address(&host), RootCertStore::empty());
    assert_eq!(get(&address, "/healthz").status, 0);
    roots
        .add(CertificateDer::from_pem_slice(&fs::read(host.folder().ca()).unwrap()).unwrap())
        .unwrap();
    let config = ClientConfig::builder_with_provider(smms_rpc::crypto_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap();
    let config = Arc::new(config.with_root_certificates(roots).with_no_client_auth());
    let send = |path: &str, token: &str, form: Option<&str>| {
        let connection =
            ClientConnection::new(Arc::clone(&config), "localhost".try_into().unwrap()).unwrap();
        let stream = StreamOwned::new(connection, TcpStream::connect(&address).unwrap());
        exchange(
            stream,
            path,
            &["host: localhost", &format!("authorization: Bearer {token}")],
            form,
        )
    };
    let answer = send("/sign-in", "", Some(&format!("token={}", host.token())));
    let cookie = answer.header("set-cookie");
    assert!(
        cookie.starts_with("__Host-") && cookie.ends_with("; HttpOnly; SameSite=Lax; Secure"),
        "{cookie}"
    );
    let shop = host.json("token create --participant SHOP1 --role frmp");
    assert_eq!(
        ["", shop["token"].as_str().unwrap(), &host.token()]
            .map(|token| send("/metrics", token, None).status),
        [401, 401, 200]
    );
    assert_eq!(send("/readyz", "", None).status, 200);
}

#[test]
#[ignore = "needs Chromium, its driver, and python3 with selenium"]
fn the_main_flows_work_in_a_browser() {
    let mut host = Host::serving()
        .configured("[safeguards]\nsites_per_command = 5\n[validation]\nmax_amps = 12");
    let today: smms_model::Day =
        host.json("status")["now"].as_str().unwrap()[..10].parse().unwrap();
    let rows = (0..60).map(|it| {
        format!(
            "61020000{it:02},M{it},contactor,zone-{},{},{}\n",
            it % 3,
            if it == 3 { "yes" } else { "no" },
            today - 8
        )
    });
    let fleet = String::from_iter(
        ["nmi,serial,switches,groups,life_support,installed\n".to_owned()].into_iter().chain(rows),
    );
    host.ok(&format!("fleet import {}", host.file("fleet.csv", fleet)));
    host.start_sim();
    eventually("days have failed validation", || {
        host.json("exceptions list")["exceptions"].as_array().unwrap().len() > 1
    });
    eventually("the week is read", || host.json("status")["unread_count"] == 0);
    host.file(
        "second.token",
        host.json("token create --operator --name second")["token"].as_str().unwrap(),
    );
    let url = host.json("status")["console"].as_str().unwrap().to_owned();
    python(&format!("tests/browser.py {url}"), &[&host.path("")]);
    let moved = |line: &str| host.movements().iter().any(|it| it == line);
    assert!(moved("M0,supply,open") && moved("M0,supply,closed") && !moved("M3,supply,open"));
}

#[test]
fn a_confirmation_sends_nothing_once_the_sites_differ_from_its_dry_run() {
    let host = host();
    let user = User::new(&host, "--operator");
    host.ok("group create own --meter M1");
    let shed = user.confirming("action=shed&group=own&minutes=5");
    host.ok("group add own --meter M2");
    host.ok("group remove own --meter M1");
    assert_has(&user.post("/send", &shed).body, "the sites have changed since that dry run");
    let unseen = user.post("/send", "action=shed&group=own&minutes=5&confirm=yes");
    assert_has(&unseen.body, "Nothing has been sent yet");
    assert_eq!(commands(&host), 0);

    let shed = user.confirming("action=shed&group=own&minutes=5&key=k");
    let first = user.post("/send", &shed);
    host.ok("group add own --meter M1");
    assert_eq!(user.post("/send", &shed).header("location"), first.header("location"));
    assert_eq!((first.status, commands(&host)), (303, 1));
}
