// Prints the benchmark's lines for steps on the simulated 115200-baud PS1, from the key to the drawn page.
import { Browser } from '../test/helpers/browser.js';
import { Server } from '../test/helpers/server.js';
import { measureSteps } from '../test/helpers/timing.js';

const STEPS = 30;
const TITLES = {
  instruction: 'One step to a redrawn page',
  line: 'One line step to a redrawn stack and locals',
};
const BYTES_PER_MS = 11.52;

const server = await Server.demo();
const browser = await Browser.launch();
try {
  await server.api('POST', 'targets/ps1/cores/cpu/halt');
  const page = await browser.open(`${server.url}/#/ps1`);
  for (const [by, title] of Object.entries(TITLES)) {
    const steps = await measureSteps(server, 'ps1', page, STEPS, by);
    const sorted = (key) => steps.map((step) => Math.round(step[key])).sort((a, b) => a - b);
    const [times, bytes] = [sorted('milliseconds'), sorted('bytes')[STEPS / 2]];
    console.log(
      `| ${title}, PS1 | median ${times[STEPS / 2]} ms, worst ${times.at(-1)} ms ` +
        `| its ${bytes} wire bytes alone take ${Math.round(bytes / BYTES_PER_MS)} ms |`,
    );
  }
} finally {
  await Promise.all([browser.close(), server.stop()]);
}
