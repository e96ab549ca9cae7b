import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';

const PREFIX = '/tools/lab';

/** A reverse proxy that serves `server` under a path, and that can cut the browser off. */
export async function startProxy(server) {
  const { hostname: host, port } = new URL(server.url);
  const sockets = new Set();
  let isCut = false;
  const inner = ({ url }) => url.slice(PREFIX.length);

  const proxy = createServer((from, to) => {
    if (isCut || !from.url.startsWith(`${PREFIX}/`)) return to.writeHead(502).end();
    const onward = request({ host, port, path: inner(from), method: from.method, headers: from.headers });
    onward.on('response', (answer) => answer.pipe(to.writeHead(answer.statusCode, answer.headers)));
    from.pipe(onward.on('error', () => to.destroy()));
  });
  proxy.on('upgrade', (from, browser) => {
    if (isCut) return browser.destroy();
    const onward = connect(port, host);
    const headers = Object.entries(from.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    onward.write(`GET ${inner(from)} HTTP/1.1\r\n${headers.join('')}\r\n`);
    browser.pipe(onward).pipe(browser);
    for (const socket of [browser, onward]) sockets.add(socket.on('error', () => socket.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');

  function cut() {
    isCut = true;
    sockets.forEach((socket) => socket.destroy());
    proxy.closeAllConnections();
  }
  return {
    url: `http://127.0.0.1:${proxy.address().port}${PREFIX}`,
    cut,
    mend: () => (isCut = false),
    stop: () => (cut(), proxy.close()),
  };
}
