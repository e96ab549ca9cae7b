import { projectFile } from './server.js';

/** With FRESH_PAGE set, the page comes from `web/dist` and not from the binary, which saves building that again. */
export async function serveFreshPage(context) {
  if (!process.env.FRESH_PAGE) return;
  await context.grantPermissions(['local-network-access']);
  await context.route(/\/assets\/[^/]+$/, (route) =>
    route.fulfill({ path: projectFile(`web/dist/assets/${route.request().url().split('/').pop()}`) }),
  );
  await context.route(/\/$/, async (route) => {
    const policy = (await route.fetch()).headers()['content-security-policy'];
    await route.fulfill({
      path: projectFile('web/dist/index.html'),
      headers: { 'content-security-policy': policy },
    });
  });
}
