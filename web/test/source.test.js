import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import {
  answer,
  button,
  currentRow,
  drop,
  dropFolder,
  goTo,
  notices,
  pane,
  state,
  submit,
  tab,
  usable,
  variable,
} from './helpers/page.js';
import { lineOf, load, PS1, runTo } from './helpers/programs.js';
import { projectFile } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { demo, debug } = useBrowser();

const breakpoints = async (server) => (await server.api('GET', `${PS1}/breakpoints`)).breakpoints;

test('the files of a dropped folder each go to their own path, and the source can be searched', async () => {
  const server = await demo();
  const page = await debug(server, 'ps1');
  await load(server, 'c-mips-gcc-O0');
  await shows(pane(page, 'Source'), /Nobody has supplied \/build\/source/);
  await usable(page, 'Load');
  await drop(page, 'programs/source/audio/level.c');
  await shows(notices(page), /not clear which file is .*audio\/level\.c, .*video\/level\.c/);

  await dropFolder(page, 'programs/source');
  await shows(notices(page), /Supplied (\d+) of the program's \1 source files/);
  for (const file of ['audio/level.c', 'video/level.c']) {
    const { text } = await server.api('GET', `${PS1}/source?file=${file}`);
    assert.equal(text, readFileSync(projectFile(`programs/source/${file}`), 'utf8'));
  }
  await page.getByLabel('Source file').selectOption({ label: 'video/level.c' });
  await shows(pane(page, 'Source'), /VIDEO/);
  await button(page, `Breakpoint at line ${lineOf('video/level.c', 'VIDEO')}`).click();
  await button(page, 'Run').click();
  await shows(variable(page, 'gain'), /^gain 3 /);

  await page.getByLabel('Source file').selectOption({ label: 'main.c' });
  await shows(pane(page, 'Source'), /stdbool|int main/);
  await page.keyboard.press('Control+f');
  await page.keyboard.type('pair.low');
  const found = page.getByRole('search').getByRole('status');
  await shows(found, /^1 of 2$/);
  await page.keyboard.press('Enter');
  await shows(found, /^2 of 2$/);
  await shows(page.locator('.row', { has: page.locator('mark.current') }), /return pair\.low \+/);
  await shows(pane(page, 'Source').getByRole('row', { selected: true }), /return pair\.low \+/);
  await page.keyboard.type('(');
  await shows(found, /No match/);
});

test('a breakpoint gets a condition and a log text, is disabled, and is lost with its line', async () => {
  const server = await demo();
  await load(server, 'reload-mips-gcc-old', 'reload.c');
  const page = await debug(server, 'ps1');
  const [inBoth, onlyOld] = ['IN_BOTH', 'ONLY_OLD'].map((marker) => lineOf('reload.c', marker));
  await goTo(page, 'code', 'add');
  await button(page, `Breakpoint at line ${inBoth}`).click({ button: 'right' });
  await submit(page, { Condition: 'index ==' }, 'Add');
  await page.getByRole('dialog').getByRole('alert').waitFor();
  await answer(page, { Condition: 'index == 3' }, 'Add');
  await button(page, 'Run').click();
  await shows(variable(page, 'index'), /^index 3 /);
  assert.equal((await breakpoints(server))[0].place, `/build/source/reload.c:${inBoth}`);

  await tab(page, 'Breakpoints').click();
  await button(page, 'Add breakpoint').click();
  await answer(page, { Address: 'removed' }, 'Add');
  await shows(pane(page, 'Breakpoints'), new RegExp(`if index == 3 .* reload\\.c:${onlyOld}`));
  await button(page, `Edit reload.c:${inBoth}`).click();
  await answer(page, { Condition: 'index > 13', 'Log text': '<b>index</b> is {index}' }, 'Save');
  await tab(page, 'Log').click();
  await runTo(server, 'reload.c', 'END');
  await shows(pane(page, 'Log'), /<b>index<\/b> is 15 .* <b>index<\/b> is 14\s*$/);

  const enable = page.getByLabel(`Enable reload.c:${inBoth}`);
  await enable.click();
  await eventually(() => enable.isChecked(), false);
  assert.equal((await breakpoints(server))[0].disabled, true);
  await button(page, `Edit reload.c:${inBoth}`).click();
  await page.getByLabel('Enabled', { exact: true }).check();
  await answer(page, { Condition: '', 'Log text': '' }, 'Save');

  await load(server, 'reload-mips-gcc-new', 'reload.c');
  await shows(notices(page), /no place for these breakpoints: removed/);
  await shows(pane(page, 'Breakpoints'), /removed Lost: .*removed/);
  await shows(page.locator('.status'), /reload-mips-gcc-new\.elf/);
  await button(page, 'Run').click();
  await shows(state(page), /Hit a breakpoint .* in add/);
  await shows(currentRow(page, 'Source'), /IN_BOTH/);
  await page.keyboard.press('F9');
  await eventually(async () => (await breakpoints(server)).map(({ place }) => place), ['removed']);
});

test('a source that does not fit the program has a warning until the right one is supplied', async () => {
  const server = await demo();
  await load(server, 'c-mips-gcc-O0', 'main.c');
  await runTo(server, 'main.c', 'WALK');
  const page = await debug(server, 'ps1');
  const warning = pane(page, 'Source').getByRole('alert');
  await shows(currentRow(page, 'Source'), /WALK/);
  assert.equal(await warning.count(), 0);

  await usable(page, 'Load');
  await drop(page, { name: 'main.c', bytes: Buffer.from('int unrelated;\n') });
  await shows(notices(page), /main\.c does not fit the program/);
  await shows(warning, /does not fit the program/);

  const chooser = page.waitForEvent('filechooser');
  await button(page, 'Choose sources').click();
  await (await chooser).setFiles(projectFile('programs/source/main.c'));
  await warning.waitFor({ state: 'detached' });
  await shows(pane(page, 'Source'), /stdbool|WALK/);
});
