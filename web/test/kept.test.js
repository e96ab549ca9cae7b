import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import { button, currentRow, enter, frames, pane, register, state, tab, variable } from './helpers/page.js';
import { load, PS1 } from './helpers/programs.js';
import { BINARY, Server, startSimulator } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { own, open, debug } = useBrowser();

test("a crash's link opens for a viewer after a restart and a login, with the link down", async () => {
  const simulator = await own(startSimulator('psn00b'));
  const target = `[[target]]\nname = 'ps1'\nprotocol = 'psn00b'\nlink = '${simulator.link}'\n`;
  const server = await own(Server.serve(target));
  const page = await debug(server, 'ps1?view=stops');
  await shows(state(page), /Running/);
  await load(server, 'crash-mips-gcc-O0', 'crash.c');
  await server.api('POST', `${PS1}/resume`);
  await shows(pane(page, 'Kept stops'), /Took an exception.* weigh/);
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await button(page.locator('.status'), 'Copy link').click();
  const [{ id }] = (await server.api('GET', 'targets/ps1/stops')).stops;
  await eventually(
    () => page.evaluate(() => navigator.clipboard.readText()),
    `${server.url}/#/ps1?stop=${id}`,
  );

  await page.getByRole('link', { name: `Stop ${id}`, exact: true }).click();
  await load(server, 'loop-mips-gcc-O0');
  await server.api('POST', `${PS1}/resume`);
  await shows(currentRow(page, 'Source'), /BAD_POINTER/);
  await page.getByRole('link', { name: 'Open the live target' }).click();
  await tab(page, 'Kept stops').waitFor();

  await simulator.stop();
  await server.restart(`[auth]\nmode = 'token'\n${target}`);
  const token = execFileSync(BINARY, [
    'token',
    'add',
    'guest',
    '--role',
    'viewer',
    '--config',
    server.configFile,
  ]);
  const guest = await open(`${server.url}/#/ps1?stop=${id}`);
  await enter(guest.getByLabel('Token'), String(token).trim());
  await shows(state(guest), /Took an exception.* in weigh/);
  await shows(variable(guest, 'item'), /deadbee1/);
  await shows(register(guest, 'pc'), /^pc 8001/);
  await frames(guest).filter({ hasText: 'dispatch' }).click();
  await shows(currentRow(guest, 'Source'), /weigh\(&first\)/);
  await shows(variable(guest, 'event'), /^event 17 /);

  await guest.goto(`${server.url}/#/ps1?stop=${id + 1000}`);
  await shows(guest.getByRole('alert'), new RegExp(`Stop ${id + 1000} of ps1 is no longer kept`));
  assert.equal(await frames(guest).count(), 0);
});
