import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { eventually, lineOf, program, startLab } from './lab.js';

const subject = (folder, elf, source, call, more) => {
  const path = program(`${folder}/${source}`);
  return { elf: program(`${folder}/${elf}`), path, call: lineOf(path, call), threads: 1, ...more };
};
// In each, `tick` calls `add` on the line `call`.
const SUBJECTS = {
  deci2: subject('ps2-demo', 'demo.elf', 'demo.c', 'add(counter, 1)', { threads: 4 }),
  psn00b: subject('ps1-counter', 'counter.elf', 'counter.c', 'add(counter, 1)'),
  pcsx: subject('ps1-counter', 'counter.elf', 'counter.c', 'add(counter, 1)'),
  rdp: subject('arm-demo', 'demo.elf', 'demo.c', 'add(counter, 1)'),
  p2db: subject('p2-demo', 'demo.elf', 'demo.s', 'calla   #\\add', { threads: 8 }),
  gdb: subject('bare-counter', 'arm.elf', 'counter.c', 'add(counter, 1)'),
};
const names = (frames) => frames.map((frame) => frame.name);

/** An editor that has stopped at a line. */
async function stoppedAt(t, protocol, line = SUBJECTS[protocol].call) {
  const { elf, path } = SUBJECTS[protocol];
  const lab = await startLab(t, protocol);
  const editor = lab.editor('ann');
  await editor.begin(protocol === 'pcsx' ? 'attach' : 'launch', { program: elf }, () => editor.breakAt(path, line));
  if (protocol === 'p2db') {
    assert.match((await editor.event('stopped')).text, /BRK/);
    await editor.ask('continue', { threadId: 1 });
  }
  return { lab, editor, frames: await editor.stops('breakpoint') };
}

for (const [protocol, { path, call, threads }] of Object.entries(SUBJECTS)) {
  test(`${protocol}: breakpoints, steps, stack, data and the lock`, async (t) => {
    let { lab, editor, frames } = await stoppedAt(t, protocol);
    const hasDwarf = protocol !== 'p2db';
    assert.deepEqual([frames[0].name, frames[0].source.path, frames[0].line], ['tick', path, call]);
    assert.equal((await editor.ask('threads')).threads.length, threads);
    assert.equal((await lab.status()).lock.user, 'ann');

    const pc = frames[0].instructionPointerReference;
    assert.equal(Number((await editor.values(frames[0], 'Registers')).pc.value), Number(pc));
    const around = { memoryReference: pc, instructionOffset: -3, instructionCount: 12 };
    const { instructions } = await editor.ask('disassemble', around);
    assert.deepEqual([instructions.length, instructions[3].address, instructions[3].line], [12, pc, call]);
    const { data } = await editor.ask('readMemory', { memoryReference: pc, count: 4 });
    assert.equal(Buffer.from(data, 'base64').toString('hex'), instructions[3].instructionBytes);

    await editor.breakAt(path);
    // An optimised call may share its instructions with the function's first line.
    while (frames[0].name === 'tick') frames = await editor.move('stepIn', 'step');
    assert.deepEqual(names(frames).slice(0, 3), hasDwarf ? ['add', 'tick', 'main'] : ['add']);
    if (hasDwarf) {
      const { a, b } = await editor.values(frames[0], 'Arguments');
      assert.deepEqual([a.value, b.value], [(await editor.values(frames[0], 'Globals')).counter.value, '1']);
    }
    const [back] = await editor.move('stepOut', 'step');
    const [next] = await editor.move('next', 'step');
    // For ARM the compiler marks no statement after the call, so the step leaves the function.
    const onward = ['rdp', 'gdb'].includes(protocol) ? next.name === 'main' : next.name === 'tick' && next.line > back.line;
    assert.ok(back.name === 'tick' && onward, JSON.stringify([back, next]));

    await editor.ask('setInstructionBreakpoints', { breakpoints: [{ instructionReference: pc }] });
    assert.equal((await editor.move('continue', 'instruction breakpoint'))[0].instructionPointerReference, pc);
    await editor.ask('setInstructionBreakpoints', { breakpoints: [] });
    const [after] = await editor.move('next', 'step', { granularity: 'instruction' });
    assert.ok([4, 8].includes(after.instructionPointerReference - pc));

    await editor.ask('continue', { threadId: 1 });
    if (hasDwarf) await editor.move('pause', 'pause');
    else await assert.rejects(editor.ask('pause', { threadId: 1 }), /cannot halt/);

    await editor.disconnectRequest({});
    const { lock, cores } = await lab.status();
    assert.deepEqual([lock, cores[0].state], [null, 'running']);
  });
}

