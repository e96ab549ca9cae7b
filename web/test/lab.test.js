import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import { answer, button, lockBar, pane, state, submit, tab } from './helpers/page.js';
import { Server } from './helpers/server.js';
import { useBrowser } from './helpers/suite.js';

const { own, demo, open, debug } = useBrowser();

const row = (page, name) =>
  page.getByRole('row').filter({ has: page.getByRole('link', { name, exact: true }) });

/** A target whose cable is not plugged in. */
const unplugged = (name, tag) =>
  `[[target]]\nname = '${name}'\nprotocol = 'psn00b'\nlink = 'serial:///nonexistent/${name}'\ntags = ['${tag}']\n`;

test('the lab shows run state, holder, note, time left, queue and watchers as they change', async () => {
  const server = await demo();
  const lab = await open(`${server.url}/`, 'first');
  await shows(row(lab, 'ps1'), /up running free/);
  await debug(server, 'ps1', '<u>second</u>');
  await server.api('POST', 'targets/ps1/lock', { note: 'nightly', ttl_s: 3000 });
  await server.api('POST', 'targets/ps1/cores/cpu/halt');
  const waiting = server.api('POST', 'targets/ps1/lock', { wait_s: 600 }, 'third');
  await shows(row(lab, 'ps1'), /up stopped script nightly (50|4\d):\d\d third <u>second<\/u>/);
  await server.api('DELETE', 'targets/ps1/lock');
  await waiting;
  await shows(row(lab, 'ps1'), /stopped third/);

  await button(row(lab, 'pcsx'), 'emulator').click();
  await eventually(() => lab.getByRole('rowheader').allInnerTexts(), ['pcsx']);
});

test("at a phone's width, the lab and the lock's buttons fit and work", async () => {
  const server = await demo();
  const width = 360;
  await server.api('POST', 'targets/ps1/lock', { note: 'a long note about what the nightly job is doing' });
  const page = await open(`${server.url}/`, 'first', { viewport: { width, height: 700 } });
  /** A click would scroll to a button, so its place is checked first. */
  async function press(scope, name) {
    const box = await button(scope, name).boundingBox();
    assert.ok(
      box.x >= 0 && box.x + box.width <= width && box.height >= 24,
      `${name} is at ${JSON.stringify(box)}`,
    );
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width);
    await button(scope, name).click();
  }
  await shows(row(page, 'ps1'), /running script a long note/);
  await press(row(page, 'ps1'), 'Queue');
  await press(page.getByRole('dialog'), 'Join queue');
  await page.getByRole('link', { name: 'ps1' }).click();
  await shows(lockBar(page), /next: first/);
  await press(lockBar(page), 'Break');
  await press(page.getByRole('dialog'), 'Break lock');
  await press(lockBar(page), 'Note');
  await answer(page, { Note: 'from the train' }, 'Save');
  await shows(lockBar(page), /you from the train/);
  await press(lockBar(page), 'Release');
  await shows(lockBar(page), /free/);
});

test('of 500 targets, only those in sight are drawn, and the filter finds any', async () => {
  const config = Array.from({ length: 500 }, (_, index) => unplugged(`kit${index}`, `rack${index % 10}`));
  const server = await own(Server.serve(config.join('')));
  const page = await open(`${server.url}/`);
  await shows(page.getByRole('status'), /500 of 500/);
  assert.ok((await page.getByRole('row').count()) < 100);
  await row(page, 'kit3').hover();
  await page.mouse.wheel(0, 100_000);
  await shows(row(page, 'kit499'), /rack9 (down|connecting)/);

  await page.keyboard.press('/');
  await page.keyboard.type('rack7');
  await shows(page.getByRole('status'), /^50 of 500/);
  await page.keyboard.type(' kit437\n');
  await shows(state(page), /The link is down .*kit437/);
});

test('power is switched while the link is down, and a failure is shown', async () => {
  const power = `power = { on = 'touch switched-on', off = 'false' }`;
  const server = await own(Server.serve(unplugged('kit', 'ps1') + power));
  const page = await open(`${server.url}/#/kit`, 'first');
  await button(page, 'Power').click();
  await page.getByRole('radio', { name: 'Off' }).check();
  await submit(page, {}, 'Switch');
  await shows(page.getByRole('dialog').getByRole('alert'), /false/);
  await page.getByRole('radio', { name: 'On' }).check();
  await answer(page, {}, 'Switch');
  await tab(page, 'Timeline').click();
  await shows(pane(page, 'Timeline'), /first ran power on .*first power off failed/);
  assert.ok(existsSync(join(server.folder, 'switched-on')));
});

test('an admin takes a target out of service, and everyone sees the note as text', async () => {
  const server = await own(Server.serve(unplugged('kit', 'ps1')));
  const lab = await open(`${server.url}/`, 'first');
  const page = await open(`${server.url}/#/kit`, 'boss');
  await button(page, 'Maintenance').click();
  await answer(page, { 'What is wrong': '<b>loose</b> cable' }, 'Take out');
  await shows(row(lab, 'kit'), /out of service <b>loose<\/b> cable/);
  await button(page, 'End maintenance').click();
  await answer(page, {}, 'Put back');
  await shows(row(lab, 'kit'), /down cannot open/);
});
