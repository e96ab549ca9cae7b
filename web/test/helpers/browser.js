// The chromium on PATH, with one separate profile for each user.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { chromium } from 'playwright-core';
import { serveFreshPage } from './fresh.js';
import { addLag } from './lag.js';

/** Only a failing test waits this long. */
export const PATIENCE_MS = Number(process.env.PATIENCE_MS ?? 60_000);

function findChromium() {
  const paths = process.env.PATH.split(delimiter).flatMap((folder) =>
    ['chromium', 'chromium-browser'].map((name) => join(folder, name)),
  );
  return paths.find(existsSync) ?? assert.fail('there is no chromium on PATH');
}

export class Browser {
  #pages = [];
  #faults = [];

  static async launch() {
    const browser = new Browser();
    browser.chromium = await chromium.launch({ executablePath: findChromium() });
    return browser;
  }

  /** Opens a URL at 1280x720. `user` is the name to give to a server without accounts. */
  async open(url, user, options = {}) {
    const context = await this.chromium.newContext({ viewport: { width: 1280, height: 720 }, ...options });
    context.setDefaultTimeout(PATIENCE_MS);
    await serveFreshPage(context);
    await addLag(context, this.#pages.length);
    if (user)
      await context.addInitScript((name) => (localStorage['decimux.user'] ??= JSON.stringify(name)), user);
    const page = await context.newPage();
    const base = url.split('#')[0];
    page.on('pageerror', (error) => this.#faults.push(error.stack));
    page.on(
      'console',
      (message) =>
        /Content.Security.Policy|Trusted/.test(message.text()) && this.#faults.push(message.text()),
    );
    page.on('request', (request) => {
      const isOurs = request.url().startsWith(base) || request.url().startsWith('blob:');
      if (!isOurs) this.#faults.push(`a request to ${request.url()}`);
    });
    this.#pages.push(page);
    await page.goto(url);
    return page;
  }

  /** Fails if a page threw, broke the Content-Security-Policy or asked for anything outside its own URL. */
  async closePages() {
    await Promise.all(this.#pages.splice(0).map((page) => page.context().close()));
    assert.deepEqual(this.#faults.splice(0), []);
  }

  close() {
    return this.chromium.close();
  }
}

/** Polls until `read` gives `expected`, or text that it matches. */
export async function eventually(read, expected) {
  const isPattern = expected instanceof RegExp;
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const value = await read();
    if (isPattern ? expected.test(value) : isDeepStrictEqual(value, expected)) return;
    if (Date.now() > deadline)
      return isPattern ? assert.match(value, expected) : assert.deepEqual(value, expected);
    await sleep(25);
  }
}

/** Waits until an element's text matches, with each run of white space taken as one space. */
export const shows = (locator, pattern) =>
  eventually(async () => (await locator.innerText()).replace(/\s+/g, ' '), pattern);
