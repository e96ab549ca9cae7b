import { PATIENCE_MS } from './browser.js';
import { settled } from './page.js';

const STEPS = {
  instruction: { key: 'F11', awaited: '[aria-busy=true]' },
  line: { key: 'F7', awaited: '[data-urgent][aria-busy=true], [data-urgent] [aria-busy=true]' },
};

/**
 * Steps the stopped core that `page` shows. Returns the milliseconds from the key press until the frame in which
 * the new stop has been drawn by every pane, or by the stack and the locals after a line step. The clock runs in the page.
 */
export async function timeStep(page, by) {
  await settled(page);
  const step = { ...STEPS[by], patience: PATIENCE_MS };
  const milliseconds = await page.evaluate(async ({ key, awaited, patience }) => {
    const stops = () => document.querySelector('[data-stops]').dataset.stops;
    const before = stops();
    const redrawn = new Promise((resolve, reject) => {
      const observer = new MutationObserver(() => {
        if (stops() === before || document.querySelector(awaited)) return;
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(resolve));
      });
      observer.observe(document.body, { subtree: true, childList: true, attributes: true });
      setTimeout(() => reject(new Error('the step was never drawn')), patience);
    });
    const start = performance.now();
    document.body.dispatchEvent(new KeyboardEvent('keydown', { key, bubbles: true }));
    await redrawn;
    return performance.now() - start;
  }, step);
  await settled(page);
  return milliseconds;
}

/** The time and the link's bytes of each of `count` steps. One more goes first, as the page may still be opening. */
export async function measureSteps(server, target, page, count, by = 'instruction') {
  await timeStep(page, by);
  const steps = [];
  while (steps.length < count) {
    const before = await server.linkBytes(target);
    const milliseconds = await timeStep(page, by);
    steps.push({ milliseconds, bytes: (await server.linkBytes(target)) - before });
  }
  return steps;
}
