// Breakpoints of every kind, variables and new programs, on the programs for source-level tests.

import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { lineOf, program, startLab } from './lab.js';

const source = (name) => program(`source/${name}`);
const elf = (name) => program(`source/elf/${name}.elf`);
const marked = (file, mark) => lineOf(source(file), `/* ${mark} */`);
const C = elf('c-mips-gcc-O0');
const RELOAD = source('reload.c');
const IN_BOTH = marked('reload.c', 'IN_BOTH');
const END = marked('reload.c', 'END');

async function launch(t, path, configure, more = {}) {
  const lab = await startLab(t, 'psn00b', '--baud', '1000000');
  const editor = lab.editor('ann');
  await editor.begin('launch', { program: path, ...more }, () => configure?.(editor));
  return { lab, editor };
}

const load = (lab, user, path) => lab.api(user, 'POST', '/cores/cpu/program', readFileSync(path));
const breakOn = async (editor, ...breakpoints) => (await editor.ask('setFunctionBreakpoints', { breakpoints })).breakpoints;

test('a condition and each form of hit count pick their passes', async (t) => {
  const { editor } = await launch(t, elf('reload-mips-gcc-new'), undefined, { stopOnEntry: true });
  for (const [options, wanted] of [
    [{ condition: 'index % 7 == 3' }, [3, 10]],
    [{ hitCondition: '3' }, [2]],
    [{ hitCondition: '>= 15' }, [14, 15]],
    [{ hitCondition: '>15' }, [15]],
    [{ hitCondition: '%6' }, [5, 11]],
    [{ condition: 'index & 1', hitCondition: '==2' }, [3]],
  ]) {
    await editor.stops('entry');
    await editor.breakAt(RELOAD, { line: IN_BOTH, ...options }, END);
    const passes = [];
    for (let frame; ([frame] = await editor.move('continue', 'breakpoint')) && frame.line !== END; ) {
      passes.push(Number(await editor.evaluate(frame, 'index')));
    }
    assert.deepEqual(passes, wanted, JSON.stringify(options));
    await editor.ask('restart', {});
  }
});

test('a breakpoint that cannot work says why', async (t) => {
  const { editor } = await launch(t, elf('reload-mips-gcc-new'), undefined, { stopOnEntry: true });
  const [condition, hits] = await editor.breakAt(RELOAD, { line: IN_BOTH, condition: 'nobody > 1' }, { line: END, hitCondition: '<3' });
  const [name] = await breakOn(editor, { name: 'missing' });
  for (const [{ verified, message }, reason] of [[condition, /nobody/], [hits, /%N/], [name, /missing/]]) {
    assert.equal(verified, false);
    assert.match(message, reason);
  }
});

test('a logpoint prints with its place, and does not stop', async (t) => {
  const logpoint = { line: IN_BOTH, condition: 'index > 13', logMessage: 'adding {index} to {sum}' };
  const { editor } = await launch(t, elf('reload-mips-gcc-new'), (editor) => editor.breakAt(RELOAD, logpoint, END));
  assert.equal((await editor.stops('breakpoint'))[0].line, END);
  const logged = editor.events.filter(({ body }) => body.output?.startsWith('adding'));
  const wanted = [14, 15].map((index) => [`adding ${index} to ${index}\n`, RELOAD, IN_BOTH]);
  assert.deepEqual(logged.map(({ body }) => [body.output, body.source.path, body.line]), wanted);
});

test('a function breakpoint stops in every copy of a template', async (t) => {
  let set;
  const { editor } = await launch(t, elf('classes-mips-gcc-O0'), async (editor) => {
    set = await breakOn(editor, { name: 'biggest' }, { name: 'Player::update' });
  });
  assert.deepEqual([set[1].source.path, set[1].line], [source('classes.cpp'), marked('classes.cpp', 'UPDATE')]);
  const [update] = await editor.stops('function breakpoint');
  assert.deepEqual([update.name, await editor.evaluate(update, 'health')], ['Player::update', '100']);
  for (const wanted of ['1', '30']) {
    const [frame] = await editor.move('continue', 'function breakpoint');
    assert.equal(await editor.evaluate(frame, 'a'), wanted);
  }
});

test('a data breakpoint catches a write to a member', async (t) => {
  const path = program('ps1-counter/counter.c');
  const editor = (await startLab(t, 'pcsx')).editor('ann');
  const configuration = { program: program('ps1-counter/counter.elf') };
  await editor.begin('attach', configuration, () => editor.breakAt(path, lineOf(path, 'counter = next')));
  const [frame] = await editor.stops('breakpoint');
  await editor.breakAt(path);
  const { variablesReference } = (await editor.values(frame, 'Globals')).totals;
  const { dataId, description, canPersist } = await editor.ask('dataBreakpointInfo', { variablesReference, name: 'half' });
  assert.ok(description.startsWith('totals.half (2 bytes') && canPersist, description);
  assert.equal((await editor.ask('dataBreakpointInfo', { name: 'counter + 1', frameId: frame.id })).dataId, null);

  const [{ id, verified }] = (await editor.ask('setDataBreakpoints', { breakpoints: [{ dataId }] })).breakpoints;
  await editor.ask('continue', { threadId: 1 });
  const stop = await editor.event('stopped');
  assert.deepEqual([verified, stop.reason, stop.hitBreakpointIds], [true, 'data breakpoint', [id]]);
});

