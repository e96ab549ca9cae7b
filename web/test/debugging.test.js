import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import {
  answer,
  button,
  currentRow,
  cursorRow,
  drop,
  enter,
  goTo,
  notices,
  pane,
  pressUntilStop,
  register,
  screen,
  settled,
  state,
  tab,
  usable,
} from './helpers/page.js';
import { projectFile, Server, startSimulator } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';
import { measureSteps } from './helpers/timing.js';

/** What 115200 baud carries in 100 ms. */
const MOST_BYTES_PER_STEP = 1100;
const PS1 = 'targets/ps1/cores/cpu';

const { own, demo, debug } = useBrowser();

async function haltedPs1() {
  const server = await demo();
  await server.api('POST', `${PS1}/halt`);
  return [server, await debug(server, 'ps1')];
}

test('a user loads a program, hits a breakpoint, steps, edits memory and types into the terminal', async () => {
  const { link } = await own(startSimulator('deci2', '--listen', '127.0.0.1:0'));
  const server = await own(
    Server.serve(
      `[[target]]\nname = 't'\nprotocol = 'deci2'\npeer = 'target'\nlink = '${link}'\ntimeout_ms = 20000`,
    ),
  );
  const page = await debug(server, 't');
  await shows(state(page), /Running/);
  await shows(pane(page, 'Source'), /No program is known/);
  await usable(page, 'Load');
  await drop(page, 'programs/ps2-demo/demo.elf', 'programs/ps2-demo/demo.c');
  await shows(notices(page), /demo\.elf is loaded and started/);
  // The notice can overtake the load's events, so only a run shown after the new program counts.
  await page.getByLabel('Source file').waitFor();
  await shows(state(page), /Running/);

  const line =
    readFileSync(projectFile('programs/ps2-demo/demo.c'), 'utf8')
      .split('\n')
      .indexOf('    total = add(total, counter);') + 1;
  await page.keyboard.press('F6');
  await shows(state(page), /Halted/);
  await goTo(page, 'code', `demo.c:${line}`);
  await button(page, `Breakpoint at line ${line}`).click();
  await pane(page, 'Disassembly').getByRole('button', { pressed: true }).waitFor();
  await page.keyboard.press('F5');
  await shows(state(page), new RegExp(`Hit a breakpoint .* in tick.* \\(demo\\.c:${line}\\)`));
  await shows(currentRow(page, 'Source'), /total = add\(total, counter\)/);

  const pc = Number((await server.api('GET', 'targets/t')).cores[0].stop.pc);
  await settled(page);
  await page.keyboard.press('F11');
  await page.keyboard.press('F11');
  const stepped = new RegExp((pc + 8).toString(16));
  await shows(currentRow(page, 'Disassembly'), stepped);
  await shows(register(page, 'pc').and(page.locator('.changed')), stepped);

  await goTo(page, 'memory', 'counter');
  await shows(page.locator('.inspector'), /^counter /);
  await page.keyboard.type('3f420f00');
  await eventually(
    () => server.api('GET', 'targets/t/cores/ee/memory?address=counter&length=4'),
    Buffer.from('3f420f00', 'hex'),
  );
  await shows(pane(page, 'Memory'), /3f ?42 ?0f ?00/);

  await tab(page, 'Breakpoints').click();
  await button(page, `Remove demo.c:${line}`).click();
  await shows(pane(page, 'Breakpoints'), /No breakpoints/);
  await page.keyboard.press('F5');
  await shows(screen(page), /tick 1000000/);

  const input = page.getByLabel('Line to send');
  await page.locator('.xterm').click();
  await page.keyboard.type('keys\n');
  await shows(screen(page), /you typed: keys/);
  await enter(input, '<b>line</b>');
  await shows(screen(page), /you typed: <b>line<\/b>/);
  await input.press('ArrowUp');
  await eventually(() => input.inputValue(), '<b>line</b>');
});

test('a step on a 115200-baud link redraws the page within its share of bytes', async () => {
  const [server, page] = await haltedPs1();
  // About one pass of the program's loop, with its calls and returns.
  for (const { bytes } of await measureSteps(server, 'ps1', page, 30)) {
    assert.ok(bytes > 0 && bytes <= MOST_BYTES_PER_STEP, `a step took ${bytes} bytes`);
  }
  const { pc } = (await server.api('GET', `${PS1}/registers`)).registers;
  await shows(register(page, 'pc'), new RegExp(pc.slice(2)));
  await shows(currentRow(page, 'Disassembly'), new RegExp(pc.slice(2)));
});

test('the keyboard runs to the cursor, steps over a call, follows a branch and edits a register', async () => {
  const [server, page] = await haltedPs1();
  const cursor = cursorRow(page);
  await page.keyboard.press('Control+g');
  await page.keyboard.type('main+8\n');
  // The core may have been halted just there, so the cursor alone does not show the arrival.
  await eventually(() => page.getByLabel('Go to code').inputValue(), '');
  await shows(cursor, /jal .*tick/);
  await pressUntilStop(page, 'Control+F10');
  await shows(state(page), /in main\+0x8/);

  await page.getByRole('grid', { name: 'Instructions' }).press('Enter');
  await shows(cursor, /tick addiu/);
  await page.goBack();
  await shows(cursor, /jal/);
  await page.keyboard.press('F10');
  await shows(state(page), /Stepped .* in main\+0x10/);

  await register(page, 't5').getByRole('button').press('Enter');
  await enter(page.getByLabel('New value of t5'), 'xyz');
  await shows(notices(page), /"xyz" is not a hex number/);
  await enter(page.getByLabel('New value of t5'), 'fffffffe');
  await page.getByLabel('Notation').selectOption('signed');
  await shows(register(page, 't5'), /t5 -2$/);
  assert.equal((await server.api('GET', `${PS1}/registers`)).registers.t5, '0xfffffffe');

  await server.api('PATCH', `${PS1}/registers`, { registers: { pc: '0x80010020' } });
  await shows(currentRow(page, 'Disassembly'), /80010020 add/);
  await shows(state(page), /at 0x80010020 in add /);
  await page.keyboard.press('F9');
  await button(page, 'Breakpoint at 80010020')
    .and(page.getByRole('button', { pressed: true }))
    .waitFor();
});

test('a range of memory is downloaded, and a load shows its progress and is cancelled', async () => {
  const [server, page] = await haltedPs1();
  await button(page, 'Download a range').click();
  const downloading = page.waitForEvent('download');
  await answer(page, { From: 'totals+8', Bytes: '4' }, 'Download');
  assert.deepEqual([...readFileSync(await (await downloading).path())], [0x0d, 0x0a, 0x00, 0xff]);

  await goTo(page, 'memory', '1f801070');
  await shows(page.locator('.inspector'), /I\/O registers/);

  await button(page, 'Load').click();
  await page.getByLabel('Executable').setInputFiles({
    name: 'big.bin',
    mimeType: 'application/octet-stream',
    buffer: Buffer.alloc(1 << 20, 1),
  });
  await answer(page, { 'raw binary': '0x80040000' }, 'Load');
  const progress = page.getByRole('group', { name: 'Loading' });
  await shows(progress, /big\.bin .* of 1\.0 MiB, \d+:\d\d left/);
  await button(progress, 'Cancel').click();
  await progress.waitFor({ state: 'detached' });
  await tab(page, 'Timeline').click();
  await shows(pane(page, 'Timeline'), /first did not load big\.bin: the load was cancelled/);
  assert.equal((await server.api('GET', 'targets/ps1')).cores[0].program.name, 'demo.elf');
});
