// The page's parts, found as a user finds them: by role and label.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { projectFile } from './server.js';

export const button = (scope, name) => scope.getByRole('button', { name, exact: true });
export const tab = (page, name) => page.getByRole('tab', { name });
export const pane = (page, name) => page.getByRole('region', { name, exact: true });
export const state = (page) => page.getByRole('status', { name: 'State' });
export const lockBar = (page) => page.getByRole('group', { name: 'Lock' });
export const notices = (page) => page.getByRole('log', { name: 'Notices' });
export const register = (page, name) => page.locator(`[data-register="${name}"]`);
export const currentRow = (page, name) => pane(page, name).locator('[aria-current=true]');
export const screen = (page) => page.locator('.xterm-rows');

/** Waits until the debugger has drawn all that it has asked for. */
export const settled = (page) =>
  page.waitForFunction(() => document.querySelector('.pane') && !document.querySelector('[aria-busy=true]'));

export async function enter(field, text) {
  await field.fill(text);
  await field.press('Enter');
}

/** Fills the open dialog's fields by label, and presses one of its buttons. */
export async function answer(page, fields, action) {
  const dialog = page.getByRole('dialog');
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label).fill(text);
  await button(dialog, action).click();
}

/** Drops files on the page. Each is a path in the project, or `{name, bytes}`. */
export async function drop(page, ...files) {
  const read = (path) => ({ name: basename(path), bytes: readFileSync(projectFile(path)) });
  const sent = files
    .map((file) => (typeof file === 'string' ? read(file) : file))
    .map(({ name, bytes }) => [name, bytes.toString('base64')]);
  const dataTransfer = await page.evaluateHandle((files) => {
    const transfer = new DataTransfer();
    for (const [name, data] of files)
      transfer.items.add(new File([Uint8Array.from(atob(data), (char) => char.charCodeAt(0))], name));
    return transfer;
  }, sent);
  await page.dispatchEvent('main', 'dragenter', { dataTransfer });
  await page.locator('.drop').waitFor();
  await page.dispatchEvent('main', 'drop', { dataTransfer });
}