test('structures, arrays and pointers unfold, and can be changed', async (t) => {
  const { editor, frames } = await stoppedAt(t, 'gdb');
  const { state } = await editor.values(frames[0], 'Globals');
  const members = await editor.unfold(state);
  assert.deepEqual([members.mood.value, members.low.value, members.ratio.value], ['BUSY', '-2', '0.5']);
  assert.match(members.name.value, /^0x\w+ "bare"$/);
  assert.equal((await editor.unfold(members.self)).high.value, '300');
  const row = (await editor.unfold(members.grid))['[1]'];
  assert.deepEqual(Object.keys(await editor.unfold(row, { filter: 'indexed', start: 1, count: 9 })), ['[1]', '[2]']);

  const set = ({ variablesReference }, name, value) => editor.ask('setVariable', { variablesReference, name, value });
  assert.equal((await set(row, '[2]', '-300')).value, '-300');
  await set(state, 'high', '7');
  await assert.rejects(set(state, 'high', '512'), /9 bits/);
  await set(await editor.scope(frames[0], 'Registers'), 'r9', '0x1234');
  await editor.ask('writeMemory', { memoryReference: row.memoryReference, offset: 2, data: 'KgA=' });
  const texts = ['state.grid[1][2]', 'state.self->high', 'state.low', '$r9', 'state.grid[1][1]'];
  const results = await Promise.all(texts.map((text) => editor.evaluate(frames[0], text)));
  assert.deepEqual(results, ['-300', '7', '-2', '0x00001234', '42']);
  await assert.rejects(editor.evaluate(frames[0], 'nobody'), /no variable "nobody"/);
});

test('each frame of a recursion has its own locals, and stepping out leaves just one', async (t) => {
  const { path } = SUBJECTS.gdb;
  let { editor, frames } = await stoppedAt(t, 'gdb', lineOf(path, 'return here'));
  const here = async (frame) => (await editor.values(frame, 'Locals')).here.value;
  assert.deepEqual(await Promise.all(frames.slice(0, 4).map(here)), ['0', '1', '2', '3']);
  await editor.breakAt(path, lineOf(path, 'descend(depth - 1)'));
  await editor.move('continue', 'breakpoint');
  await editor.move('continue', 'breakpoint');
  await editor.breakAt(path);
  frames = await editor.move('stepOut', 'step');
  assert.deepEqual([await here(frames[0]), frames[1].name], ['3', 'main']);
});

test('a pause ends a step over a call that never returns', async (t) => {
  const { editor } = await stoppedAt(t, 'gdb', lineOf(SUBJECTS.gdb.path, 'counter = 0'));
  await editor.ask('stepOut', { threadId: 1 });
  assert.ok(names(await editor.move('pause', 'pause')).includes('main'));
});

test('the edge of memory is unreadable, not an error', async (t) => {
  const { editor } = await stoppedAt(t, 'pcsx');
  const read = await editor.ask('readMemory', { memoryReference: '0x807ffff0', count: 64 });
  assert.equal(Buffer.from(read.data, 'base64').length + read.unreadableBytes, 64);
  const around = { memoryReference: '0x80000008', instructionOffset: -5, instructionCount: 8 };
  const { instructions } = await editor.ask('disassemble', around);
  assert.deepEqual([instructions[0].presentationHint, instructions[5].address], ['invalid', '0x80000008']);
});

test('a 64-bit core has its whole addresses', async (t) => {
  const editor = (await startLab(t, 'gdb', 'aarch64', '-M virt -cpu cortex-a53')).editor('ann');
  await editor.begin('attach', { stopOnEntry: true });
  const registers = await editor.scope((await editor.stops('entry'))[0], 'Registers');
  const { memoryReference } = await editor.ask('setVariable', { ...registers, name: 'x1', value: '0x140000000' });
  assert.equal(memoryReference, '0x0000000140000000');
  const inRam = { memoryReference, offset: -(2 ** 32) };
  await editor.ask('writeMemory', { ...inRam, data: 'KgA=' });
  assert.deepEqual(await editor.ask('readMemory', { ...inRam, count: 2 }), { address: '0x0000000040000000', data: 'KgA=' });
});

test('arguments, output and the exit code pass through', async (t) => {
  const editor = (await startLab(t, 'deci2')).editor('ann');
  await editor.begin('launch', { program: SUBJECTS.deci2.elf, args: ['exit', '7'], stopOnEntry: true });
  await editor.stops('entry');
  await editor.ask('continue', { threadId: 1 });
  await editor.prints('argument 2: 7');
  assert.equal((await editor.event('exited')).exitCode, 7);
  await editor.event('terminated');
});

test('typing in the console stops another cog, which is a thread of its own', async (t) => {
  const { editor } = await stoppedAt(t, 'p2db');
  await editor.breakAt(SUBJECTS.p2db.path);
  await editor.ask('continue', { threadId: 1 });
  await editor.ask('evaluate', { expression: '>3', context: 'repl' });
  const [frame] = await editor.stops('breakpoint');
  assert.deepEqual([frame.name, frame.instructionPointerReference.split(':')[0]], ['rest', 'cog3']);
});

