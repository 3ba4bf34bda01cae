use serde_json::{Value, json};

use crate::DOOR;
use crate::editor::{Editor, marked};

const PARTS: &str = "namespace shop\n/// One product.\n/* 😀 */ record Line { sku: string, price: decimal }\nenum Size { small, large }\n";

/// A model with `member` as the last of its first actor.
fn cart(member: &str) -> String {
    format!(
        "namespace shop\nimport \"é parts.actor\"\nactor cart {{\n  identifiedBy owner\n  states open, paid\n  owner: string\n  \
         lines: [Line]\n  gift: Line?\n  rejection full\n  predicate empty = self.lines.is_empty()\n  \
         /// Takes a line.\n  event added(line: Line)\n  {member}\n}}\nactor shelf {{ identifiedBy id id: int event taken }}\n"
    )
}

fn editor() -> Editor {
    let mut editor = Editor::start(&[("é parts.actor", PARTS)]);
    editor.open("cart.actor", &cart(""));
    editor
}

fn names(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().to_owned()).collect()
}

#[test]
fn diagnostics_follow_the_typing_and_count_utf16_units() {
    let mut editor = Editor::start(&[]);
    let (text, position) = marked(&DOOR.replace("self.visits", "/* é😀 */ self.‸vists").replace('\n', "\r\n"));
    editor.open("door.actor", &text);
    let found = editor.diagnostics("door.actor");
    assert_eq!((&found[0]["range"]["start"], &found[0]["severity"]), (&position, &json!(1)));
    assert_eq!(names(&found, "message"), ["`door` has no field `vists`\nhelp: did you mean `visits`?"]);
    editor.change("door.actor", DOOR);
    assert_eq!(editor.diagnostics("door.actor"), json!([]));
    editor.quit();
}

#[test]
fn an_unsaved_import_counts_until_it_is_closed() {
    let mut editor = editor();
    let errors = |editor: &mut Editor| {
        editor.diagnostics("cart.actor").as_array().unwrap().iter().filter(|found| found["severity"] == 1).count()
    };
    assert_eq!(errors(&mut editor), 0);
    editor.open("é parts.actor", &PARTS.replace("Line", "Row"));
    assert_eq!(errors(&mut editor), 3);
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("é parts.actor") } }));
    assert_eq!(errors(&mut editor), 0);
    editor.quit();
}

#[test]
fn names_lead_to_their_declarations_while_another_member_is_half_typed() {
    let mut editor = editor();
    let text = cart("/* 😀 */ command add(line: Li‸ne) => emit added(line)\n  command half(note: string = \"unfinis");
    let found = editor.ask("definition", "cart.actor", &text);
    assert_eq!(found["uri"], editor.uri("é parts.actor"));
    assert_eq!(found["range"]["start"], marked(&PARTS.replace("Line", "‸Line")).1);
    assert_eq!(editor.ask("definition", "cart.actor", &cart("").replace("parts", "pa‸rts"))["uri"], found["uri"]);

    for (member, expected) in [
        ("command add(line: ‸Line) => reject full", "record Line { sku: string, price: decimal }\n```\n\nOne product."),
        ("command add(line: Line) => emit add‸ed(line)", "event added(line: Line)\n```\n\nTakes a line."),
        ("predicate dear = self.lines.any(it => it.pri‸ce > 9)", "price: decimal\n```"),
        ("event x { let total = self.lines.sum(it => it.price) let y = to‸tal }", "total: decimal\n```"),
        ("command cl‸ear => reject full", "command clear\n```"),
    ] {
        assert_eq!(
            editor.ask("hover", "cart.actor", &cart(member))["contents"]["value"],
            format!("```actor\n{expected}")
        );
    }
    assert_eq!(editor.ask("hover", "cart.actor", &cart("  ‸  ")), Value::Null);
    editor.quit();
}

