// Starts `ensue lsp` for `.actor` files.

const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("ensue").get("path"), args: ["lsp"] };
  client = new LanguageClient("ensue", "Ensue", server, {
    documentSelector: ["file", "untitled"].map((scheme) => ({ scheme, language: "actor" })),
    synchronize: { fileEvents: workspace.createFileSystemWatcher("**/*.actor") },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
