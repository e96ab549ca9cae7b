import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import { button, enter, pane, state, tab, watch } from './helpers/page.js';
import { projectFile, Server, startSimulator } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { own, demo, debug } = useBrowser();

const cost = (page, view) => pane(page, view).getByRole('note', { name: 'Cost' });
const plotOf = (page, name) =>
  page.getByRole('img', { name: new RegExp(`^([3-9]|\\d\\d+) samples of ${name}`) });

async function startPlots(page, ...expressions) {
  await watch(page, ...expressions);
  await tab(page, 'Plots').click();
  await shows(cost(page, 'Plots'), /Each sample reads/);
  await button(page, 'Start').click();
}

test('a watcher plots a running program and sees the cost, and only the holder may profile it', async () => {
  const server = await demo();
  await server.api('POST', 'targets/ps2/cores/ee/resume');
  const [holder, watcher] = [await debug(server, 'ps2', 'holder'), await debug(server, 'ps2', 'watcher')];
  await button(holder, 'Take lock').click();
  await startPlots(watcher, 'counter', 'ball');
  const [, least, most] = /from (\d+) to (\d+)/.exec(
    await plotOf(watcher, 'counter').getAttribute('aria-label'),
  );
  assert.ok(Number(least) < Number(most));
  await plotOf(watcher, 'counter').locator('canvas').waitFor();
  await shows(pane(watcher, 'Plots'), /Only a number can be plotted/);
  await shows(cost(watcher, 'Plots'), /Cost: \d+ samples, no halts, .* held up for at most/);

  await tab(watcher, 'Profile').click();
  await eventually(() => button(watcher, 'Start').getAttribute('title'), 'holder holds ps2');
  await tab(holder, 'Profile').click();
  await holder.getByLabel('Samples').selectOption('30');
  await shows(cost(holder, 'Profile'), /halts the core 30 times/);
  await button(holder, 'Start').click();
  await shows(pane(holder, 'Profile'), /call \d+\.\d% \d+ .*Cost: 30 samples, 30 halts/);
  await shows(state(watcher), /Running/);
});

test('a target that cannot be read while it runs is halted for samples only if its holder asks', async () => {
  const { link } = await own(startSimulator('rdp', '--board'));
  const server = await own(Server.serve(`[[target]]\nname = 'arm'\nprotocol = 'rdp'\nlink = '${link}'`));
  await eventually(async () => (await server.api('GET', 'targets/arm')).link.state, 'up');
  await server.api(
    'PUT',
    'targets/arm/cores/cpu/symbols',
    readFileSync(projectFile('programs/arm-demo/demo.elf')),
  );
  await server.api('POST', 'targets/arm/cores/cpu/resume');
  const [holder, watcher] = [await debug(server, 'arm', 'holder'), await debug(server, 'arm', 'watcher')];
  await button(holder, 'Take lock').click();
  await startPlots(watcher, 'counter');
  await shows(pane(watcher, 'Plots'), /has to halt this core, which you cannot do now\. holder holds arm/);
  assert.equal(await pane(watcher, 'Plots').getByRole('checkbox').count(), 0);

  await startPlots(holder, 'counter');
  const halting = holder.getByLabel('Halt the core for each sample');
  assert.equal(await halting.isChecked(), false);
  await halting.check();
  await button(holder, 'Start').click();
  await plotOf(holder, 'counter').waitFor();
  await shows(cost(holder, 'Plots'), /Each sample halts the core.* Cost: (\d+) samples, \1 halts/);

  await button(holder, 'Release').click();
  await button(watcher, 'Take lock').click();
  await shows(pane(holder, 'Plots'), /watcher holds arm/);
  await button(holder, 'Start').waitFor();
});

test('memory is searched for text and for bytes, and a long list of matches goes on where it ended', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2');
  const search = pane(page, 'Search');
  await tab(page, 'Search').click();
  await shows(cost(page, 'Search'), /costs the program nothing/);
  await enter(page.getByLabel('Pattern', { exact: true }), 'you typed');
  await shows(search, /1 match in the whole range/);

  await server.api(
    'PUT',
    'targets/ps2/cores/ee/memory?address=0x200000',
    Buffer.from('a15a00b2'.repeat(150), 'hex'),
  );
  await button(page, 'Run').click();
  await shows(cost(page, 'Search'), /reads 64\.0 KiB over the link/);
  await page.getByLabel('Kind of pattern').selectOption('hex');
  await search.getByLabel('From').fill('200000');
  await enter(page.getByLabel('Pattern', { exact: true }), 'xyz');
  await search.getByRole('alert').waitFor();
  await enter(page.getByLabel('Pattern', { exact: true }), 'a1 ?? 00 b2');
  await shows(search.getByRole('status'), /^100 matches before .* not been searched/);
  await button(page, 'Go on').click();
  await shows(search.getByRole('status'), /^150 matches in the whole range/);
  await shows(cost(page, 'Search'), /Cost: no halts, .* read/);
  await button(search, '00200254').click();
  await shows(page.locator('.inspector'), /^00200254 .*hex b2005aa1/);
});

test('a new program clears the profile, the plots and the matches of the old one', async () => {
  const server = await demo();
  await server.api('POST', 'targets/ps2/cores/ee/resume');
  const page = await debug(server, 'ps2');
  await tab(page, 'Search').click();
  await enter(page.getByLabel('Pattern', { exact: true }), 'you typed');
  await shows(pane(page, 'Search'), /1 match in the whole range/);
  await startPlots(page, 'counter');
  await plotOf(page, 'counter').waitFor();
  await tab(page, 'Profile').click();
  await page.getByLabel('Samples').selectOption('30');
  await button(page, 'Start').click();
  await shows(cost(page, 'Profile'), /Cost: 30 samples/);

  const program = readFileSync(projectFile('programs/ps2-demo/demo.elf'));
  await server.api('POST', 'targets/ps2/cores/ee/program?run=false', program);
  await shows(pane(page, 'Profile'), /The program has changed/);
  await shows(pane(page, 'Search'), /The program has changed/);
  await tab(page, 'Plots').click();
  await shows(pane(page, 'Plots'), /Start plots counter/);
});
