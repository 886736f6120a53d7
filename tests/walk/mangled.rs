//! Every RPC's request, damaged field by field. A panic would end the server for everyone.

use smms_loadtest::rig::Dice;
use tonic::Code;

use super::*;
use crate::fuzz::tries;

/// These can take away the token or the sites that the rest need.
const LAST: [&str; 4] = ["/Revoke", "/Delete", "/Remove", "/Stop"];

#[tokio::test]
async fn no_request_breaks_the_server_or_its_store() {
    let mut host = Host::serving().configured("[validation]\nmax_amps = 1");
    let home = furnish(&mut host);
    let channel = Remote::Folder(home.host.folder()).connect(None).await.unwrap();
    let line = Line { channel, token: Some(home.host.token()) };
    let (mut rows, mut dice) = (table::rows(), Dice::new(tries(1)));
    rows.retain(|row| row.gate != Gate::Collector && !row.rpc.contains("/Watch"));
    rows.sort_by_key(|row| (row.changes(), LAST.iter().any(|it| row.rpc.contains(it))));
    let requests = Vec::from_iter(rows.iter().map(|row| (row.request)(&home)));
    for (row, sound) in rows.iter().zip(requests) {
        for _ in 0..tries(12) {
            let request = (0..=dice.below(3)).fold(sound.clone(), |it, _| dice.mangle_message(&it));
            let answer = line.call(&row.path(), request.clone()).await;
            let said = text(&answer.bytes);
            let is_broken = match answer.code {
                // tonic's word for a message that is not protobuf.
                Code::Internal => !said.contains("failed to decode"),
                code => matches!(code, Code::Unknown | Code::Unavailable | Code::DataLoss),
            };
            let log = || {
                read(&home.host.path("log"))
                    .lines()
                    .skip_while(|it| !it.contains("panicked"))
                    .take(2)
                    .collect::<String>()
            };
            assert!(!is_broken, "{} on {request:?}: {said:.300} {}", row.rpc, log());
        }
    }
    assert!(!read(&host.path("log")).contains("panicked"));
    host.restart();
    host.ok("verify");
}
