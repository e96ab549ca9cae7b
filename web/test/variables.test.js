import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import {
  button,
  currentRow,
  enter,
  frames,
  notices,
  pane,
  pressUntilStop,
  settled,
  state,
  tab,
  variable,
  watch,
} from './helpers/page.js';
import { load, PS1, runTo } from './helpers/programs.js';
import { projectFile } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';
import { measureSteps } from './helpers/timing.js';

/** What 115200 baud carries in 200 ms. */
const MOST_BYTES_PER_LINE = 2300;

const { demo, debug } = useBrowser();

const chosenLine = (page) => pane(page, 'Source').getByRole('row', { selected: true });
const open = (scope, name) => variable(scope, name).getByRole('button', { expanded: false }).click();

async function stoppedAt(program, file, marker) {
  const server = await demo();
  await load(server, program, 'main.c', 'frames.c', 'common.h');
  await runTo(server, file, marker);
  const page = await debug(server, 'ps1');
  await shows(currentRow(page, 'Source'), new RegExp(marker));
  return [server, page];
}

test('the demo opens stopped in its own source, and a register has one name', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2');
  await shows(currentRow(page, 'Source'), /at->x \* 16/);
  await shows(pane(page, 'Call stack'), /draw demo\.c:\d+ tick demo\.c:\d+ main demo\.c:\d+/);
  await open(page, 'at');
  await shows(pane(page, 'Variables'), /at 0x\w+ struct point \* x \d+ int y 224 int/);
  await shows(pane(page, 'Disassembly'), /\(fp\)/);
  await shows(pane(page, 'Registers'), /\bfp\b/);
  assert.deepEqual((await server.api('GET', 'targets/ps2/cores/ee/breakpoints')).breakpoints, []);
  await page.keyboard.press('F5');
  await shows(pane(page, 'Call stack'), /ee is running/);
});

test('line steps mark what changed and keep what is open, and a value is edited', async () => {
  const [server, page] = await stoppedAt('c-mips-gcc-O0', 'main.c', 'WALK');
  const locals = pane(page, 'Variables');
  await open(locals, 'sum');
  await watch(page, 'each->id * 10', 'nonsense');
  await shows(variable(locals, 'x'), /^x 7 /);
  await shows(pane(page, 'Watch'), /each->id \* 10 10 .*nonsense .*nonsense/);

  await pressUntilStop(page, 'F8');
  await shows(currentRow(page, 'Source'), /sum->y \+=/);
  await button(locals, 'x 6, changed').waitFor();
  await button(locals, 'length 0').click();
  await enter(page.getByLabel('New value of length'), 'what +');
  await shows(notices(page), /\w/);
  await enter(page.getByLabel('New value of length'), '20 * 2');
  await button(locals, 'length 40, changed').waitFor();
  assert.equal((await server.api('GET', `${PS1}/evaluate?expression=length`)).value, '40');

  await pressUntilStop(page, 'F8');
  await button(locals, 'y 10, changed').waitFor();
  await button(locals, 'x 6').waitFor();

  await pane(page, 'Source').locator('.row', { hasText: 'sum->y +=' }).getByText('position').hover();
  await shows(page.getByRole('complementary', { name: 'Value' }), /each->position .*-1.*as walk sees it/);

  await frames(page).nth(1).click();
  await shows(chosenLine(page), /walk\(&head, &v\)/);
  await shows(variable(locals, 'i'), /^i 0 /);
  await button(locals, 'i 0').click();
  await enter(page.getByLabel('New value of i'), '1');
  await eventually(async () => (await server.api('GET', `${PS1}/evaluate?expression=i&frame=1`)).value, '1');

  await frames(page).first().click();
  await pressUntilStop(page, 'Shift+F8');
  await shows(frames(page).first(), /^main /);
  await pressUntilStop(page, 'F8');
  await shows(currentRow(page, 'Source'), /pieces\(20\)/);
  await pressUntilStop(page, 'F7');
  await shows(frames(page).first(), /^pieces /);
  await page.reload();
  await shows(pane(page, 'Watch'), /each->id \* 10 .*each/);
});

