import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import ts from 'typescript';
import { projectFile } from './helpers/server.js';

const source = readFileSync(projectFile('web/src/debugger/program/matching.ts'), 'utf8');
const code = ts.transpile(source, { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2022 });
const { matchSources } = await import(`data:text/javascript,${encodeURIComponent(code)}`);

function match(recorded, given) {
  const { matches, doubtful } = matchSources(recorded, given);
  return [Object.fromEntries(matches), doubtful];
}

test('namesakes are told apart by their folders, also under a root of another name', () => {
  assert.deepEqual(
    match(['/b/util.c', '/b/lib/util.c'], ['mine/lib/util.c', 'mine/util.c', 'mine/notes.txt']),
    [{ '/b/util.c': 'mine/util.c', '/b/lib/util.c': 'mine/lib/util.c' }, []],
  );
  assert.deepEqual(match(['C:\\game\\a\\x.c', '../b/x.c'], ['p/b/x.c', 'p/a/x.c']), [
    { 'C:\\game\\a\\x.c': 'p/a/x.c', '../b/x.c': 'p/b/x.c' },
    [],
  ]);
});

test('of two copies, the one beside the other sources is taken', () => {
  assert.deepEqual(match(['main.c', 'util.c'], ['p/main.c', 'p/old/util.c', 'p/util.c']), [
    { 'main.c': 'p/main.c', 'util.c': 'p/util.c' },
    [],
  ]);
});

test('a file never stands in for a namesake that is missing, and a doubt is told', () => {
  assert.deepEqual(match(['/b/a/x.c', '/b/b/x.c'], ['p/a/x.c']), [{ '/b/a/x.c': 'p/a/x.c' }, []]);
  assert.deepEqual(match(['/b/a/x.c', '/b/b/x.c'], ['p/a/x.c', 'p/c/x.c']), [
    { '/b/a/x.c': 'p/a/x.c' },
    ['/b/b/x.c'],
  ]);
  assert.deepEqual(match(['x.c'], ['p/a/x.c', 'p/b/x.c']), [{}, ['x.c']]);
});
