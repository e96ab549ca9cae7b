// Tells VS Code how to start the adapter. All the rest is in `decimux dap`.

const vscode = require('vscode');

exports.activate = (context) => {
  const factory = {
    createDebugAdapterDescriptor(session) {
      const path = vscode.workspace.getConfiguration('decimux').get('path');
      return new vscode.DebugAdapterExecutable(path, ['dap'], { cwd: session.workspaceFolder?.uri.fsPath });
    },
  };
  context.subscriptions.push(vscode.debug.registerDebugAdapterDescriptorFactory('decimux', factory));
};