test('a watcher pages through a long array in a caller, reads the globals, and may not assign', async () => {
  const [server, page] = await stoppedAt('c-mips-gcc-O0', 'frames.c', 'FILL');
  await server.api('POST', 'targets/ps1/lock', {});
  await server.api('POST', `${PS1}/step`, { out: true });
  await runTo(server, 'frames.c', 'FILL');
  await frames(page).filter({ hasText: 'large' }).click();
  const locals = pane(page, 'Variables');
  await open(locals, 'buffer');
  await shows(locals, /to 24 of 40000 \[0\] 1\b/);
  await enter(page.getByLabel('First to show'), '39999');
  await shows(variable(locals, '[39999]'), /^\[39999\] 2\b/);
  await variable(locals, '[39999]').locator('.value').click();
  await shows(notices(page), /script holds ps1/);
  await tab(page, 'Globals').click();
  await shows(variable(pane(page, 'Globals'), 'big'), /-1234567890123/);
});

test('inlined frames are marked, and each has its own line and variables', async () => {
  const [, page] = await stoppedAt('c-mips-gcc-O0', 'common.h', 'DOUBLED');
  await shows(pane(page, 'Call stack'), /doubled inlined common\.h:\d+ inlining main\.c:\d+ main /);
  await variable(page, 'half').waitFor();
  await frames(page).nth(1).click();
  await shows(chosenLine(page), /doubled\(first \+ tripled\)/);
  await shows(variable(page, 'tripled'), /^tripled 3 /);
});

test('a line step asks for the stack and the locals first, and stays within its share of a 115200-baud link', async () => {
  const [server, page] = await stoppedAt('c-mips-gcc-O0', 'main.c', 'WALK');
  for (const { bytes } of await measureSteps(server, 'ps1', page, 12, 'line'))
    assert.ok(bytes > 0 && bytes <= MOST_BYTES_PER_LINE, `a line step took ${bytes} bytes`);

  await page.evaluate(() => {
    const { send } = WebSocket.prototype;
    window.sent = [];
    WebSocket.prototype.send = function (text) {
      window.sent.push(JSON.parse(text).method);
      send.call(this, text);
    };
  });
  await pressUntilStop(page, 'F8');
  await settled(page);
  await shows(state(page), /Stepped/);
  const sent = (await page.evaluate(() => window.sent)).filter((method) => method !== 'whoami');
  assert.deepEqual(sent.slice(0, 3).sort(), ['list_variables', 'read_stack', 'step']);
  assert.ok(sent.includes('read_registers'));
});

test('a member after a space or a line break is not taken for a variable', async () => {
  const [server, page] = await stoppedAt('c-mips-gcc-O0', 'main.c', 'WALK');
  const text = readFileSync(projectFile('programs/source/main.c'), 'utf8').replace(
    /each->position\.y;\n.*/,
    'each -> position. /* The member follows. */\n  y; length++;',
  );
  await server.api('PUT', `${PS1}/source?file=main.c`, Buffer.from(text));
  const row = (hasText) => pane(page, 'Source').locator('.row', { hasText });
  const card = page.getByRole('complementary', { name: 'Value' });
  await row('y; length++').getByText('y', { exact: true }).hover();
  await shows(card, /^each->position\.y -?\d/);
  await row('each -> position').getByText('position').hover();
  await shows(card, /^each->position /);
});

test('a value that was typed before the core moved on is not assigned', async () => {
  const [server, page] = await stoppedAt('c-mips-gcc-O0', 'main.c', 'WALK');
  await button(pane(page, 'Variables'), 'length 0').click();
  await runTo(server, 'main.c', 'WALK');
  await pane(page, 'Variables').locator('.changed[data-variable=length]').waitFor();
  await enter(page.getByLabel('New value of length'), '40');
  await shows(notices(page), /moved on .* nothing was assigned/);
  assert.equal((await server.api('GET', `${PS1}/evaluate?expression=length`)).value, '1');
});