test('a second user is told who holds the lock, follows along, and takes over afterwards', async (t) => {
  const { elf, path, call } = SUBJECTS.deci2;
  const { lab, editor: ann } = await stoppedAt(t, 'deci2');
  await assert.rejects(lab.editor('bob').begin('launch', { program: elf }), /ann/);
  const bob = lab.editor('bob');
  await bob.begin('attach', { program: elf }, async () => {
    const [{ verified, message }] = await bob.breakAt(path, call + 3);
    assert.ok(!verified && message.includes('ann'));
  });
  await bob.event('output', ({ output }) => /Watching only.*ann/.test(output));
  assert.equal((await bob.stops('breakpoint'))[0].line, call);
  await assert.rejects(bob.ask('continue', { threadId: 1 }), /ann/);
  await ann.move('next', 'step', { granularity: 'instruction' });
  await bob.event('continued');
  await bob.stops('step');

  // An editor that dies leaves the core as it is, and no lock.
  ann.adapter.stdin.end();
  await bob.prints('t is free');
  assert.equal((await bob.move('continue', 'breakpoint'))[0].line, call + 3);
  await bob.event('breakpoint', ({ breakpoint }) => breakpoint.verified);
});

test('the lock is renewed, and one that is broken is noticed', async (t) => {
  const { lab, editor } = await stoppedAt(t, 'psn00b');
  const first = (await lab.status()).lock.expires_at;
  await eventually('a renewal', async () => Date.parse((await lab.status()).lock.expires_at) - Date.parse(first) > 4000);
  await lab.api('ann', 'DELETE', '/lock');
  await editor.prints('has ended');
  await editor.event('breakpoint', ({ breakpoint }) => !breakpoint.verified);
  await editor.move('continue', 'breakpoint');
  editor.adapter.kill('SIGTERM');
  await eventually('the release', async () => (await lab.status()).lock === null);
});

test("the user's own lock is used, and outlasts the session without its breakpoints", async (t) => {
  const { elf, path, call } = SUBJECTS.psn00b;
  const lab = await startLab(t, 'psn00b');
  await lab.api('ann', 'POST', '/lock', { note: 'all day' });
  const editor = lab.editor('ann');
  await editor.begin('launch', { program: elf }, () => editor.breakAt(path, call));
  await editor.stops('breakpoint');
  await editor.disconnectRequest({ terminateDebuggee: true });
  const { lock, cores } = await lab.status();
  assert.deepEqual([lock.note, cores[0].state], ['all day', 'stopped']);
  assert.deepEqual((await lab.api('ann', 'GET', '/cores/cpu/breakpoints')).breakpoints, []);
});

test('sources are found by the map, or else come from the server', async (t) => {
  const { elf, path, call } = SUBJECTS.pcsx;
  const lab = await startLab(t, 'pcsx');
  const moved = join(lab.folder, 'moved');
  mkdirSync(moved);
  copyFileSync(path, join(moved, 'counter.c'));
  const ann = lab.editor('ann');
  await ann.begin('attach', { program: elf, sourceMap: { '.': moved } }, async () => {
    const [blank, beyond] = await ann.breakAt(join(moved, 'counter.c'), call + 1, 9999);
    assert.deepEqual([blank.line, beyond.verified], [call + 2, false]);
  });
  assert.equal((await ann.stops('breakpoint'))[0].source.path, join(moved, 'counter.c'));

  await lab.api('ann', 'PUT', '/cores/cpu/source?file=counter.c', readFileSync(path));
  const bob = lab.editor('bob');
  await bob.begin('attach', { watch: true });
  const [{ source }] = await bob.stops('breakpoint');
  assert.equal((await bob.ask('source', { sourceReference: source.sourceReference })).content, readFileSync(path, 'utf8'));
});

test('a configuration that cannot work says why, and leaves no lock', async (t) => {
  const lab = await startLab(t, 'pcsx');
  for (const [request, configuration, reason] of [
    ['launch', { program: SUBJECTS.pcsx.elf }, /Attach instead/],
    ['launch', {}, /needs a `program`/],
    ['attach', { program: join(lab.folder, 'none.elf') }, /cannot read/],
    ['attach', { program: SUBJECTS.rdp.elf }, /built for ARM/],
    ['attach', { core: 'ee' }, /it has cpu/],
    ['attach', { target: 'other' }, /other/],
    ['attach', { args: 'one' }, /args/],
  ]) {
    await assert.rejects(lab.editor('ann').begin(request, configuration), reason);
  }
  assert.equal((await lab.status()).lock, null);
});
