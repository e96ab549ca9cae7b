import { after, afterEach, before } from 'node:test';
import { Browser } from './browser.js';
import { settled } from './page.js';
import { Server } from './server.js';

/** Gives the tests of one file a browser. Whatever a test passes to `own` is stopped after it. */
export function useBrowser() {
  let browser;
  const owned = [];
  before(async () => (browser = await Browser.launch()));
  afterEach(() =>
    browser.closePages().finally(() => Promise.all(owned.splice(0).map((each) => each.stop()))),
  );
  after(() => browser.close());

  const own = async (starting) => (owned.push(await starting), starting);
  return {
    own,
    demo: () => own(Server.demo()),
    open: (url, user, options) => browser.open(url, user, options),
    /** Opens the debugger at `place`, such as `ps2/iop`, and waits until it is drawn. */
    async debug(server, place, user = 'first', options = {}) {
      const page = await browser.open(`${server.url}/#/${place}`, user, options);
      await settled(page);
      return page;
    },
  };
}
