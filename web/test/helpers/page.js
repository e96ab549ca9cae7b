// The page's parts, found as a user finds them: by role and label.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { eventually } from './browser.js';
import { projectFile } from './server.js';

export const button = (scope, name) => scope.getByRole('button', { name, exact: true });
export const tab = (page, name) => page.getByRole('tab', { name });
export const pane = (page, name) => page.getByRole('region', { name, exact: true });
export const state = (page) => page.getByRole('status', { name: 'State' });
export const lockBar = (page) => page.getByRole('group', { name: 'Lock' });
export const notices = (page) => page.getByRole('log', { name: 'Notices' });
export const register = (page, name) => page.locator(`[data-register="${name}"]`);
export const currentRow = (page, name) => pane(page, name).locator('[aria-current=true]');
export const cursorRow = (page) => pane(page, 'Disassembly').getByRole('row', { selected: true });
export const variable = (scope, name) => scope.locator(`[data-variable="${name}"]`);
export const frames = (page) => pane(page, 'Call stack').getByRole('listitem');
export const screen = (page) => page.locator('.xterm-rows');

/** Waits until the debugger has drawn all that it has asked for. */
export const settled = (page) =>
  page.waitForFunction(() => document.querySelector('.pane') && !document.querySelector('[aria-busy=true]'));

export async function enter(field, text) {
  await field.fill(text);
  await field.press('Enter');
}

/** Waits until a button may be used. A click waits for that by itself, but a key or a drop does not. */
export const usable = (page, name) => button(page, name).and(page.locator(':not([aria-disabled])')).waitFor();

/** Goes to a place in the `code` or the `memory`. The field empties once the server has found the place. */
export async function goTo(page, view, place) {
  const field = page.getByLabel(`Go to ${view}`);
  await enter(field, place);
  await eventually(() => field.inputValue(), '');
}

/** Presses a key and waits for a new stop, as the one before it may read the same. */
export async function pressUntilStop(page, key) {
  const stops = async () => Number(await page.locator('[data-stops]').getAttribute('data-stops'));
  const before = await stops();
  await page.keyboard.press(key);
  await eventually(async () => (await stops()) > before, true);
}

/** Fills the open dialog's fields by label, and presses one of its buttons. */
export async function submit(page, fields, action) {
  const dialog = page.getByRole('dialog');
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label).fill(text);
  await button(dialog, action).click();
}

/** Submits the dialog and waits until it closes, as it keeps keys and typing from the page. */
export async function answer(page, fields, action) {
  await submit(page, fields, action);
  await page.getByRole('dialog').waitFor({ state: 'detached' });
}

export async function watch(page, ...expressions) {
  for (const expression of expressions) await enter(page.getByLabel('Expression to watch'), expression);
}

/** Drops one of the project's folders on the page. A script in the page cannot make one, so the browser is told to. */
export async function dropFolder(page, path) {
  const browser = await page.context().newCDPSession(page);
  const data = { items: [], files: [projectFile(path)], dragOperationsMask: 1 };
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await browser.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data });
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
