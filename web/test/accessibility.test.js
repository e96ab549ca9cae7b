import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import axe from 'axe-core';
import { shows } from './helpers/browser.js';
import {
  button,
  enter,
  frames,
  notices,
  pane,
  pressUntilStop,
  screen,
  settled,
  state,
  tab,
  variable,
  watch,
} from './helpers/page.js';
import { Server } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { own, demo, open, debug } = useBrowser();

const EE = 'targets/ps2/cores/ee';
const DESKTOP = { viewport: { width: 1280, height: 800 } };

/**
 * Fails on a serious or critical finding in either theme, in the whole page or in the part that `within` selects.
 * With SCREENSHOTS set to a folder, it also leaves a picture of each there.
 */
async function check(page, name, within = 'html') {
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    await page.locator(`html[data-theme=${colorScheme}]`).waitFor();
    await page.waitForFunction(() => document.getAnimations().length === 0);
    await page.evaluate(
      () => new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn))),
    );
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`) });
    const violations = await page.evaluate(
      async (within) => (await window.axe.run(within, { resultTypes: ['violations'] })).violations,
      within,
    );
    const findings = violations
      .filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) =>
        nodes.slice(0, 3).map(({ html, failureSummary }) => `${id}: ${html}\n${failureSummary}`),
      );
    assert.ok(findings.length === 0, `${name}, in the ${colorScheme} theme:\n${findings.join('\n')}`);
  }
}

/** Opens tabs and checks their panes alone, as the rest of the page has been checked. */
async function checkTabs(page, ...names) {
  for (const name of names) await tab(page, name).click();
  await settled(page);
  await check(page, names.join('-'), names.map((name) => `.pane[aria-label="${name}"]`).join());
}

async function checkDialogs(page, ...buttons) {
  for (const name of buttons) {
    await button(page, name).click();
    await page.getByRole('dialog').waitFor();
    await check(page, `dialog-${name}`, 'dialog');
    await page.keyboard.press('Escape');
    await page.getByRole('dialog').waitFor({ state: 'detached' });
  }
}

test('the lab, the login and the dialogs of a target have no serious finding', async () => {
  const server = await demo();
  await server.api('POST', 'targets/ps1/lock', { note: 'nightly' });
  await server.api('POST', 'targets/pcsx/maintenance', { note: 'no power' });
  const lab = await open(`${server.url}/`, 'first', DESKTOP);
  await shows(lab.getByRole('main'), /nightly/);
  await check(lab, 'lab');
  await checkDialogs(lab, 'Queue', 'first', 'Keys');
  await lab.setViewportSize({ width: 375, height: 700 });
  await check(lab, 'lab-phone');

  const kit = `[[target]]\nname = 'kit'\nprotocol = 'psn00b'\nlink = 'serial:///nonexistent/kit'\npower = { on = 'true' }\n`;
  const page = await debug(await own(Server.serve(kit)), 'kit');
  await button(page, 'Take lock').click();
  await checkDialogs(page, 'Note', 'Share', 'Power', 'Maintenance');
  await check(page, 'link-down');
  await page.setViewportSize({ width: 375, height: 700 });
  await check(page, 'debugger-phone', 'header.top');

  const login = await open(`${(await own(Server.serve(`[auth]\nmode = 'token'\n`))).url}/`);
  await enter(login.getByLabel('Token'), 'wrong');
  await login.getByRole('alert').waitFor();
  await check(login, 'login');
});

test('no view of a stopped core has a serious finding', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2', 'first', DESKTOP);
  await server.api('POST', `${EE}/breakpoints`, { address: 'add', condition: 'a > 1000000' });
  await server.api('POST', `${EE}/breakpoints`, { address: 'tick', log: 'counter is {counter}' });
  const { id } = await server.api('POST', `${EE}/breakpoints`, { address: 'draw' });
  await variable(page, 'at').getByRole('button', { expanded: false }).click();
  await watch(page, 'counter', 'ball', 'nonsense');
  await pressUntilStop(page, 'F5');
  await settled(page);
  await button(page, 'Find').click();
  await page.keyboard.type('at->');
  await page.keyboard.press('F6');
  await shows(notices(page), /ee is stopped/);
  await pane(page, 'Source').locator('[aria-current=true]').getByText('sprite').hover();
  await page.getByRole('complementary', { name: 'Value' }).waitFor();
  await check(page, 'stopped');

  await checkDialogs(page, 'Load', 'Reset', 'Download a range');
  await server.api('PATCH', `${EE}/breakpoints/${id}`, { enabled: false });
  await checkTabs(page, 'Kept stops', 'Breakpoints', 'Timeline', 'Globals');
  await checkDialogs(page, 'Add breakpoint', 'Add watchpoint', 'Edit add');
  await checkTabs(page, 'Threads', 'Symbols', 'Log');
  await checkTabs(page, 'GS image');

  await page.getByRole('link', { name: /^Kept stop/ }).click();
  await frames(page).nth(1).waitFor();
  await settled(page);
  await check(page, 'kept');
  await page.goto(`${server.url}/#/ps2?stop=999999`);
  await page.getByRole('alert').waitFor();
  await check(page, 'kept-gone');
});

test('no view of a running core or of the other kinds of core has a serious finding', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2', 'first', DESKTOP);
  await watch(page, 'ball.x', 'counter');
  await button(page, 'Run').click();
  await tab(page, 'Plots').click();
  await button(page, 'Start').click();
  await tab(page, 'Search').click();
  await enter(page.getByLabel('Pattern', { exact: true }), 'tick');
  await shows(pane(page, 'Search'), /in the whole range/);
  await shows(screen(page), /tick/);
  await shows(pane(page, 'Plots'), /Cost:/);
  await check(page, 'running');
  await tab(page, 'Profile').click();
  await page.getByLabel('Samples').selectOption('30');
  await button(page, 'Start').click();
  await shows(pane(page, 'Profile'), /Cost:/);
  await checkTabs(page, 'Profile');

  await button(page, 'Halt').click();
  await tab(page, 'iop').click();
  await checkTabs(page, 'Modules');
  await tab(page, 'vu1').click();
  await shows(state(page), /vu1/);
  await settled(page);
  await check(page, 'vector-unit');
  await page.goto(`${server.url}/#/p2?view=cogs`);
  await shows(page.getByRole('article', { name: 'cog0' }), /ptra/);
  await settled(page);
  await check(page, 'cogs');
});
