//! The inspector, used as a person would.

use serde_json::{Value, json};

use crate::browser::{Browser, DOWN, END, ENTER, HOME, TAB, UP};
use crate::mounted;
use crate::server::{Server, TOKEN, eventually};

const HOLDER: &str = "<img src=x onerror=alert(1)>";
const PICKED: &str = "[aria-selected=true]";
const NONE: [Value; 0] = [];

#[test]
fn an_account_is_opened_found_and_stepped_through() {
    let (server, browser) = (Server::start(""), Browser::start());
    let has_no_markup = || assert_eq!(browser.evaluate("document.querySelectorAll('main img, main b').length"), 0);
    browser.go(&server.url);
    browser.click("nav a", "account");
    browser.see("main", "There is no account yet.");
    browser.click("main a", "open");
    browser.see("h1", "account.open");
    browser.press(&format!("{TAB}..{TAB}{HOLDER}{TAB}40{ENTER}"));
    browser.see(".outcome", "accepted by account ..");
    browser.see(".outcome .changed", HOLDER);
    has_no_markup();
    browser.press(ENTER);
    browser.see(".outcome", "already_open");
    server.send("account.withdraw/-?id=..", json!({ "amount": 15 }));

    browser.click("nav a", "account");
    browser.see(".results td", HOLDER);
    has_no_markup();
    browser.click(".results a", "..");
    browser.see(".changed", "balance 25 40");
    browser.press(DOWN);
    browser.see(".changed", "balance 40 0");
    browser.press(DOWN);
    browser.see(".changed", &format!("holder {HOLDER} empty"));
    has_no_markup();
    browser.press(UP);
    eventually(|| (browser.evaluate("location.hash.includes('at=2_')") == true).then_some(()).ok_or("no link".into()));
    browser.reload();
    browser.see(PICKED, "2 deposited");

    browser.click("nav a", "Live feed");
    browser.see(".badge", "live");
    server.send("vehicle.park/cursed", json!({ "place": HOLDER }));
    browser.see(".feed tr:first-child", &format!("vehicle.parked place {HOLDER}"));
    has_no_markup();
    browser.click("nav a", "Projections");
    browser.see("tr", "<b>it is cursed</b>");
    browser.click("nav a", "ticket");
    browser.see(".scroll:has(.diagram)", "");
    assert_eq!(browser.evaluate("document.querySelectorAll('.diagram rect').length"), 5);
    assert_eq!(browser.complaints(), NONE);
}

#[test]
fn numbers_keep_every_digit_in_both_directions() {
    let (server, browser) = (Server::start(""), Browser::start());
    let (serial, price) = ("9007199254740993", "1234567890.123456789012345678");
    browser.go(&format!("{}/inspector/#/commands/specimen.catalogue?id=S", server.url));
    for (name, keys) in
        [("serial", serial), ("price", price), ("weight", "1.5"), ("grade", "fine"), ("found", "01012020")]
    {
        browser.type_in(&format!("[name={name}]"), keys);
    }
    browser.click("button", "Add to tags");
    browser.press("old");
    browser.click("button", "Add to sizes");
    browser.press(&format!("width{TAB}{serial}{ENTER}"));
    browser.see(".changed", serial);
    browser.see(".changed", price);
    let expected = json!({
        "serial": 9_007_199_254_740_993_i64, "price": price, "weight": 1.5, "rare": false, "grade": "fine",
        "found": "2020-01-01", "seen": null, "place": { "room": "", "shelf": 1 }, "tags": ["old"],
        "sizes": { "width": 9_007_199_254_740_993_i64 },
    });
    assert_eq!(server.get("/events").ok()["items"][0]["data"], expected);

    browser.click("nav a", "specimen");
    browser.type_in("[name='serial:gte']", &format!("{serial}{ENTER}"));
    browser.see(".results td", serial);
    browser.type_in("[name='serial:lte']", &format!("9007199254740992{ENTER}"));
    browser.see(".results", "Nothing matches.");
    assert_eq!(browser.complaints(), NONE);
}

#[test]
fn a_long_timeline_loads_only_what_is_looked_at() {
    let (server, browser) = (Server::start(""), Browser::start());
    for _ in 0..10 {
        server.send("specimen.annotate/S", json!({ "notes": vec!["n"; 500] }));
    }
    browser.go(&format!("{}/inspector/#/actors/specimen?id=S", server.url));
    browser.see(PICKED, "5,000 annotated");
    assert_eq!(browser.evaluate("document.querySelectorAll('[role=option]').length"), 100);
    browser.click("[role=option]", "4,901");
    browser.press(DOWN);
    browser.see(".changed", "serial 4900 4899");
    browser.press(&format!("{END}{UP}"));
    browser.see(".changed", "serial 2 1");
    browser.press(HOME);
    browser.see(".changed", "serial 5000 4999");
    assert_eq!(browser.complaints(), NONE);
}

#[test]
fn it_works_with_a_token_and_under_a_prefix() {
    let (server, browser) = (Server::with_token(), Browser::start());
    browser.go(&format!("{}/inspector/#/feed", server.url));
    browser.type_in("[type=password]", &format!("wrong{ENTER}"));
    browser.see("[role=alert]", "refused that token");
    browser.press(&format!("{TOKEN}{ENTER}"));
    browser.see(".badge", "live");
    let authorization = format!("Bearer {TOKEN}");
    server.post("/commands/vehicle.park/V", &[("Authorization", &authorization)], &json!({ "place": "dock" })).ok();
    browser.see(".feed", "dock");
    let addresses = browser.evaluate("location.href + performance.getEntries().map(entry => entry.name)").to_string();
    assert!(addresses.contains("/events") && !addresses.contains(TOKEN), "{addresses}");
    drop(server);
    browser.see(".badge", "reconnecting");
    browser.click("nav a", "Projections");
    browser.see("[role=alert]", "The server cannot be reached.");

    let (_running, api) = mounted::application();
    api.open_account("A-1", 3);
    browser.go(&api.url);
    browser.click("nav a", "account");
    browser.see(".results", "Inés");
    assert_eq!(browser.complaints(), NONE);
}
