import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import {
  answer,
  button,
  enter,
  notices,
  pane,
  register,
  screen,
  state,
  submit,
  tab,
} from './helpers/page.js';
import { projectFile } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { demo, debug } = useBrowser();

test('a PS2 shows threads, modules, the GS image, vector registers and the cause of an exception', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2');
  const { threads } = await server.api('GET', 'targets/ps2/cores/ee/threads');
  await tab(page, 'Threads').click();
  await shows(pane(page, 'Threads'), new RegExp(threads.map(({ pc }) => pc.slice(2)).join('.*')));
  await tab(page, 'GS image').click();
  await eventually(
    () => page.getByAltText('GS memory').evaluate((image) => [image.naturalWidth, image.naturalHeight]),
    [640, 448],
  );

  await server.api('PATCH', 'targets/ps2/cores/ee/registers', {
    registers: { t0: '0x0123456789abcdef0011223344556677' },
  });
  await shows(register(page, 't0'), /01234567 89abcdef 00112233 44556677/);

  await tab(page, 'vu1').click();
  await shows(pane(page, 'Disassembly'), /no disassembler for microprograms/);
  await register(page, 'vf05').getByRole('button').click();
  await enter(page.getByLabel('New value of vf05'), '1 -2.5 0.1 0');
  await shows(register(page, 'vf05'), /1\.0 -2\.5 0\.1 0\.0/);
  const { registers } = await server.api('GET', 'targets/ps2/cores/vu1/registers?group=float');
  assert.equal(registers.vf05, '0x000000003dcccccdc02000003f800000');

  await tab(page, 'iop').click();
  await tab(page, 'Modules').click();
  const { modules } = await server.api('GET', 'targets/ps2/cores/iop/modules');
  await shows(pane(page, 'Modules'), new RegExp(modules[0].name));

  await tab(page, /^ee/).click();
  const program = readFileSync(projectFile('programs/ps2-demo/demo.elf'));
  await server.api('POST', 'targets/ps2/cores/ee/program?run=true&arg=crash', program);
  await shows(state(page), /Took an exception: .*address.* in crash/i);
});

test('a Propeller 2 shows its cogs side by side, and says why it cannot halt', async () => {
  const page = await debug(await demo(), 'p2');
  await shows(state(page), /Hit a breakpoint/);
  await page.keyboard.press('F6');
  await shows(notices(page), /p2db cannot interrupt a cog/);

  await tab(page, 'All cogs').click();
  const cog = (number) => page.getByRole('article', { name: `cog${number}` });
  await shows(cog(0), /calla .* pc 00000448/);
  assert.equal(await page.getByRole('article').count(), 8);
  await button(page, 'Run cog0').click();
  // Until the cog runs, its monitor has the serial line.
  await shows(cog(0), /Running/);
  await enter(page.getByLabel('Line to send'), '3');
  await shows(cog(3), /Hit a breakpoint.* ptra/);
  await button(page, 'Step cog3').click();
  await shows(cog(3), /Stepped/);
});

test('a watchpoint stops PCSX', async () => {
  const page = await debug(await demo(), 'pcsx');
  await tab(page, 'Breakpoints').click();
  await button(page, 'Add watchpoint').click();
  await submit(page, { Address: 'nothing_here' }, 'Add');
  await shows(page.getByRole('dialog').getByRole('alert'), /nothing_here/);
  await answer(page, { Address: 'counter' }, 'Add');
  await shows(state(page), /Hit a watchpoint.* in tick/);
  await shows(pane(page, 'Breakpoints'), /counter write, 4 B 1 first/);
});

test('an ARM board prints, shows its registers once halted, and is reset', async () => {
  const page = await debug(await demo(), 'arm');
  await shows(screen(page), /counter 0x/);
  await shows(pane(page, 'Registers'), /while it runs/);
  await button(page, 'Halt').click();
  await shows(register(page, 'cpsr'), /cpsr [\da-f]{8}/);
  await page.keyboard.press('Control+Shift+F5');
  await answer(page, {}, 'Reset');
  await tab(page, 'Timeline').click();
  await shows(pane(page, 'Timeline'), /first reset the target/);
});

test('the terminal shows colours, and does not answer questions in the output', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2');
  const arg = encodeURIComponent('\x1b[38;2;0;90;0mgreen\x1b[0m\x1b[c\x1b[6n');
  const program = readFileSync(projectFile('programs/ps2-demo/demo.elf'));
  await server.api('POST', `targets/ps2/cores/ee/program?run=true&arg=${arg}`, program);
  const green = screen(page).getByText('green', { exact: true });
  await eventually(() => green.evaluate((span) => getComputedStyle(span).color), 'rgb(0, 90, 0)');
  // An answer would be at the start of this line.
  await enter(page.getByLabel('Line to send'), 'alone');
  await shows(screen(page), /you typed: alone/);
});

test('an IOP module is loaded, stopped at a hardware breakpoint and started', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2');
  await tab(page, 'iop').click();
  await button(page, 'Load').click();
  await page.getByLabel('Executable').setInputFiles(projectFile('programs/iop-module/hello.irx'));
  await page.getByLabel('Arguments').fill('page');
  await page.getByLabel('Run it once it is loaded').uncheck();
  await page.getByRole('dialog').getByRole('button', { name: 'Load' }).click();
  await page.getByText('hello.irx is loaded').waitFor();

  await tab(page, 'Breakpoints').click();
  await button(page, 'Add breakpoint').click();
  await page.getByLabel('In the debug registers').check();
  await enter(page.getByLabel('Address, symbol or file:line'), 'greet');
  await shows(pane(page, 'Breakpoints'), /greet.*execute, hardware/);
  await button(page, 'Run').click();
  await shows(state(page), /breakpoint.* in greet/i);
});
