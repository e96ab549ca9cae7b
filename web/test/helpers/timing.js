import { PATIENCE_MS } from './browser.js';
import { settled } from './page.js';

/**
 * Steps the stopped core that `page` shows. Returns the milliseconds from the key press until the frame
 * in which every pane shows the new stop has been drawn. The clock runs in the page.
 */
export async function timeStep(page) {
  await settled(page);
  return page.evaluate(async (patience) => {
    const stops = () => document.querySelector('[data-stops]').dataset.stops;
    const before = stops();
    const redrawn = new Promise((resolve, reject) => {
      const observer = new MutationObserver(() => {
        if (stops() === before || document.querySelector('[aria-busy=true]')) return;
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(resolve));
      });
      observer.observe(document.body, { subtree: true, childList: true, attributes: true });
      setTimeout(() => reject(new Error('the step was never drawn')), patience);
    });
    const start = performance.now();
    document.body.dispatchEvent(new KeyboardEvent('keydown', { key: 'F11', bubbles: true }));
    await redrawn;
    return performance.now() - start;
  }, PATIENCE_MS);
}

/** The time and the link's bytes of each of `count` steps. One more goes first, as the page may still be opening. */
export async function measureSteps(server, target, page, count) {
  await timeStep(page);
  const steps = [];
  while (steps.length < count) {
    const before = await server.linkBytes(target);
    const milliseconds = await timeStep(page);
    steps.push({ milliseconds, bytes: (await server.linkBytes(target)) - before });
  }
  return steps;
}
