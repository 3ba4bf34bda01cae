//! Only members read or write, on either side of a connection, and nothing that was overheard can be used again.

use ensue_sync::{ErrorKind, HttpPeer, NodeKey, Peer, Role};
use ensue_test_servers::Proxy;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::model::actors;
use crate::support::wire::{EVENTS, HEADS, Signer, request, send, ticket};
use crate::support::{Node, assert_agree, assert_fails, community, requests_through, swap};

#[tokio::test]
async fn no_route_answers_anybody_but_a_member() {
    let [a, revoked, retired] = community().await;
    a.replica.revoke(revoked.id()).await.unwrap();
    retired.replica.retire().await.unwrap();
    retired.try_sync(&a).await.ok();
    let pull = json!({ "community_id": a.community().await, "pull": { "have": [] } }).to_string();
    for (route, body) in [(HEADS, ""), (EVENTS, &pull), ("GET /sync/v1/members", ""), ("GET /sync/v1/snapshot", "")] {
        send(a.address, request(route, "", body)).await.is_refused(401, "not_allowed");
        send(a.address, request(route, "let me in", body)).await.is_refused(401, "invalid_signature");
        Signer::stranger().call(&a, route, body).await.is_refused(403, "unknown_author");
        Signer::of(&revoked).call(&a, route, body).await.is_refused(403, "revoked_author");
        Signer::of(&retired).call(&a, route, body).await.is_refused(403, "revoked_author");
        assert_eq!(Signer::of(&a).call(&a, route, body).await.status, 200);
    }
    assert_fails(revoked.try_sync(&a).await, ErrorKind::RevokedAuthor, "refused");
    assert_fails(
        Node::new().await.peer(a.address).join(a.community().await).await,
        ErrorKind::UnknownAuthor,
        "not been invited",
    );
}

#[tokio::test]
async fn a_proof_holds_for_one_method_path_body_addressee_and_caller() {
    let [a, b, c] = community().await;
    let (signer, body) = (Signer::of(&b), json!({ "community_id": a.community().await }).to_string());
    let attempt = async |signer: &Signer, signed_body: &str, occasion: String| {
        let proof = signer.proof(&ticket(&a).await, signed_body.as_bytes(), &occasion);
        send(a.address, request(EVENTS, &proof.replace(&signer.id(), &b.id().to_string()), &body)).await
    };
    assert_eq!(attempt(&signer, &body, format!("{EVENTS} {}", a.id())).await.status, 200);
    for (signer, body, occasion) in [
        (&signer, &*body, format!("GET /sync/v1/events {}", a.id())),
        (&signer, &body, format!("POST /sync/v1/heads {}", a.id())),
        (&signer, &body, format!("{EVENTS} {}", c.id())),
        (&signer, "{}", format!("{EVENTS} {}", a.id())),
        (&Signer::stranger(), &body, format!("{EVENTS} {}", a.id())),
    ] {
        attempt(signer, body, occasion).await.is_refused(401, "invalid_signature");
    }
}

#[tokio::test]
async fn an_overheard_request_is_refused_again_after_a_restart_and_elsewhere() {
    let [mut a, b, c] = community().await;
    a.add("lunch", "figs").await;
    b.add("lunch", "rice").await;
    let proxy = Proxy::recording(a.address.port());
    b.replica.sync_with(&b.peer(proxy.address())).await.unwrap();
    let overheard = requests_through(&proxy).split_off(1);
    assert_eq!(overheard.len(), 3, "heads, a push and a pull");
    for _ in 0..2 {
        for request in &overheard {
            send(a.address, request.clone()).await.is_refused(401, "not_allowed");
            send(c.address, request.clone()).await.is_refused(401, "invalid_signature");
        }
        a.restart(actors()).await;
        for _ in 0..10 {
            ticket(&a).await;
        }
    }
}

#[tokio::test]
async fn a_sync_with_nothing_new_is_one_round_trip_and_outlives_the_server_s_restart() {
    let [mut a, b] = community().await;
    let proxy = Proxy::recording(a.address.port());
    let peer = b.peer(proxy.address());
    let round_trips = async || b.replica.sync_with(&peer).await.map(|_| requests_through(&proxy).len()).unwrap();
    assert_eq!([round_trips().await, round_trips().await, round_trips().await], [2, 1, 1]);

    a.restart(actors()).await;
    proxy.redirect(a.address.port());
    assert_eq!([round_trips().await, round_trips().await], [2, 1]);
    assert_eq!(peer.node(), Some(a.id()));
}

#[tokio::test]
async fn nothing_of_the_log_goes_to_a_server_that_is_not_a_member() {
    let [a, revoked] = community().await;
    a.replica.revoke(revoked.id()).await.unwrap();
    a.add("lunch", "figs").await;
    let [impostor] = community().await;
    impostor.replica.invite(a.id()).await.unwrap();
    for (server, code, words) in
        [(&impostor, ErrorKind::UnknownAuthor, "not a member"), (&revoked, ErrorKind::RevokedAuthor, "revoked")]
    {
        let proxy = Proxy::recording(server.address.port());
        assert_fails(a.replica.sync_with(&a.peer(proxy.address())).await, code, words);
        let (requests, community) = (requests_through(&proxy), a.community().await.to_string());
        assert!(requests.iter().all(|it| it.starts_with("GET") && !it.contains(&community)), "{requests:?}");
    }
}

