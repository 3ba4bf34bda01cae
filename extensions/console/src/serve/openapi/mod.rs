//! `GET /openapi.json`: an OpenAPI 3.1 document, with an operation for each topic and three for each actor type.

mod components;
mod parameters;
mod types;

use axum::extract::OriginalUri;
use ensue::model::{ActorModel, MessageModel};
use serde_json::{Value, json};

use self::parameters::{id_header, point};
use self::types::{array, described, named, nullable, object};
use super::{Answer, State, page};

/// The version of the routes and envelopes.
const VERSION: &str = "1";

const PROBLEMS: [(&str, &str); 7] = [
    ("400", "The request is malformed."),
    ("401", "The token is missing or wrong."),
    ("403", "The Host or Origin is not allowed."),
    ("404", "There is no such actor or event."),
    ("410", "The log no longer has the event of the cursor."),
    ("4XX", "The request is past a limit, or cannot be served as it is."),
    ("5XX", "The store or a handler failed. Only `outcome_unknown`, a 504, may have stored anything."),
];

pub(super) async fn document(api: State, OriginalUri(uri): OriginalUri) -> Answer {
    let model: Vec<&ActorModel> = api.runtime.model().collect();
    let mut paths = shared_paths(&model);
    for actor in &model {
        add_reads(&mut paths, actor);
        for command in actor.commands.iter().filter(|_| !api.is_read_only) {
            let path = &mut paths[format!("/commands/{}/{{id}}", command.name)];
            if path.is_null() || components::declares(actor, &command.name) {
                *path = json!({ "post": send(&model, actor, command) });
            }
        }
    }
    if api.metrics.is_some() {
        let mut metrics = operation("metrics", "server", "Metrics in Prometheus's text format", vec![], Value::Null);
        metrics["responses"]["200"] = response("The metrics.", "text/plain", json!({ "type": "string" }));
        paths["/metrics"] = json!({ "get": metrics });
    }
    let prefix = uri.path().strip_suffix("/openapi.json").unwrap_or_default();
    let mut document = json!({
        "openapi": "3.1.0",
        "info": { "title": api.title, "version": VERSION },
        "servers": [{ "url": if prefix.is_empty() { "/" } else { prefix } }],
        "paths": paths,
        "components": { "schemas": components::schemas(&model) },
    });
    if api.guard.token.is_some() {
        document["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
        document["security"] = json!([{ "token": [] }]);
    }
    page::json(&document)
}

fn shared_paths(model: &[&ActorModel]) -> Value {
    let filters = parameters::event_filters(model);
    let window = [filters.clone(), parameters::window()].concat();
    let list = operation("events", "events", "List stored events", window, page_of(named("Event")));

    let start = vec![point("since", "Starts after"), id_header("Last-Event-ID", "Resumes, in place of `since`.")];
    let mut stream = operation("stream", "events", "Follow the log", [filters, start].concat(), Value::Null);
    let description = "Server-sent events. The `data` of each is an `Event`, and its `id` that event's cursor.";
    stream["responses"]["200"] = response(description, "text/event-stream", json!({ "type": "string" }));

    let statuses = object(json!({ "items": array(named("Projection")) }));
    let projections = operation("projections", "server", "Where each projection stands", vec![], statuses);
    let cluster = operation("cluster", "server", "A cluster's nodes and partitions", vec![], named("Cluster"));
    let mut healthy = object(json!({ "status": { "const": "ok" } }));
    healthy["properties"]["degraded"] = json!({ "const": true });
    let mut health = operation("health", "server", "Whether a command could be committed", vec![], healthy);
    health["security"] = json!([]);
    json!({
        "/events": { "get": list },
        "/events/stream": { "get": stream },
        "/projections": { "get": projections },
        "/cluster": { "get": cluster },
        "/health": { "get": health },
    })
}

fn add_reads(paths: &mut Value, actor: &ActorModel) {
    let (name, id, state) = (actor.name, parameters::id(actor), components::state(actor));
    let mut add = |path: &str, verb: &str, summary: &str, parameters: Vec<Value>, reply: Value| {
        let read = operation(&format!("{verb}.{name}"), name, summary, parameters, reply);
        paths[format!("/actors/{name}{path}")] = json!({ "get": read });
    };
    let fetched = named(format_args!("Actor.{name}"));
    let found = json!({ "allOf": [page_of(fetched.clone()), object(json!({ "count": { "type": "integer" } }))] });
    add("", "find", "Search by the indexed fields", parameters::search(actor), found);
    add("/{id}", "fetch", "Fetch a state", vec![id.clone(), point("asOf", "Gives the state just after")], fetched);
    let step = object(json!({ "event": named("Event"), "state": state, "original": state, "meta": named("Meta") }));
    let window = [vec![id], parameters::window()].concat();
    add("/{id}/history", "history", "List each event with the state after it", window, page_of(step));
}

fn send(model: &[&ActorModel], actor: &ActorModel, command: &MessageModel) -> Value {
    let topic = &command.name;
    let takers = model.iter().filter(|actor| actor.commands.iter().any(|taken| taken.name == *topic));
    let results: Value = takers.map(|actor| named(format_args!("Result.{}", actor.name))).collect();
    let results = array(json!({ "oneOf": results }));
    let parameters = vec![
        parameters::id(actor),
        id_header("Idempotency-Key", "Makes the command apply once, however often it is sent."),
        id_header("Correlation-Id", "Ties the events to a wider conversation."),
        id_header("Causation-Id", "Names what caused the command."),
        parameters::expected_partition_sequence(),
    ];
    let accepted = object(json!({ "results": results, "repeat": { "type": "boolean" } }));
    let summary = format!("Send `{topic}`");
    let mut send =
        described(operation(&format!("send.{topic}"), actor.name, &summary, parameters, accepted), command.doc);
    send["requestBody"] = json!({
        "required": command.fields.iter().any(|field| field.required),
        "content": { "application/json": { "schema": named(format_args!("Command.{topic}")) } },
    });
    let refused = json!({ "allOf": [named("Problem"), { "properties": { "results": results } }] });
    send["responses"]["409"] = problem("No actor type accepted it, or it would break an invariant.", refused);
    send["responses"]["412"] = problem("The partition is not at the `Expected-Partition-Sequence`.", named("Problem"));
    send["responses"]["422"] = problem("The `Idempotency-Key` was used for another command.", named("Problem"));
    send
}

fn operation(id: &str, tag: &str, summary: &str, parameters: Vec<Value>, reply: Value) -> Value {
    let mut responses = json!({ "200": response("Done.", "application/json", reply) });
    for (status, description) in PROBLEMS {
        responses[status] = problem(description, named("Problem"));
    }
    json!({ "operationId": id, "tags": [tag], "summary": summary, "parameters": parameters, "responses": responses })
}

fn page_of(item: Value) -> Value {
    let next = described(nullable(json!({ "type": "string" })), "The next page, relative to this request's URL.");
    object(json!({ "items": array(item), "next": next }))
}

fn problem(description: &str, schema: Value) -> Value {
    response(description, "application/problem+json", schema)
}

fn response(description: &str, media_type: &str, schema: Value) -> Value {
    json!({ "description": description, "content": { media_type: { "schema": schema } } })
}
