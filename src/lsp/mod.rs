//! `--lsp`: a language server for build files. It reads and parses them, and never evaluates anything.
//!
//! One thread answers messages in turn. While none is waiting it parses the project's other files, one at a time, so
//! that a search of the whole project seldom has to.

mod completion;
mod diagnostics;
mod document;
mod navigation;
mod protocol;
mod resolve;
mod workspace;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use crate::diagnostic::Diagnostic;
use workspace::Workspace;

/// Serves the editor on the standard streams until it says `exit`.
pub fn serve() -> Result<(), Diagnostic> {
    let (connection, threads) = Connection::stdio();
    let failure =
        |error: &dyn std::fmt::Display| Diagnostic::new(format!("the language server stopped: {error}"));
    let served = Server { connection, workspace: Workspace::new() }.run();
    served.map_err(|error| failure(&error))?;
    threads.join().map_err(|error| failure(&error))
}

struct Server {
    connection: Connection,
    workspace: Workspace,
}

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn capabilities() -> Value {
    json!({
        "textDocumentSync": {"openClose": true, "change": protocol::SYNC_WHOLE_TEXT, "save": true},
        "hoverProvider": true,
        "completionProvider": {"triggerCharacters": ["("], "resolveProvider": true},
        "definitionProvider": true,
        "referencesProvider": true,
        "documentSymbolProvider": true,
    })
}

impl Server {
    fn run(mut self) -> Outcome {
        let (id, _) = self.connection.initialize_start()?;
        let info = json!({"name": "omk", "version": env!("CARGO_PKG_VERSION")});
        self.connection.initialize_finish(id, json!({"capabilities": capabilities(), "serverInfo": info}))?;
        loop {
            while self.connection.receiver.is_empty() && self.workspace.read_ahead() {}
            match self.connection.receiver.recv() {
                Ok(Message::Request(request)) if self.connection.handle_shutdown(&request)? => return Ok(()),
                Ok(Message::Request(request)) => self.answer(request)?,
                Ok(Message::Notification(notification)) => self.take(&notification)?,
                Ok(Message::Response(_)) => {}
                Err(_) => return Ok(()),
            }
        }
    }

    fn answer(&mut self, Request { id, method, params }: Request) -> Outcome {
        let workspace = &mut self.workspace;
        let document =
            protocol::path_of(&params["textDocument"]["uri"]).and_then(|path| workspace.document(path));
        let cursor =
            document.as_ref().and_then(|document| Some((document, document.offset_of(&params["position"])?)));
        let result = match method.as_str() {
            "textDocument/hover" => {
                cursor.and_then(|(document, at)| navigation::hover(workspace, document, at))
            }
            "textDocument/definition" => {
                cursor.and_then(|(document, at)| navigation::definition(workspace, document, at))
            }
            "textDocument/references" => {
                let with_definitions = params["context"]["includeDeclaration"] != false;
                cursor.and_then(|(document, at)| {
                    navigation::references(workspace, document, at, with_definitions)
                })
            }
            "textDocument/completion" => {
                cursor.map(|(document, at)| completion::list(workspace, document, at))
            }
            "completionItem/resolve" => Some(completion::with_documentation(workspace, params)),
            "textDocument/documentSymbol" => document.as_deref().map(navigation::outline),
            _ => {
                let unknown = format!("omk does not answer `{method}`");
                return self.send(Response::new_err(id, ErrorCode::MethodNotFound as i32, unknown));
            }
        };
        self.send(Response::new_ok(id, result))
    }

    fn take(&mut self, Notification { method, params }: &Notification) -> Outcome {
        let uri = &params["textDocument"]["uri"];
        let Some(path) = protocol::path_of(uri) else { return Ok(()) };
        let text = match method.as_str() {
            "textDocument/didOpen" => &params["textDocument"]["text"],
            "textDocument/didChange" => {
                let changes = params["contentChanges"].as_array();
                changes.and_then(|changes| changes.last()).map_or(&Value::Null, |change| &change["text"])
            }
            "textDocument/didSave" => {
                self.workspace.look_for_new_files(path);
                // A name that this file now defines may be one that another was warned of.
                return self.workspace.open_documents().into_iter().try_for_each(|path| self.publish(path));
            }
            "textDocument/didClose" => {
                self.workspace.close(path);
                return self.send_diagnostics(uri, Vec::new());
            }
            _ => return Ok(()),
        };
        let Some(text) = text.as_str() else { return Ok(()) };
        self.workspace.open(path, uri.clone(), text);
        self.publish(path)
    }

    fn publish(&mut self, path: crate::fs::PathId) -> Outcome {
        let Some(document) = self.workspace.document(path) else { return Ok(()) };
        let found = diagnostics::of(&mut self.workspace, &document);
        self.send_diagnostics(&document.uri, found)
    }

    fn send_diagnostics(&self, uri: &Value, diagnostics: Vec<Value>) -> Outcome {
        let params = json!({"uri": uri, "diagnostics": diagnostics});
        self.send(Notification::new("textDocument/publishDiagnostics".to_owned(), params))
    }

    fn send(&self, message: impl Into<Message>) -> Outcome {
        Ok(self.connection.sender.send(message.into())?)
    }
}
