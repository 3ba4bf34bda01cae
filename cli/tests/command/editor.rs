//! Talks to `ensue lsp` over its standard input and output, as an editor does.

use std::io::BufReader;
use std::process::{Child, ChildStdout};

use ensue_test_servers::Folder;
use lsp_server::{Message, Notification, Request, Response};
use serde_json::{Value, json};

pub struct Editor {
    pub folder: Folder,
    server: Child,
    replies: BufReader<ChildStdout>,
    counter: i32,
}

/// The text without its `‸`, and the position of that in UTF-16 units.
pub fn marked(text: &str) -> (String, Value) {
    let before = text.split('‸').next().unwrap();
    let (line, character) = (before.matches('\n').count(), before.rsplit('\n').next().unwrap().encode_utf16().count());
    (text.replace('‸', ""), json!({ "line": line, "character": character }))
}

impl Editor {
    pub fn start(files: &[(&str, &str)]) -> Self {
        let folder = Folder::with(files);
        let mut server = folder.command("lsp").spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        let mut editor = Self { folder, server, replies, counter: 0 };
        let reply = editor.request("initialize", json!({ "capabilities": {} })).response_result.unwrap();
        assert_eq!(reply["capabilities"]["hoverProvider"], true);
        editor.notify("initialized", json!({}));
        editor
    }

    pub fn uri(&self, name: &str) -> String {
        format!("file://{}", self.folder.path(name).display()).replace(' ', "%20").replace('é', "%C3%A9")
    }

    fn send(&mut self, message: impl Into<Message>) {
        message.into().write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    fn receive(&mut self) -> Message {
        Message::read(&mut self.replies).unwrap().unwrap()
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(Notification::new(method.to_owned(), params));
    }

    pub fn request(&mut self, method: &str, params: Value) -> Response {
        self.counter += 1;
        self.send(Request::new(self.counter.into(), method.to_owned(), params));
        loop {
            if let Message::Response(response) = self.receive() {
                assert_eq!(response.id, self.counter.into());
                return response;
            }
        }
    }

    pub fn open(&mut self, name: &str, text: &str) {
        let document = json!({ "uri": self.uri(name), "languageId": "actor", "version": 0, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
    }

    pub fn change(&mut self, name: &str, text: &str) {
        self.counter += 1;
        let document = json!({ "uri": self.uri(name), "version": self.counter });
        self.notify(
            "textDocument/didChange",
            json!({ "textDocument": document, "contentChanges": [{ "text": text }] }),
        );
    }

    /// The next diagnostics that are published for a file.
    pub fn diagnostics(&mut self, name: &str) -> Value {
        loop {
            if let Message::Notification(notice) = self.receive()
                && notice.params["uri"] == self.uri(name)
            {
                return notice.params["diagnostics"].clone();
            }
        }
    }

    /// Types `text` into a file, and asks about the place of its `‸`.
    pub fn ask(&mut self, method: &str, name: &str, text: &str) -> Value {
        let (text, position) = marked(text);
        self.change(name, &text);
        let params = json!({ "textDocument": { "uri": self.uri(name) }, "position": position });
        self.request(&format!("textDocument/{method}"), params).response_result.unwrap()
    }

    pub fn quit(mut self) {
        assert_eq!(self.request("shutdown", Value::Null).response_result.unwrap(), Value::Null);
        self.notify("exit", Value::Null);
        assert!(self.server.wait().unwrap().success());
    }
}
