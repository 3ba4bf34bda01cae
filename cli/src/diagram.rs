//! `ensue diagram`. Nodes have numbered ids and names appear only as labels, so no name can be taken for a keyword.

use std::collections::{BTreeMap, BTreeSet};

use ensue_dsl::model::{Actor, MessageKind, Model};

use crate::arguments::Inputs;
use crate::failure::{Failure, Result};
use crate::models;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    inputs: Inputs,
    /// Only this actor's states, as plain Mermaid instead of Markdown
    #[arg(long, value_name = "NAME", conflicts_with = "flow")]
    actor: Option<String>,
    /// Only the events between actors, as plain Mermaid instead of Markdown
    #[arg(long)]
    flow: bool,
}

pub(crate) fn draw(options: &Options) -> Result<String> {
    let model = &models::as_one(&options.inputs.paths)?.model;
    if options.flow {
        return Ok(flow(model));
    }
    if let Some(name) = &options.actor {
        let names = model.actors.iter().map(|actor| actor.name.text.as_str());
        let actor = model.actors.iter().find(|actor| actor.name.text == *name);
        return states(model, actor.ok_or_else(|| Failure::unknown("actor", name, names))?)
            .ok_or_else(|| Failure::new(format!("`{name}` declares no `states`")));
    }
    let each =
        model.actors.iter().filter_map(|actor| Some((format!("States of `{}`", actor.name), states(model, actor)?)));
    let sections = each.chain([("Events between actors".to_owned(), flow(model))]);
    Ok(Vec::from_iter(sections.map(|(title, diagram)| format!("## {title}\n\n```mermaid\n{diagram}```\n"))).join("\n"))
}

fn states(model: &Model, actor: &Actor) -> Option<String> {
    let names: Vec<_> = model[actor.states?].names().collect();
    let node = |name: &str| format!("s{}", names.iter().position(|known| *known == name).unwrap_or_default());
    let mut lines: Vec<_> = names.iter().map(|name| format!("state \"{}\" as {}", label(name), node(name))).collect();
    if actor.transitions.iter().any(|transition| transition.from.is_none()) {
        lines.push("state \"any state\" as any".to_owned());
    }
    lines.push("[*] --> s0".to_owned());
    for transition in &actor.transitions {
        let (from, event) = (transition.from.as_deref().map_or("any".to_owned(), node), transition.event);
        let own = model[event.actor].name.text == actor.name.text;
        let cause = if own { model[event].name.text.clone() } else { model.topic(event) };
        lines.push(format!("{from} --> {}: {}", node(&transition.to), label(&cause)));
    }
    Some(diagram("stateDiagram-v2", lines))
}

/// A solid arrow for what one actor emits to another, and a dotted one for what it handles of a source.
fn flow(model: &Model) -> String {
    let mut arrows = BTreeMap::<_, BTreeSet<String>>::new();
    for id in model.actor_ids() {
        let mut add = |from, arrow, to, event: &str| arrows.entry((from, arrow, to)).or_default().insert(label(event));
        for handler in &model[id].handlers {
            let message = handler.message;
            if message.kind == MessageKind::Event && message.actor != id {
                add(message.actor.0, "-.->", id.0, &model[message].name.text);
            }
            for event in handler.addressed().chain(handler.emits.iter().copied().filter(|event| event.actor != id)) {
                add(id.0, "-->", event.actor.0, &model[event].name.text);
            }
        }
    }
    let nodes = model.actors.iter().enumerate().map(|(id, actor)| format!("a{id}[\"{}\"]", label(&actor.name.text)));
    let arrows = (arrows.into_iter())
        .map(|((from, arrow, to), events)| format!("a{from} {arrow}|\"{}\"| a{to}", Vec::from_iter(events).join(", ")));
    diagram("flowchart LR", nodes.chain(arrows))
}

fn diagram(kind: &str, lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().fold(format!("{kind}\n"), |text, line| text + "  " + &line + "\n")
}

/// Mermaid reads a label as Markdown, where an underscore that starts a word starts emphasis.
fn label(name: &str) -> String {
    if name.starts_with('_') || name.contains("._") { name.replace('_', "#95;") } else { name.to_owned() }
}
