import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eventually, shows } from './helpers/browser.js';
import {
  answer,
  button,
  currentRow,
  cursorRow,
  frames,
  goTo,
  lockBar,
  notices,
  pane,
  screen,
  settled,
  state,
  tab,
} from './helpers/page.js';
import { startProxy } from './helpers/proxy.js';
import { useBrowser } from './helpers/suite.js';

const { own, demo, open, debug } = useBrowser();

test('a second user sees the stop, is refused control, queues and takes over', async () => {
  const server = await demo();
  const [first, second] = [await debug(server, 'ps1', 'first'), await debug(server, 'ps1', 'second')];
  await button(first, 'Take lock').click();
  await button(first, 'Note').click();
  await answer(first, { Note: '<i>hunting</i>' }, 'Save');
  await shows(lockBar(second), /first <i>hunting<\/i> \d:\d\d/);
  await shows(first.getByRole('group', { name: 'Watching' }), /first, second/);

  await tab(first, 'Breakpoints').click();
  await button(first, 'Add breakpoint').click();
  await answer(first, { Address: 'add' }, 'Add');
  await shows(state(second), /Hit a breakpoint .* in add /);
  await shows(currentRow(second, 'Disassembly'), /add addu/);

  assert.ok(await button(second, 'Step').isDisabled());
  assert.equal(await button(second, 'Step').getAttribute('title'), 'first holds ps1');
  await second.keyboard.press('F5');
  await shows(notices(second), /first holds ps1/);

  await button(second, 'Queue').click();
  await answer(second, {}, 'Join queue');
  await shows(lockBar(first), /next: second/);
  await shows(notices(first), /second is waiting for ps1/);
  await button(second, 'Leave queue').click();
  await shows(notices(first), /^$/);
  await eventually(async () => (await server.api('GET', 'targets/ps1')).queue, []);
  await eventually(async () => /next:/.test(await lockBar(first).innerText()), false);
  await button(second, 'Queue').click();
  await answer(second, { Note: 'my turn' }, 'Join queue');
  await shows(lockBar(first), /next: second/);

  await shows(notices(first), /second is waiting for ps1: my turn/);

  await button(first, 'Release').click();
  await shows(notices(second), /^It is your turn: you hold ps1\.\s*$/);
  await shows(notices(first), /^$/);
  await button(second, 'Step').click();
  await shows(notices(second), /^$/);
  await shows(state(first), /Stepped .* in add\+0x4/);
  assert.equal(await button(first, 'Step').getAttribute('title'), 'second holds ps1');
  await tab(first, 'Timeline').click();
  await shows(
    pane(first, 'Timeline'),
    /second cpu stepped .* second took the lock: my turn .* first released the lock/,
  );

  await button(second, 'Share').click();
  await answer(second, { Users: 'first' }, 'Share');
  await button(first, 'Step').click();
  await shows(state(second), /Stepped .* in tick/);

  await button(first, 'Break').click();
  await answer(first, {}, 'Break lock');
  await shows(notices(second), /You no longer hold ps1/);
  await button(second, 'Take lock').click();
  await shows(notices(second), /^$/);
});

test('a watcher who has stopped following the PC keeps their place, and still sees each stop', async () => {
  const server = await demo();
  const page = await debug(server, 'ps2', 'watcher');
  await page.getByLabel('Follow the PC').uncheck();
  await goTo(page, 'code', 'length_of');
  await shows(cursorRow(page), /length_of/);
  await server.api('POST', 'targets/ps2/cores/ee/step', { out: true });
  await shows(frames(page).first(), /^tick/);
  await settled(page);
  assert.match(await cursorRow(page).innerText(), /length_of/);
  assert.ok(await pane(page, 'Source').getByRole('row').filter({ hasText: 'length++' }).isVisible());

  await page.getByLabel('Follow the PC').check();
  await currentRow(page, 'Source').waitFor();
});

test('a lock is renewed while the page is open, also after a reload', async () => {
  const server = await demo();
  const page = await debug(server, 'arm', 'ユーザー');
  const lock = async () => (await server.api('GET', 'targets/arm')).lock;
  await button(page, 'Take lock').click();
  await button(page, 'Note').waitFor();
  const taken = await lock();
  await page.clock.install();
  await page.reload();
  await settled(page);
  // Connecting renews it too, which must not pass for the timer's renewal.
  await eventually(async () => (await lock()).expires_at > taken.expires_at, true);
  const before = await lock();
  await page.clock.fastForward(31_000);
  await eventually(async () => (await lock()).expires_at > before.expires_at, true);
  assert.deepEqual([(await lock()).user, (await lock()).since], ['ユーザー', before.since]);
});

test('a link shows a colleague the same core, code and memory', async () => {
  const server = await demo();
  const first = await debug(server, 'ps2');
  await tab(first, 'iop').click();
  await shows(state(first), /iop/);
  // The cursor of a running core goes to its PC once that has been read.
  await cursorRow(first).waitFor();
  await settled(first);
  await goTo(first, 'code', '1040');
  await goTo(first, 'memory', '0x2004');
  await eventually(() => first.url(), /#\/ps2\/iop\?address=0x00001040&memory=0x00002004$/);

  const second = await open(first.url(), 'second');
  await shows(second.getByRole('tablist', { name: 'Cores' }).getByRole('tab', { selected: true }), /iop/);
  await shows(cursorRow(second), /00001040/);
  await shows(second.locator('.inspector'), /^00002004/);
});

test('under a path prefix, a lost connection is announced, and the page catches up and queues again', async () => {
  const server = await demo();
  const proxy = await own(startProxy(server));
  await server.api('POST', 'targets/ps2/lock', {});
  await server.api('POST', 'targets/ps2/cores/ee/resume');
  const queued = async () => (await server.api('GET', 'targets/ps2')).queue.map(({ user }) => user);
  const page = await debug(proxy, 'ps2');
  await shows(screen(page), /tick/);
  await button(page, 'Queue').click();
  await answer(page, {}, 'Join queue');
  await shows(lockBar(page), /next: first/);

  proxy.cut();
  await shows(page.getByRole('alert'), /No connection to the server/);
  assert.ok(await button(page, 'Halt').isDisabled());
  await server.api('POST', 'targets/ps2/console', { text: 'unseen\n' });
  await eventually(async () => (await server.api('GET', 'targets/ps2/console')).text, /you typed: unseen/);
  const { pc } = await server.api('POST', 'targets/ps2/cores/ee/halt');
  await eventually(queued, []);

  proxy.mend();
  await shows(currentRow(page, 'Disassembly'), new RegExp(pc.slice(2)));
  await shows(screen(page), /you typed: unseen/);
  assert.equal((await screen(page).innerText()).match(/unseen/g).length, 1);
  await eventually(() => page.getByRole('alert').count(), 0);
  await eventually(queued, ['first']);
  await server.api('DELETE', 'targets/ps2/lock');
  await shows(notices(page), /It is your turn/);
});
