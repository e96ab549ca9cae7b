// Real decimux processes on free ports.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const projectFile = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
export const BINARY = process.env.DECIMUX_BIN ?? projectFile('target/debug/decimux');

/** Starts decimux, and waits for the line of output that `pattern` matches. */
async function start(args, pattern) {
  const child = spawn(BINARY, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  const ended = once(child, 'close').finally(() => process.off('exit', kill));
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
  const found = await new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => pattern.test(line) && resolve(pattern.exec(line)[1]));
    ended.then(() => reject(new Error(`decimux ${args.join(' ')} ended:\n${log}`)), reject);
  });
  return { child, found, stop: (signal = 'SIGKILL') => (child.kill(signal), ended) };
}

export async function startSimulator(...args) {
  const { found, stop } = await start(['sim', ...args], /^link = "(.*)"/);
  return { link: found, stop };
}

export class Server {
  static demo() {
    return new Server().#start(['demo', '--listen', '127.0.0.1:0']);
  }

  /** `config` follows the `[server]` table. */
  static serve(config) {
    const server = new Server();
    server.folder = mkdtempSync(join(tmpdir(), 'decimux-page-'));
    server.configFile = join(server.folder, 'decimux.toml');
    server.configure(config);
    return server.#start(['serve', '--config', server.configFile]);
  }

  async #start(args) {
    this.process = await start(args, /is serving (\S+)/);
    this.url = this.process.found;
    return this;
  }

  configure(config) {
    writeFileSync(this.configFile, `[server]\nlisten = '127.0.0.1:0'\n${config}`);
  }

  /** Starts again with another config and the same stored data, on a new port. */
  async restart(config) {
    await this.process.stop('SIGTERM');
    this.configure(config);
    await this.#start(['serve', '--config', this.configFile]);
  }

  async stop() {
    await this.process.stop();
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }

  /** Calls a route below /api/v1. A Buffer goes as it is, and any other body as JSON. */
  async api(method, path, body, user = 'script') {
    const raw = body === undefined || Buffer.isBuffer(body);
    const response = await fetch(`${this.url}/api/v1/${path}`, {
      method,
      headers: { 'Decimux-User': user, ...(raw ? {} : { 'Content-Type': 'application/json' }) },
      body: raw ? body : JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
    const isJson = response.headers.get('content-type')?.includes('json');
    return isJson ? response.json() : Buffer.from(await response.arrayBuffer());
  }

  /** The bytes that have crossed a target's link, in both directions. */
  async linkBytes(target) {
    const lines = (await (await fetch(`${this.url}/metrics`)).text()).split('\n');
    return lines
      .filter((line) => line.startsWith('decimux_link_bytes_total') && line.includes(`target="${target}"`))
      .reduce((sum, line) => sum + Number(line.split(' ').pop()), 0);
  }
}
