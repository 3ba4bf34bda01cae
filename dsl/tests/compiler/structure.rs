//! What the syntax tree and the model hold, for the tools that walk them.

use ensue_dsl::model::{ActorId, Model};

use crate::{compile, compile_valid};

fn link(fields: &str) -> Option<String> {
    let model = format!(
        "namespace n
        record Part {{ id: string }}
        actor view {{ identifiedBy key key: string {fields} on spare_battery.charged {{}} }}
        actor spare_battery {{ identifiedBy key key: string event charged }}"
    );
    compile_valid(model).model[ActorId(0)].sources[0].by.as_ref().map(|path| path.name.text.clone())
}

#[test]
fn a_source_is_linked_by_the_first_convention_that_fits() {
    for (fields, path) in [
        ("spare_battery_id: string spare_battery: Part?", "spare_battery.id"),
        ("spareBatteries: [Part]", "spareBatteries.id"),
        ("spare_battery_ids: {string} spareBatteryId: string?", "spareBatteryId"),
        ("spare_battery_ids: {string}", "spare_battery_ids"),
    ] {
        assert_eq!(link(fields).as_deref(), Some(path));
    }
    assert_eq!(link("spare_battery: string"), None);
}

fn arrows(model: &Model) -> Vec<String> {
    let transitions = model[ActorId(0)].transitions.iter();
    transitions
        .map(|it| format!("{} -{}-> {}", it.from.as_deref().unwrap_or("*"), model[it.event].name, it.to))
        .collect()
}

#[test]
fn transitions_come_from_the_guards_of_events_and_of_the_commands_that_emit_them() {
    let compiled = compile_valid(
        "namespace n actor door {
          identifiedBy name
          states shut, open, locked, gone
          name: string
          command push { when locked || gone => reject stuck  when !open => emit opened }
          command slam { when open => { emit closed emit bolted } }
          command scrap => emit scrapped
          event opened => self.state = open
          event closed => self.state = shut
          event bolted { when shut => self.state = locked }
          event scrapped => self.state = gone
        }",
    );
    let expected = ["shut -opened-> open", "open -closed-> shut", "shut -bolted-> locked", "* -scrapped-> gone"];
    assert_eq!(arrows(&compiled.model), expected);
}

#[test]
fn a_revision_on_its_own_line_is_the_actors() {
    let model =
        compile_valid("namespace n actor a { identifiedBy id id: int event x revision 2 event y\n revision 3 }").model;
    let actor = &model[ActorId(0)];
    assert_eq!((actor.events[0].revision, actor.events[1].revision, actor.revision), (2, 1, 3));
}

#[test]
fn a_doc_comment_belongs_to_what_follows_its_line() {
    let text = "namespace n\n/// One.\n// Not this.\n///   Two.\nrecord R {\n \
        a: int /// Nor this.\n b: int\n /// C.\n c: int }";
    let compiled = compile_valid(text);
    let record = &compiled.model.records[0];
    assert_eq!(record.doc, "One.\n  Two.");
    assert_eq!(record.fields.iter().map(|field| field.doc.as_str()).collect::<Vec<_>>(), ["", "", "C."]);
    assert_eq!(compiled.files[0].comments.len(), 5);
}

#[test]
fn the_rest_of_a_half_typed_file_reaches_the_model() {
    let compiled =
        compile("namespace n actor a {\n identifiedBy id\n id: string\n command c { when self. }\n event e(n: int)\n}");
    assert_eq!(compiled.diagnostics.len(), 1);
    assert_eq!(compiled.model[ActorId(0)].events[0].fields[0].name.text, "n");
}

#[test]
fn each_use_of_a_name_refers_to_a_declaration_of_that_name() {
    let compiled = compile_valid(
        "namespace n record R { x: int } actor a { identifiedBy id id: string r: R
          command c(x: int) => emit e(value: x)
          event e(value: int) { let twice = value * 2 self.r.x = twice } }",
    );
    let text = |span| compiled.sources.text(span);
    let mut used = Vec::new();
    for (name, declaration) in &compiled.model.references {
        assert_eq!(text(*name), text(declaration.span().unwrap()));
        used.push(text(*name));
    }
    used.sort_unstable();
    assert_eq!(used, ["R", "e", "id", "r", "twice", "value", "value", "x", "x"]);
}