#[tokio::test]
async fn a_member_that_joined_elsewhere_proves_itself_to_a_client() {
    let [a, b] = community().await;
    let newcomer = Node::new().await;
    a.admit(&newcomer).await;
    newcomer.add("lunch", "figs").await;
    b.add("lunch", "rice").await;
    assert_fails(newcomer.try_sync(&b).await, ErrorKind::UnknownAuthor, "not a member");
    assert_eq!(b.sync(&newcomer).await, (1, 3));
    assert_eq!(newcomer.sync(&b).await, (0, 0));
    assert_agree(&[&b, &newcomer]).await;
}

#[tokio::test]
async fn what_is_altered_on_the_way_is_refused_in_either_direction() {
    let [a, b] = community().await;
    a.add("lunch", "apples").await;
    for (client, server, words) in [(&a, &b, "not the one that was signed"), (&b, &a, "altered on the way")] {
        let proxy = Proxy::to(server.address.port());
        proxy.alter(|bytes| swap(bytes, "apples", "onions"));
        assert_fails(client.replica.sync_with(&client.peer(proxy.address())).await, ErrorKind::InvalidSignature, words);
        proxy.alter(|bytes| swap(bytes, "200 OK", "202 OK"));
        assert_fails(
            client.replica.sync_with(&client.peer(proxy.address())).await,
            ErrorKind::InvalidSignature,
            "did not sign",
        );
    }
    assert_eq!(b.events().await, []);
}

#[tokio::test]
async fn only_an_administrator_changes_membership_and_another_process_s_change_holds_at_once() {
    let [a, b, c] = community().await;
    let outsider = NodeKey::generate().unwrap().id();
    assert_fails(b.replica.invite(outsider).await, ErrorKind::NotAllowed, "only an administrator");
    a.replica.promote(b.id()).await.unwrap();
    b.sync(&a).await;
    b.replica.invite(outsider).await.unwrap();
    b.sync(&a).await;
    a.replica.demote(b.id()).await.unwrap();
    b.sync(&a).await;
    assert_fails(b.replica.revoke(c.id()).await, ErrorKind::NotAllowed, "only an administrator");
    assert_eq!(b.replica.status().await.unwrap().members[&outsider], Role::Invited);

    a.open_again(actors()).await.revoke(c.id()).await.unwrap();
    assert_fails(c.try_sync(&a).await, ErrorKind::RevokedAuthor, "refused");
}

#[tokio::test]
async fn a_bad_url_is_refused_without_being_quoted() {
    let node = Node::new().await;
    for url in ["", "secret:7070", "ftp://secret", "http://", "http://me:secret@127.0.0.1", "http://127.0.0.1/?secret"]
    {
        let error = HttpPeer::new(&node.replica, url).unwrap_err();
        assert!(error.kind() == ErrorKind::Malformed && !error.to_string().contains("secret"), "{url}: {error}");
    }
}

#[tokio::test]
async fn a_server_whose_invitation_turns_void_is_called_no_more() {
    let [a, deputy, client] = community().await;
    a.replica.promote(deputy.id()).await.unwrap();
    deputy.sync(&a).await;
    client.sync(&a).await;
    let guest = Node::new().await;
    deputy.admit(&guest).await;
    let peer = client.peer(guest.address);
    peer.heads().await.unwrap();

    a.replica.revoke(deputy.id()).await.unwrap();
    client.sync(&a).await;
    assert_fails(peer.heads().await, ErrorKind::UnknownAuthor, "not a member");
}

#[tokio::test]
async fn a_member_that_is_revoked_while_its_request_comes_is_not_answered() {
    let [a, b] = community().await;
    let pull = json!({ "community_id": a.community().await, "pull": { "have": [] } }).to_string();
    let request = Signer::of(&b).request(&a, EVENTS, &pull).await;
    let head = request.strip_suffix(&pull).unwrap().replacen("\r\n", "\r\nexpect: 100-continue\r\n", 1);
    let (mut socket, mut status) = (TcpStream::connect(a.address).await.unwrap(), [0; 25]);
    socket.write_all(head.as_bytes()).await.unwrap();
    socket.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 100 Continue\r\n\r\n");

    a.replica.revoke(b.id()).await.unwrap();
    socket.write_all(pull.as_bytes()).await.unwrap();
    socket.read_exact(&mut status).await.unwrap();
    assert!(status.starts_with(b"HTTP/1.1 403"), "{}", status.escape_ascii());
}

#[tokio::test]
async fn an_administrator_is_removed_only_by_another() {
    let [a, b] = community().await;
    a.replica.promote(b.id()).await.unwrap();
    b.sync(&a).await;
    for removal in [a.replica.retire().await, a.replica.demote(a.id()).await, a.replica.revoke(a.id()).await] {
        assert_fails(removal, ErrorKind::NotAllowed, "have another demote it");
    }
    b.replica.demote(a.id()).await.unwrap();
    a.sync(&b).await;
    a.replica.retire().await.unwrap();
}
