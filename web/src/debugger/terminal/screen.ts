// xterm.js, in a chunk of its own so that the lab loads without it.
import { FitAddon } from '@xterm/addon-fit';
import { Terminal } from '@xterm/xterm';
import '@xterm/xterm/css/xterm.css';
import { theme } from '../../state/theme';
import './adoptedStyle';

const SCROLLBACK_LINES = 10_000;
/** The ratio that WCAG asks of text, whatever colours the target chooses. */
const CONTRAST = 4.5;

/** Every watcher's page would answer these, and again for old output, as if its user had typed. */
function ignoreQueries({ parser }: Terminal) {
  const ignore = () => true;
  for (const prefix of [undefined, '?', '>']) {
    for (const final of ['c', 'n']) parser.registerCsiHandler({ prefix, final }, ignore);
    parser.registerCsiHandler({ prefix, intermediates: '$', final: 'p' }, ignore);
  }
  parser.registerCsiHandler({ prefix: '>', final: 'q' }, ignore);
  parser.registerDcsHandler({ intermediates: '$', final: 'q' }, ignore);
  // Colour queries, and 8, which would turn the target's text into a link.
  for (const code of [4, 8, 10, 11, 12]) parser.registerOscHandler(code, ignore);
}

export function openScreen(element: HTMLElement, onInput: (text: string) => void) {
  const terminal = new Terminal({
    convertEol: true,
    fontFamily: getComputedStyle(element).fontFamily,
    fontSize: 12,
    lineHeight: 1.15,
    scrollback: SCROLLBACK_LINES,
    minimumContrastRatio: CONTRAST,
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  ignoreQueries(terminal);
  terminal.onData(onInput);
  // Tab must still leave the terminal.
  terminal.attachCustomKeyEventHandler(({ key }) => key !== 'Tab');
  const stopTheming = theme.subscribe(() => {
    const { color, backgroundColor: background } = getComputedStyle(element);
    terminal.options.theme = {
      foreground: color,
      cursor: color,
      background,
      selectionBackground: '#4d8dff55',
    };
  });
  terminal.open(element);
  fit.fit();
  const observer = new ResizeObserver(() => fit.fit());
  observer.observe(element);
  return {
    write: (text: string, done: () => void) => terminal.write(text, done),
    close() {
      stopTheming();
      observer.disconnect();
      terminal.dispose();
    },
  };
}