#[test]
fn completion_understands_the_line_being_typed() {
    let mut editor = editor();
    for (member, offered, withheld) in [
        ("comm‸", "command identifiedBy", "emit"),
        ("merge ‸", "replay lastWriterWins extern", "setAside"),
        ("disjoint s‸", "merge setAside", "replay"),
        ("size: ‸", "int Line Size", "command"),
        ("command add(size: [‸", "int Size", "self"),
        ("searchableBy ‸", "owner lines", "self"),
        ("command add => emit ‸", "added shelf", "full"),
        ("command add => emit shelf.‸", "taken", "added"),
        ("command add => reject f‸", "full", "added"),
        ("on shelf.‸", "taken", "id"),
        ("command add(sku: string) {\n when ‸\n }", "sku open empty self", "command"),
        ("command add(sku: string) {\n when sku.‸", "trim starts_with", "price"),
        ("event x {\n /* 😀 */ self.‸\n }", "owner lines state", "sku"),
        ("event x {\n self.lines.‸\n self.owner = \"\" }", "push length", "sku"),
        ("event x {\n self.lines.pu‸(1) }", "push", "sku"),
        ("event x { if true { let gone = 1 } let kept = 2 self.owner = ‸ }", "kept", "gone"),
        ("predicate p = self.lines.any(it => it.‸", "sku price", "owner"),
        ("predicate p = self.gift?.‸", "sku", "is_some"),
        ("predicate p = self.owner.trim().‸", "length", "owner"),
        ("predicate p = Size.‸", "small large", "open"),
        ("}\nscenario \"s\" for cart { given ‸", "added", "full"),
        ("}\n‸\nactor other {", "actor record", "command"),
        ("// comm‸", "", "command"),
    ] {
        let labels = names(&editor.ask("completion", "cart.actor", &cart(member)), "label");
        let has = |word: &str| labels.iter().any(|label| label == word);
        assert!(offered.split_whitespace().all(has) && !has(withheld), "{member}: {labels:?}");
    }
    editor.quit();
}

#[test]
fn the_outline_keeps_what_parses() {
    let mut editor = editor();
    let outline = editor.ask("documentSymbol", "cart.actor", &cart("command half(\n  on shelf.taken {}"));
    assert_eq!(names(&outline, "name"), ["shop", "cart", "shelf"]);
    let members = ["open", "paid", "owner", "lines", "gift", "full", "empty", "added", "shelf.taken"];
    assert_eq!(names(&outline[1]["children"], "name"), members);
    editor.quit();
}

#[test]
fn formatting_replaces_the_whole_text_or_nothing() {
    let mut editor = editor();
    let range = json!({ "start": { "line": 0, "character": 0 }, "end": { "line": 1, "character": 5 } });
    let edits = editor.ask("formatting", "cart.actor", "namespace   a\r\n// 😀");
    assert_eq!(edits, json!([{ "range": range, "newText": "namespace a\r\n// 😀\r\n" }]));
    assert_eq!(editor.ask("formatting", "cart.actor", DOOR), json!([]));
    assert_eq!(editor.ask("formatting", "cart.actor", "actor {"), Value::Null);
    editor.quit();
}

#[test]
fn every_prefix_of_a_file_and_every_odd_request_gets_an_answer() {
    let mut editor = editor();
    let text = cart("command add(line: Line) { when line.sku != \"é😀\" => emit added(line) } /* é */");
    for (end, _) in text.char_indices().step_by(3) {
        for method in ["completion", "hover", "definition", "documentSymbol"] {
            editor.ask(method, "cart.actor", &format!("{}‸", &text[..end]));
        }
    }
    let far =
        json!({ "textDocument": { "uri": editor.uri("cart.actor") }, "position": { "line": 999, "character": 999 } });
    assert!(editor.request("textDocument/completion", far).response_result.unwrap().is_array());
    assert_eq!(editor.request("textDocument/hover", json!(7)).response_result.unwrap(), Value::Null);
    assert_eq!(editor.request("textDocument/rename", json!({})).response_result.unwrap_err().code, -32601);
    editor.quit();
}
