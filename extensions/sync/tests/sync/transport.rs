//! Prefixes, TLS, and clients and servers that stall or are something else.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use ensue_sync::limits::MESSAGE_BYTES;
use ensue_sync::{ErrorKind, HttpPeer, Peer, Server};
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::wire::{EVENTS, HEADS, Signer, header, request, send};
use crate::support::{ANY_PORT, assert_fails, community, serve};

const BRIEF: Duration = Duration::from_millis(200);

#[tokio::test]
async fn the_routes_work_under_a_prefix_behind_tls() {
    let [a, b] = community().await;
    a.add("lunch", "figs").await;
    let plain = serve(Router::new().nest("/camp", Server::new(&a.replica).unwrap().router())).await;

    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    #[allow(deprecated, reason = "it is the provider that the client has")]
    let tls = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let tls = tls.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let tls = tls.with_single_cert(vec![made.cert.der().clone()], key.into()).unwrap();
    let (acceptor, listener) =
        (tokio_rustls::TlsAcceptor::from(Arc::new(tls)), TcpListener::bind(ANY_PORT).await.unwrap());
    let url = format!("https://{}/camp/", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let handshake = acceptor.accept(listener.accept().await.unwrap().0);
            tokio::spawn(async move {
                tokio::io::copy_bidirectional(&mut handshake.await?, &mut TcpStream::connect(plain).await?).await
            });
        }
    });

    let peer = HttpPeer::new(&b.replica, &url).unwrap();
    assert_fails(b.replica.sync_with(&peer).await, ErrorKind::Peer, "certificate");
    assert_fails(peer.clone().trust(b"nothing"), ErrorKind::Malformed, "no certificate");
    b.replica.sync_with(&peer.trust(made.cert.pem().as_bytes()).unwrap()).await.unwrap();
    assert_eq!(b.items("lunch").await, ["figs"]);
}

#[tokio::test]
async fn a_server_that_is_no_replica_gives_a_clear_error() {
    let [a, b] = community().await;
    let genuine = send(b.address, request(HEADS, "", "")).await.text;
    let replayed = (StatusCode::UNAUTHORIZED, [("ensue-proof", header(&genuine, "ensue-proof").to_owned())]);
    let moved = Redirect::temporary(&format!("http://{}/sync/v1/heads", b.address));
    for (router, code, words) in [
        (Router::new(), ErrorKind::Peer, "answered `404 Not Found`, and not as a replica does"),
        (Router::new().fallback(moved), ErrorKind::Peer, "307"),
        (Router::new().fallback(replayed), ErrorKind::InvalidSignature, "did not sign its answer to this request"),
    ] {
        assert_fails(a.peer(serve(router).await).heads().await, code, words);
    }
    let silent = serve(Router::new().fallback(std::future::pending::<()>)).await;
    assert_fails(a.peer(silent).timeout(BRIEF).heads().await, ErrorKind::Peer, "did not answer within 200ms");
}

#[tokio::test]
async fn a_member_s_answer_that_is_endless_stalls_or_is_malformed_is_refused() {
    use axum::body::Body;
    use futures_util::stream;

    let [a, b] = community().await;
    let endless = || Body::from_stream(stream::repeat_with(|| std::io::Result::Ok(vec![b' '; MESSAGE_BYTES / 4])));
    let stalled = || Body::from_stream(stream::pending::<std::io::Result<String>>());
    let cases: [(fn() -> Body, _, _, _); 3] = [
        (endless, Duration::from_secs(60), ErrorKind::TooLarge, "more than"),
        (stalled, BRIEF * 10, ErrorKind::Peer, "stalled"),
        (|| "[]".into(), Duration::from_secs(60), ErrorKind::Malformed, "malformed answer"),
    ];
    for (body, patience, code, words) in cases {
        let signer = Arc::new(Signer::of(&b));
        let answer = move |request: Request| {
            let [proof, nonce] = ["ensue-proof", "ensue-nonce"].map(|name| request.headers().get(name));
            let occasion = format!("200 {}", proof.or(nonce).unwrap().to_str().unwrap());
            let signed = [("ensue-proof", signer.proof("AAAAAAAAAAAAAAAAAAAAAA.0", b"[]", &occasion))];
            std::future::ready::<Response>((signed, proof.map_or_else(Body::empty, |_| body())).into_response())
        };
        assert_fails(a.peer(serve(Router::new().fallback(answer)).await).timeout(patience).heads().await, code, words);
    }
}

#[tokio::test]
async fn a_client_that_stalls_is_dropped() {
    let [mut a] = community().await;
    let impatient = Server::new(&a.replica).unwrap().timeout(BRIEF * 10).listen(ANY_PORT).await.unwrap();
    a.address = impatient.address();
    let mut idle = TcpStream::connect(a.address).await.unwrap();
    idle.write_all(b"GET /sync").await.unwrap();
    let half = Signer::of(&a).request(&a, EVENTS, "{}").await;
    send(a.address, half.strip_suffix('}').unwrap().to_owned()).await.is_refused(408, "peer");
    idle.read_to_end(&mut Vec::new()).await.unwrap();

    assert_fails(Server::new(&a.replica).unwrap().listen(a.address).await, ErrorKind::NotAllowed, "cannot listen");
}

#[tokio::test]
async fn unsigned_requests_do_not_keep_a_connection_open() {
    let [a] = community().await;
    let impatient = Server::new(&a.replica).unwrap().timeout(BRIEF * 10).listen(ANY_PORT).await.unwrap();
    let mut socket = TcpStream::connect(impatient.address()).await.unwrap();
    for _ in 0..300 {
        if socket.write_all(request(HEADS, "", "").as_bytes()).await.is_err() {
            return;
        }
        tokio::time::sleep(BRIEF / 2).await;
    }
    panic!("the connection is still open");
}

#[tokio::test]
async fn a_stranger_s_credentials_are_counted_before_they_are_read() {
    let [a] = community().await;
    let answer = async |request: Request| {
        let [proof, nonce] = ["ensue-proof", "ensue-nonce"].map(|name| request.headers().get(name));
        let occasion = format!("200 {}", proof.or(nonce).unwrap().to_str().unwrap());
        let body = serde_json::json!({ "events": vec![0; 257] }).to_string();
        ([("ensue-proof", Signer::stranger().proof("AAAAAAAAAAAAAAAAAAAAAA.0", body.as_bytes(), &occasion))], body)
    };
    assert_fails(a.peer(serve(Router::new().fallback(answer)).await).heads().await, ErrorKind::TooLarge, "257 entries");
}
