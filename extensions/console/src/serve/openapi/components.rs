//! The document's named schemas: one for each state, command, result and event, and the envelopes around them.

use ensue::model::ActorModel;
use serde_json::{Value, json};

use super::types::{Writer, array, criteria, described, named, nullable, object, record};

pub(super) fn schemas(model: &[&ActorModel]) -> Value {
    let mut schemas = envelopes();
    let mut events = Vec::new();
    for actor in model {
        let name = actor.name;
        schemas[format!("State.{name}")] = described(record(&actor.fields, Writer::Server), actor.doc);
        schemas[format!("Criteria.{name}")] = criteria(&actor.searchable);
        schemas[format!("Actor.{name}")] =
            object(json!({ "id": { "type": "string" }, "state": state(actor), "meta": named("Meta") }));
        schemas[format!("Result.{name}")] = result(actor);
        for command in &actor.commands {
            let schema = &mut schemas[format!("Command.{}", command.name)];
            if schema.is_null() || declares(actor, &command.name) {
                *schema = described(record(&command.fields, Writer::Caller), command.doc);
            }
        }
        for event in &actor.events {
            let own = json!({ "type": { "const": event.name }, "data": record(&event.fields, Writer::Server) });
            schemas[format!("Event.{}", event.name)] =
                described(json!({ "allOf": [named("Envelope"), object(own)] }), event.doc);
            events.push(named(format_args!("Event.{}", event.name)));
        }
    }
    let known: Value = model.iter().flat_map(|actor| &actor.events).map(|event| event.name.as_str()).collect();
    let other = json!({ "allOf": [named("Envelope"), { "properties": { "type": { "not": { "enum": known } } } }] });
    events.push(described(other, "An event that another program wrote, of a type that this one lacks."));
    schemas["Event"] = json!({ "oneOf": events });
    schemas
}

/// Whether the topic is the actor's own, and not one that it shares.
pub(super) fn declares(actor: &ActorModel, topic: &str) -> bool {
    topic.split('.').next() == Some(actor.name)
}

pub(super) fn state(actor: &ActorModel) -> Value {
    named(format_args!("State.{}", actor.name))
}

fn result(actor: &ActorModel) -> Value {
    let mut result = object(json!({
        "actor": { "const": actor.name },
        "outcome": { "enum": ["accepted", "rejected", "unhandled"] },
        "state": state(actor),
        "original": state(actor),
        "events": array(named("Event")),
        "meta": named("Meta"),
        "repeat": { "type": "boolean" },
    }));
    result["properties"]["reason"] = named("Reason");
    result
}

fn envelopes() -> Value {
    let (text, count) = (json!({ "type": "string" }), json!({ "type": "integer", "minimum": 0 }));
    let (time, maybe_text) = (json!({ "type": "string", "format": "date-time" }), nullable(text.clone()));
    let flag = json!({ "type": "boolean" });
    let nodes = array(object(json!({ "id": text, "started": time, "healthy": flag })));
    let partitions = array(object(json!({
        "hosts": array(text.clone()), "coordinator": maybe_text, "quorum": flag, "sequence": nullable(count.clone()),
        "missing_replicas": array(text.clone()),
    })));
    let related = object(json!({ "_lastEventId": text, "_lastEventAppliedOn": time }));
    json!({
        "Envelope": object(json!({
            "id": text, "type": text, "data": {},
            "_namespace": text, "_actorType": text, "_actorId": text, "_systemId": text,
            "_sequence": count, "_cursor": text, "_revision": count, "_createdOn": time,
            "_partition": count, "_partitionSequence": count,
            "_createdBy": text, "_createdById": maybe_text, "_createdByVector": text, "_createdByVersion": count,
            "_initiatedBy": text, "_initiatedById": text, "_correlationId": text, "_causationId": text,
            "_metadata": { "type": "object", "additionalProperties": text },
        })),
        "Meta": object(json!({
            "_id": maybe_text, "_vector": text, "_version": count, "_ancestor": text,
            "_eventsApplied": count, "_eventsLeftOut": count,
            "_lastEventId": maybe_text, "_lastEventAppliedOn": nullable(time.clone()),
            "_lastCommandId": maybe_text, "_lastCommandHandledOn": nullable(time),
            "_related": { "type": "object", "additionalProperties": related },
        })),
        "Reason": { "type": "object", "properties": { "code": text, "data": {} }, "required": ["code"] },
        "Projection": object(json!({
            "name": text, "role": { "enum": ["projection", "reaction", "view", "publisher"] },
            "cursor": text, "lag": count, "node": maybe_text,
            "failure": nullable(object(json!({ "event": maybe_text, "message": text, "attempts": count }))),
        })),
        "Cluster": object(json!({ "node": text, "nodes": nodes, "partitions": partitions })),
        "Problem": object(json!({ "type": text, "title": text, "status": count, "code": text, "detail": text })),
    })
}
