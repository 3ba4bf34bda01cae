//! `ensue lsp`: a language server over standard input and output. Each answer comes from a fresh compilation.

mod completion;
mod documents;
mod outline;
mod positions;
mod publish;
mod repair;
mod symbols;

use std::path::Path;

use documents::Documents;
use ensue_dsl::{FileId, Report, syntax};
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use crate::encoding::Encoding;
use crate::failure::{Failure, Result};

pub(crate) fn serve() -> Result {
    let (connection, threads) = Connection::stdio();
    let capabilities = json!({
        "textDocumentSync": { "openClose": true, "change": 1, "save": true },
        "completionProvider": { "triggerCharacters": ["."] },
        "definitionProvider": true,
        "documentFormattingProvider": true,
        "documentSymbolProvider": true,
        "hoverProvider": true,
    });
    connection.initialize(capabilities).map_err(lost)?;
    let shut_down = converse(&connection)?;
    drop(connection);
    threads.join().map_err(lost)?;
    if shut_down { Ok(()) } else { Err(lost("it left without `shutdown`")) }
}

fn lost(cause: impl std::fmt::Display) -> Failure {
    Failure::new(format!("lost the editor: {cause}"))
}

/// Whether the editor asked for a shutdown before it left.
fn converse(connection: &Connection) -> Result<bool> {
    let (mut documents, mut publisher) = (Documents::default(), publish::Publisher::default());
    let send = |message: Message| connection.sender.send(message).map_err(lost);
    let (mut stale, mut shut_down) = (false, false);
    loop {
        // While keystrokes are waiting, their diagnostics would be out of date.
        let waiting = connection.receiver.try_recv().ok();
        if waiting.is_none() && std::mem::take(&mut stale) {
            for params in publisher.check(&documents) {
                send(Notification::new("textDocument/publishDiagnostics".to_owned(), params).into())?;
            }
        }
        match waiting.or_else(|| connection.receiver.recv().ok()) {
            None => return Ok(shut_down),
            Some(Message::Notification(notice)) if notice.method == "exit" => return Ok(shut_down),
            Some(Message::Notification(notice)) => stale |= documents.update(&notice),
            Some(Message::Request(Request { id, method, params })) => {
                shut_down |= method == "shutdown";
                let response = match answer(&documents, &method, &params) {
                    Some(result) => Response::new_ok(id, result),
                    None => {
                        Response::new_err(id, ErrorCode::MethodNotFound as i32, format!("unknown method `{method}`"))
                    }
                };
                send(response.into())?;
            }
            Some(Message::Response(_)) => {}
        }
    }
}

/// `None` for a method that is not served. What cannot be answered, such as a file that is not open, gives `null`.
fn answer(documents: &Documents, method: &str, params: &Value) -> Option<Value> {
    let respond: fn(&Documents, &Path, &Value) -> Option<Value> = match method {
        "shutdown" => return Some(Value::Null),
        "textDocument/completion" => completion::complete,
        "textDocument/definition" => symbols::definition,
        "textDocument/documentSymbol" => outline::outline,
        "textDocument/formatting" => format,
        "textDocument/hover" => symbols::hover,
        _ => return None,
    };
    let path = params["textDocument"]["uri"].as_str().map(documents::path_of);
    Some(path.and_then(|path| respond(documents, &path, &params["position"])).unwrap_or_default())
}

/// One edit for the whole file. A syntax error, which the diagnostics show, gives none.
fn format(documents: &Documents, path: &Path, _: &Value) -> Option<Value> {
    let (source, typed) = (documents.source(path)?, &documents.get(path)?.text);
    let formatted = syntax::format(FileId(0), &source.text, &mut Report::default())?;
    let formatted = Encoding::of(typed.as_bytes(), &source.text).restore(&formatted);
    let edit = json!({ "range": positions::range(&source, 0..source.text.len()), "newText": formatted });
    Some((formatted != *typed).then_some(edit).into_iter().collect())
}