test('a breakpoint is in its own file, and in no namesake', async (t) => {
  const { lab, editor } = await launch(t, C, undefined, { stopOnEntry: true });
  await editor.stops('entry');
  const stranger = join(lab.folder, 'tools/main.c');
  mkdirSync(join(lab.folder, 'tools'));
  writeFileSync(stranger, 'int unrelated;\n'.repeat(200));
  const [{ verified, message }] = await editor.breakAt(stranger, marked('main.c', 'ARGUMENTS'));
  assert.ok(!verified && message.includes(source('main.c')), message);

  const video = source('video/level.c');
  await editor.breakAt(video, marked('video/level.c', 'VIDEO'));
  const [frame, caller] = await editor.move('continue', 'breakpoint');
  assert.deepEqual([frame.source.path, caller.name], [video, 'video_level']);
});

test('an editor without the ELF file shows inlined frames and variables, and steps', async (t) => {
  const lab = await startLab(t, 'psn00b', '--baud', '1000000');
  await load(lab, 'ann', elf('c-mips-gcc-O2'));
  const editor = lab.editor('ann');
  await editor.begin('attach', {}, () => editor.breakAt(source('common.h'), marked('common.h', 'CLAMP')));
  await editor.event('stopped');
  const frames = await editor.move('continue', 'breakpoint');
  assert.deepEqual(frames.slice(0, 3).map(({ name }) => name), ['clamp', 'inlining', 'main']);
  assert.deepEqual([frames[1].source.path, await editor.evaluate(frames[0], 'limit')], [source('main.c'), '50']);
  await editor.breakAt(source('common.h'));
  assert.notEqual((await editor.move('stepOut', 'step'))[0].id, frames[0].id);
  await assert.rejects(editor.ask('scopes', { frameId: frames[0].id }), /has moved/);
});

test("variables and expressions are changed in a caller's frame too", async (t) => {
  const { editor } = await launch(t, C, (editor) => editor.breakAt(source('main.c'), marked('main.c', 'FACTORIAL_BASE')));
  const frames = await editor.stops('breakpoint');
  const { variablesReference } = await editor.scope(frames[2], 'Arguments');
  assert.equal((await editor.ask('setVariable', { variablesReference, name: 'n', value: 'n * 10' })).value, '30');
  const assignment = { expression: 'head.next->position.y', value: '-n', frameId: frames[1].id };
  assert.equal((await editor.ask('setExpression', assignment)).value, '-2');
  const values = await Promise.all([1, 2].map((number) => editor.evaluate(frames[number], 'n + tail.position.y')));
  assert.deepEqual(values, ['0', '28']);
  await assert.rejects(editor.ask('setExpression', { expression: '1 + 1', value: '3', frameId: frames[0].id }));
});

test('a crash has details, a stack and its bad pointer', async (t) => {
  const { editor } = await launch(t, elf('crash-mips-gcc-O0'));
  const frames = await editor.stops('exception');
  assert.deepEqual(frames.slice(0, 3).map(({ name }) => name), ['weigh', 'dispatch', 'main']);
  assert.match(await editor.evaluate(frames[0], 'item'), /^0xdeadbee1/);
  const { exceptionId, description } = await editor.ask('exceptionInfo', { threadId: 1 });
  assert.match(exceptionId, /address error/);
  assert.match(description, /in weigh.*\/#\/t\?stop=\d+$/s);
});

test("breakpoints and frames follow someone else's load, and what is done to them elsewhere", async (t) => {
  let removed, both;
  const { lab, editor } = await launch(t, elf('reload-mips-gcc-old'), async (editor) => {
    [removed] = await breakOn(editor, { name: 'removed' });
    [both] = await editor.breakAt(RELOAD, IN_BOTH);
  });
  const [stale] = await editor.stops('function breakpoint');
  const changed = async ({ id }, wanted) =>
    (await editor.event('breakpoint', ({ breakpoint }) => breakpoint.id === id && wanted(breakpoint))).breakpoint;

  await lab.api('ann', 'PATCH', '/lock', { users: ['bob'] });
  await load(lab, 'bob', elf('reload-mips-gcc-new'));
  assert.match((await changed(removed, ({ verified }) => !verified)).message, /removed/);
  const moved = await changed(both, ({ verified }) => verified);
  assert.ok(moved.line === IN_BOTH && moved.instructionReference !== both.instructionReference);
  await editor.event('invalidated');
  await assert.rejects(editor.ask('scopes', { frameId: stale.id }), /program has changed/);

  const { breakpoints } = await lab.api('ann', 'GET', '/cores/cpu/breakpoints');
  await lab.api('ann', 'PATCH', `/cores/cpu/breakpoints/${breakpoints.find(({ lost }) => !lost).id}`, { enabled: false });
  assert.match((await changed(both, ({ verified }) => !verified)).message, /switched off/);
  await load(lab, 'ann', elf('reload-mips-gcc-old'));
  await changed(removed, ({ verified }) => verified);
});

test('a restart loads the rebuilt file, and counts hits anew', async (t) => {
  const lab = await startLab(t, 'psn00b', '--baud', '1000000');
  const built = join(lab.folder, 'game.elf');
  copyFileSync(elf('reload-mips-gcc-old'), built);
  const editor = lab.editor('ann');
  await editor.begin('launch', { program: built }, () => editor.breakAt(RELOAD, { line: IN_BOTH, hitCondition: '5' }));
  const [before] = await editor.stops('breakpoint');
  const { since } = (await lab.status()).lock;

  await assert.rejects(editor.ask('restart', { arguments: { target: 'other', program: built } }), /cannot change `target`/);
  copyFileSync(elf('reload-mips-gcc-new'), built);
  await editor.ask('restart', { arguments: { target: 't', program: built } });
  const [after] = await editor.stops('breakpoint');
  assert.notEqual(after.instructionPointerReference, before.instructionPointerReference);
  assert.deepEqual([after.line, await editor.evaluate(after, 'sum'), (await lab.status()).lock.since], [IN_BOTH, '4', since]);
});
