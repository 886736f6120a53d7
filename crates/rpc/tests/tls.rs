//! The local CA and its connections, over loopback.
#![cfg(test)]

use std::fs;

use smms_model::Digest;
use smms_model::Span;
use smms_proto::v1::{self, GetStatusRequest, GetTimeRequest, NodeStatus, NodeTime};
use smms_rpc::{
    Authority, Client, ConnectError, Folder, Remote, Tls, TlsSettings, certificate_digest,
    new_token,
    v1::{
        node_client::NodeClient,
        node_server::{Node, NodeServer},
    },
    write_private,
};
use tempfile::TempDir;
use tonic::{
    Request, Response, Status,
    transport::{Server, server::TcpIncoming},
};

/// Answers with what the peer showed: its certificate's digest, or else its token.
struct Mirror;

#[tonic::async_trait]
impl Node for Mirror {
    type CreateBackupStream = tonic::Streaming<v1::CreateBackupResponse>;

    async fn confirm_time(
        &self,
        _: Request<v1::ConfirmTimeRequest>,
    ) -> Result<Response<NodeTime>, Status> {
        Err(Status::unimplemented("A mirror has no clock."))
    }

    async fn verify_store(
        &self,
        _: Request<v1::VerifyStoreRequest>,
    ) -> Result<Response<v1::StoreVerification>, Status> {
        Err(Status::unimplemented("A mirror has no store."))
    }

    async fn create_backup(
        &self,
        _: Request<v1::CreateBackupRequest>,
    ) -> Result<Response<Self::CreateBackupStream>, Status> {
        Err(Status::unimplemented("A mirror has no store."))
    }

    async fn get_time(&self, _: Request<GetTimeRequest>) -> Result<Response<NodeTime>, Status> {
        Err(Status::unimplemented("A mirror has no clock."))
    }

    async fn get_status(
        &self,
        request: Request<GetStatusRequest>,
    ) -> Result<Response<NodeStatus>, Status> {
        let version = match request.peer_certs() {
            Some(chain) => format!("{:?}", Digest::of(&chain[0]).0),
            None => request.metadata().get("authorization").unwrap().to_str().unwrap().into(),
        };
        Ok(Response::new(NodeStatus { version, ..NodeStatus::default() }))
    }
}

struct Home {
    _dir: TempDir,
    folder: Folder,
    authority: Authority,
}

impl Home {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::new(dir.path().join("data"));
        Self { authority: Authority::open_or_create(&folder).unwrap(), folder, _dir: dir }
    }

    fn reopen(&self) -> Result<Authority, smms_rpc::Error> {
        Authority::open_or_create(&self.folder)
    }

    fn serve(&self) -> String {
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = incoming.local_addr().unwrap().to_string();
        write_private(self.folder.address(), &address).unwrap();
        let tls = self.authority.server_tls(&["headend.example".into()]).unwrap();
        let router =
            Server::builder().tls_config(tls).unwrap().add_service(NodeServer::new(Mirror));
        tokio::spawn(router.serve_with_incoming(incoming));
        address
    }

    fn remote(&self) -> Remote {
        Remote::Folder(self.folder.clone())
    }

    fn vouching_for(&self, address: String) -> Remote {
        Remote::Address { address, ca_pem: fs::read_to_string(self.folder.ca()).unwrap() }
    }

    async fn seen_with(&self, identity: &str) -> Option<String> {
        let mut node = NodeClient::new(self.remote().connect(Some(identity)).await.ok()?);
        Some(node.get_status(GetStatusRequest {}).await.ok()?.into_inner().version)
    }
}

#[tokio::test]
async fn a_caller_shows_its_token_and_never_prints_it() {
    let (home, token) = (Home::new(), new_token().unwrap());
    let address = home.serve();
    for remote in [home.remote(), home.vouching_for(format!("https://{address}"))] {
        let client = Client::connect(&remote, &format!("{token}\n")).await.unwrap();
        let seen = client.node().get_status(GetStatusRequest {}).await.unwrap().into_inner();
        assert_eq!(seen.version, format!("Bearer {token}"));
        assert!(!format!("{client:?}").contains(&token));
    }
}

#[tokio::test]
async fn a_wrong_ca_fails_and_says_so() {
    let (home, other) = (Home::new(), Home::new());
    let error = other.vouching_for(home.serve()).connect(None).await.unwrap_err();
    assert!(matches!(error, ConnectError::WrongCa { .. }), "{error}");
}

#[tokio::test]
async fn the_server_sees_a_collectors_certificate_and_refuses_another_cas() {
    let home = Home::new();
    home.serve();
    let identity = home.authority.issue_collector("north").unwrap();
    let expected = format!("{:?}", certificate_digest(&identity).unwrap().0);
    assert_eq!(home.seen_with(&identity).await, Some(expected));
    let foreign = Home::new().authority.issue_collector("north").unwrap();
    assert_eq!(home.seen_with(&foreign).await, None);
}

#[test]
fn the_local_collectors_certificate_holds_after_a_clock_that_was_ahead_is_put_right() {
    let (home, earlier) = (Home::new(), smms_rpc::Clock::wall().now() - Span::days(400));
    let identity = home.authority.issue_collector("local").unwrap();
    let tls = Tls::open(&home.folder, &TlsSettings::default(), None, earlier).unwrap();
    let checked = tls.check_collector(&identity, earlier).unwrap();
    assert_eq!(checked.digest, certificate_digest(&identity).unwrap());
}

#[tokio::test]
async fn a_first_start_killed_half_way_is_finished_by_the_next() {
    let mut home = Home::new();
    let identity = home.authority.issue_collector("north").unwrap();
    fs::remove_file(home.folder.ca()).unwrap();
    home.reopen().unwrap();
    home.authority = home.reopen().unwrap();
    home.serve();
    assert!(home.seen_with(&identity).await.is_some());
}

#[test]
fn a_lost_or_foreign_key_is_named_and_never_replaced() {
    let (home, other) = (Home::new(), Home::new());
    fs::copy(other.folder.ca_key(), home.folder.ca_key()).unwrap();
    assert!(home.reopen().unwrap_err().to_string().contains("ca.pem is not the certificate"));
    fs::remove_file(home.folder.ca_key()).unwrap();
    assert!(home.reopen().unwrap_err().to_string().contains("ca.key is missing"));
}

#[tokio::test]
async fn a_folder_with_no_server_says_whether_one_has_run() {
    let home = Home::new();
    assert!(matches!(home.remote().connect(None).await, Err(ConnectError::NoServer { .. })));
    // Bound but not listening, so the port is ours and refuses.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    write_private(home.folder.address(), socket.local_addr().unwrap().to_string()).unwrap();
    assert!(matches!(home.remote().connect(None).await, Err(ConnectError::NotRunning { .. })));
}
