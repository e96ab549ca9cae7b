// Servers with a target of each protocol, and editors made of Microsoft's test client.

import { DebugClient } from '@vscode/debugadapter-testsupport';
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BINARY = resolve(process.env.DECIMUX_BIN ?? join(ROOT, 'target/debug/decimux'));
// Only a failing test waits this long.
const PATIENCE = 60_000;
const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('DECIMUX_')));
const QUIET = { DECIMUX_LOG: 'error', QEMU_AUDIO_DRV: 'none' };
const EVENTS = [
  ...['initialized', 'stopped', 'continued', 'output', 'breakpoint', 'invalidated', 'exited', 'terminated'],
  ...['progressStart', 'progressUpdate', 'progressEnd'],
];

export const program = (path) => join(ROOT, 'programs', path);

/** The number of the first line that holds `text`. */
export function lineOf(path, text) {
  const lines = readFileSync(path, 'utf8').split('\n');
  return lines.findIndex((line) => line.includes(text)) + 1 || assert.fail(`no ${text} in ${path}`);
}

export async function eventually(what, check) {
  for (const end = Date.now() + PATIENCE; Date.now() < end; await sleep(10)) {
    const found = await check();
    if (found) return found;
  }
  assert.fail(`gave up waiting for ${what}`);
}

function start(test, command, words, input = 'ignore') {
  // QEMU warns of every sound system that is not installed.
  const errors = command === BINARY ? 'inherit' : 'ignore';
  const child = spawn(command, words, { stdio: [input, 'pipe', errors], env: { ...ENV, ...QUIET } });
  test.after(() => child.kill('SIGKILL'));
  return child;
}

async function lineAfter(child, text) {
  for await (const line of createInterface(child.stdout)) {
    if (line.includes(text)) {
      setImmediate(() => child.stdout.resume());
      return line.split(text)[1];
    }
  }
  assert.fail(`it ended before ${text}`);
}

async function startQemu(test, [system = 'arm', machine = '-M integratorcp']) {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const words = `${machine} -m 16 -S -nodefaults -display none -nic none -gdb`.split(' ');
  start(test, `qemu-system-${system}`, [...words, `tcp:127.0.0.1:${port}`]);
  return `tcp://127.0.0.1:${port}`;
}

async function startSimulator(test, protocol, options) {
  const listen = ['deci2', 'pcsx', 'rdp'].includes(protocol) ? ['--listen', '127.0.0.1:0'] : [];
  return JSON.parse(await lineAfter(start(test, BINARY, ['sim', protocol, ...listen, ...options]), 'link = '));
}

/** A server with one target, `t`. `options` are the simulator's, or QEMU's system and machine. Everything ends with the test. */
export async function startLab(test, protocol, ...options) {
  const link = await (protocol === 'gdb' ? startQemu(test, options) : startSimulator(test, protocol, options));
  const folder = mkdtempSync(join(tmpdir(), 'decimux-dap-'));
  const config = join(folder, 'decimux.toml');
  const keys = [`protocol = '${protocol}'`, `link = '${link}'`, protocol === 'deci2' ? "peer = 'target'" : ''];
  const head = ['[server]', "listen = '127.0.0.1:0'", '[[target]]', "name = 't'", 'timeout_ms = 10000'];
  writeFileSync(config, [...head, ...keys].join('\n'));
  const url = await lineAfter(start(test, BINARY, ['serve', '--config', config]), 'is serving ');
  test.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));

  async function api(user, method, path, body = {}) {
    const request = { method, headers: { 'Decimux-User': user } };
    if (method !== 'GET') request.body = Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const response = await fetch(`${url}/api/v1/targets/t${path}`, request);
    const text = await response.text();
    assert.ok(response.ok, text);
    return text && JSON.parse(text);
  }
  const status = () => api('observer', 'GET', '');
  await eventually('the link', async () => (await status()).link.state === 'up');
  return { api, status, folder, editor: (user) => new Editor(start(test, BINARY, ['dap'], 'pipe'), { url, user }) };
}

class Editor extends DebugClient {
  events = [];

  constructor(adapter, server) {
    super(BINARY, 'dap', 'decimux');
    this.adapter = adapter;
    this.server = server;
    this.connect(adapter.stdout, adapter.stdin);
    for (const name of EVENTS) this.on(name, (event) => this.events.push(event));
  }

  /** The number that the next request will have. */
  get nextSeq() {
    return this.sequence;
  }

  async ask(command, parameters) {
    return (await this.send(command, parameters)).body;
  }

  /** Takes the oldest event of this name that `wanted` accepts. */
  async event(name, wanted = () => true) {
    const find = () => this.events.findIndex((each) => each.event === name && wanted(each.body)) + 1;
    return this.events.splice((await eventually(`a ${name} event`, find)) - 1, 1)[0].body;
  }

  prints(text) {
    const all = () => this.events.map((each) => each.body.output ?? '').join('');
    return eventually(`${text} in the console`, () => all().includes(text));
  }

  initialize() {
    return this.ask('initialize', { adapterID: 'decimux', supportsProgressReporting: true });
  }

  start(request, configuration) {
    return this.ask(request, { target: 't', ...this.server, ...configuration });
  }

  /** `configure` sets breakpoints. */
  async begin(request, configuration, configure = () => {}) {
    await this.initialize();
    await this.start(request, configuration);
    await this.event('initialized');
    await configure();
    await this.configurationDoneRequest();
  }

  /** Each is a line's number, or a whole breakpoint. */
  async breakAt(path, ...lines) {
    const breakpoints = lines.map((line) => (typeof line === 'number' ? { line } : line));
    return (await this.ask('setBreakpoints', { source: { path }, breakpoints })).breakpoints;
  }

  /** The stack at the next stop, which must have this reason. */
  async stops(reason) {
    const stop = await this.event('stopped');
    assert.equal(stop.reason, reason, JSON.stringify([stop, this.events]));
    return (await this.ask('stackTrace', { threadId: stop.threadId })).stackFrames;
  }

  async move(command, reason, more = {}) {
    await this.ask(command, { threadId: 1, ...more });
    return this.stops(reason);
  }

  /** By name. */
  async unfold({ variablesReference }, more = {}) {
    const { variables } = await this.ask('variables', { variablesReference, ...more });
    return Object.fromEntries(variables.map((variable) => [variable.name, variable]));
  }

  async scope(frame, name) {
    const { scopes } = await this.ask('scopes', { frameId: frame.id });
    return scopes.find((scope) => scope.name === name) ?? assert.fail(`no ${name} in ${frame.name}`);
  }

  async values(frame, name) {
    return this.unfold(await this.scope(frame, name));
  }

  async evaluate(frame, expression) {
    return (await this.ask('evaluate', { frameId: frame.id, expression })).result;
  }
}
