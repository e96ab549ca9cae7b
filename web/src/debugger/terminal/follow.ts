import type { ServerEvent } from '../../api/types';
import { call, listen } from '../../state/connection';

/** Characters that may wait to be drawn. Beyond this a flood is cut, or the page would fall ever further behind. */
const LONGEST_BACKLOG = 4 << 20;
const LOST = '\r\n\x1b[0;2m[some output is not shown]\x1b[0m\r\n';

type Write = (text: string, done: () => void) => void;

/** Writes a console's kept output and then its new output, each byte once. Returns how to stop. */
export function followConsole(target: string, channel: string | undefined, write: Write): () => void {
  let after: number | undefined;
  /** Events wait here while the kept output is read. */
  let held: ServerEvent[] | undefined;
  let [isOpen, backlog, isCut, reads] = [true, 0, false, 0];

  function show(text: string) {
    const wasCut = isCut;
    isCut = backlog > LONGEST_BACKLOG;
    if (!isOpen || (isCut && wasCut)) return;
    const shown = isCut ? LOST : text;
    backlog += shown.length;
    write(shown, () => (backlog -= shown.length));
  }

  function receive(event: ServerEvent) {
    if (event.type !== 'console' || event.target !== target || (channel && event.channel !== channel)) return;
    if (held) return void held.push(event);
    if (event.seq <= (after ?? 0)) return;
    after = event.seq;
    show(event.text);
  }

  async function catchUp() {
    const mine = ++reads;
    held ??= [];
    const output = await call('read_console', { channel, after }, { target }).catch(() => undefined);
    if (mine !== reads) return;
    if (output) {
      show((output.truncated ? LOST : '') + output.text);
      after = output.seq;
    }
    const events = held;
    held = undefined;
    events.forEach(receive);
  }

  const stop = listen(receive, catchUp);
  void catchUp();
  return () => {
    isOpen = false;
    stop();
  };
}
