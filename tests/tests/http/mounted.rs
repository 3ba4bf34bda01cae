//! The router inside another application.

use axum::routing::get;
use ensue::Runtime;
use ensue_console::serve::Api;
use ensue_tests::dsl::conformance::account::Account;

use crate::server::Client;

/// An application that serves until its Tokio runtime is dropped, with the API under `/tenants/{id}/ensue`.
pub fn application() -> (tokio::runtime::Runtime, Client) {
    let tokio = tokio::runtime::Runtime::new().unwrap();
    let address = tokio.block_on(async {
        let runtime = Runtime::builder().actor::<Account>().connect("memory:").await.unwrap();
        let api = Api::new(runtime).title("host").router().unwrap();
        let router = axum::Router::new().route("/", get(async || "home")).nest_service("/tenants/{id}/ensue", api);
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, router).into_future());
        address
    });
    (tokio, Client::new(&format!("http://{address}/tenants/7/ensue")))
}

#[test]
fn it_works_under_a_prefix_and_leaves_the_rest_alone() {
    let (_running, api) = application();
    api.open_account("A-1", 3);
    assert_eq!(api.get("/actors/account/A-1").ok()["state"]["balance"], 3);
    assert_eq!(api.get("").headers["location"], "./ensue/inspector/");
    assert_eq!(api.get("/").headers["location"], "inspector/");
    assert_eq!(api.get("/openapi.json").ok()["servers"][0]["url"], "/tenants/7/ensue");
    api.get("/nowhere").problem(404, "unknown_route");
    api.get("/metrics").problem(404, "unknown_route");

    let home = Client::new(api.url.trim_end_matches("/tenants/7/ensue")).ask("GET /", &[("Host", "other.test")], b"");
    assert_eq!((&*home.text, home.headers.get("content-security-policy")), ("home", None));
}
