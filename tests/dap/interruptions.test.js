// Giving up what takes long. Each of these would outlast the tests' patience if it were waited for.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { eventually, lineOf, program, startLab } from './lab.js';

const COUNTER = { program: program('ps1-counter/counter.elf') };
const SOURCE = program('ps1-counter/counter.c');
const CALL = lineOf(SOURCE, 'add(counter, 1)');
const IN_TIME = { timeout: 60_000 };

/** The counter as a PS-EXE, with so many bytes of noise behind it. */
function writePadded(folder, bytes) {
  const noise = createHash('shake128', { outputLength: bytes }).digest();
  const file = Buffer.concat([readFileSync(program('ps1-counter/counter.exe')), noise]);
  file.writeUInt32LE(file.length - 2048, 0x1c);
  const path = join(folder, 'padded.exe');
  writeFileSync(path, file);
  return path;
}

/** An editor whose launch is under way, and would take two minutes. */
async function launching(t, prepare = () => {}) {
  const lab = await startLab(t, 'psn00b', '--baud', '115200');
  await prepare(lab);
  const editor = lab.editor('ann');
  await editor.initialize();
  const requestId = editor.nextSeq;
  const cancelled = assert.rejects(editor.start('launch', { program: writePadded(lab.folder, 1_400_000) }), /cancelled/);
  const { progressId, ...progress } = await editor.event('progressStart');
  assert.deepEqual(progress, { title: 'Loading padded.exe', requestId, cancellable: true });
  await editor.event('progressUpdate', ({ message }) => !message.startsWith('0 '));
  return { lab, editor, requestId, progressId, cancelled };
}

/** Another load is refused for as long as one is under way. */
async function loadHasEnded(lab) {
  const load = () => lab.api('ann', 'POST', '/cores/cpu/program', readFileSync(COUNTER.program));
  await eventually('the end of the load', () => load().catch((error) => assert.match(error.message, /another load/)));
}

for (const [name, end] of Object.entries({
  disconnect: ({ editor }) => editor.ask('disconnect', { terminateDebuggee: true }),
  terminate: ({ editor }) => editor.ask('terminate', {}).then(() => editor.event('terminated')),
  'cancelling the request': ({ editor, requestId }) => editor.ask('cancel', { requestId }),
  'cancelling the progress': ({ editor, progressId }) => editor.ask('cancel', { progressId }),
})) {
  test(`${name} ends a slow load, and leaves no lock`, IN_TIME, async (t) => {
    const load = await launching(t);
    await end(load);
    await load.cancelled;
    await load.editor.event('progressEnd');
    await eventually('the release', async () => (await load.lab.status()).lock === null);
    assert.equal((await load.lab.status()).cores[0].state, 'stopped');
    await loadHasEnded(load.lab);
  });
}

test("a slow load ends under the user's own lock too, with the requests behind it", IN_TIME, async (t) => {
  const { lab, editor, cancelled } = await launching(t, (lab) => lab.api('ann', 'POST', '/lock', { note: 'all day' }));
  const behind = assert.rejects(editor.breakAt(SOURCE, CALL), /cancelled/);
  await Promise.all([editor.ask('disconnect', {}), cancelled, behind, once(editor.adapter, 'exit')]);
  await loadHasEnded(lab);
  assert.equal((await lab.status()).lock.note, 'all day');
});

test('a pause during a load is answered first, and the program stays at its entry', IN_TIME, async (t) => {
  const lab = await startLab(t, 'psn00b', '--baud', '1000000');
  const editor = lab.editor('ann');
  await editor.initialize();
  const answered = [];
  const launch = editor.start('launch', { program: writePadded(lab.folder, 2048) }).then(() => answered.push('launch'));
  await Promise.all([launch, editor.ask('pause', { threadId: 1 }).then(() => answered.push('pause'))]);
  assert.deepEqual(answered, ['pause', 'launch']);
  await editor.configurationDoneRequest();
  await editor.stops('entry');
});

async function stopped(t, prepare = () => {}) {
  const lab = await startLab(t, 'psn00b', '--baud', '115200');
  await prepare(lab);
  const editor = lab.editor('ann');
  await editor.begin('launch', COUNTER, () => editor.breakAt(SOURCE, CALL));
  await editor.stops('breakpoint');
  await editor.breakAt(SOURCE);
  return { lab, editor };
}

test('a long read is cancelled, and so is one that waits behind it', IN_TIME, async (t) => {
  const { lab, editor } = await stopped(t);
  const first = editor.nextSeq;
  const read = () => assert.rejects(editor.ask('readMemory', { memoryReference: '0x80080000', count: 1 << 20 }), /cancelled/);
  const reads = [read(), read()];
  // This shares the wire with the first read, so that one is under way afterwards.
  await lab.api('bob', 'GET', '/cores/cpu/registers?fresh=true');
  await Promise.all([...reads, editor.ask('cancel', { requestId: first + 1 }), editor.ask('cancel', { requestId: first })]);
  assert.equal((await editor.move('next', 'step'))[0].name, 'tick');
  await Promise.all([read(), editor.ask('disconnect', {})]);
});

for (const [command, state] of [
  ['terminate', 'stopped'],
  ['disconnect', 'running'],
]) {
  test(`${command} ends a step that never would, and the core is ${state}`, IN_TIME, async (t) => {
    const { lab, editor } = await stopped(t, (lab) => lab.api('ann', 'POST', '/lock'));
    const [{ instructionPointerReference: memoryReference }] = (await editor.ask('stackTrace', { threadId: 1 })).stackFrames;
    const branchToItself = Buffer.from('ffff001000000000', 'hex').toString('base64');
    await editor.ask('writeMemory', { memoryReference, offset: 8, data: branchToItself });
    await editor.ask('stepOut', { threadId: 1 });
    await eventually('the step', async () => (await lab.status()).cores[0].state === 'running');
    await editor.ask(command, {});
    await eventually(state, async () => (await lab.status()).cores[0].state === state);
    assert.deepEqual((await lab.api('ann', 'GET', '/cores/cpu/breakpoints')).breakpoints, []);
  });
}
