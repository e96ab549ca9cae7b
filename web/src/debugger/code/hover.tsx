// The value of the name under the pointer.
import { createPortal } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { useQuery } from '../../ui/useQuery';
import type { Inspection } from '../variables/inspection';
import { VariableNode } from '../variables/VariableNode';
import type { Token } from './highlight';

/** A pointer that only passes over a name costs the link nothing, and has time to reach the card. */
const REST_MS = 300;
/** As in the style sheet. */
const CARD = { width: 380, height: 240 };
/** No expression that is worth showing is longer, and it bounds the pattern's work. */
const LONGEST = 200;
const CHAIN = /(?:[A-Za-z_]\w*(?:\[[\w\s+*.>-]*\])*(?:\.|->|::))*[A-Za-z_]\w*$/;

/** A line with spaces for its comments and for the backslash that continues it. */
const codeOf = (tokens: Token[] = []) =>
  tokens
    .map(({ text, kind }) => (kind === 'comment' ? ' '.repeat(text.length) : text))
    .join('')
    .replace(/\\$/, ' ');

/** The code that leads up to column `end`, as a member may stand lines below its structure. */
function codeBefore(lines: Token[][], row: number, end: number): string {
  const squeeze = (text: string) => text.replace(/\s+/g, ' ');
  let code = squeeze(codeOf(lines[row]).slice(0, end));
  while (row > 0 && code.length < LONGEST) code = squeeze(`${codeOf(lines[--row])} ${code}`);
  return code.replace(/ ?(\.|->|::) ?/g, '$1').slice(-LONGEST);
}

/** The name that ends at column `end` with what leads to it, as in `list[i]->next`. A call has no value to show. */
function expressionAt(lines: Token[][], row: number, end: number): string | undefined {
  if (/^\s*(\(|::)/.test(codeOf(lines[row]).slice(end))) return undefined;
  const before = codeBefore(lines, row, end);
  const found = CHAIN.exec(before);
  // The member of something that we cannot name must not pass for a variable of the same name.
  return !found || /(\.|->|::|\w)$/.test(before.slice(0, found.index)) || /\+\+|--/.test(found[0])
    ? undefined
    : found[0];
}

interface Pointed {
  expression: string;
  box: DOMRect;
}

function Card({
  inspection,
  pointed,
  onEnter,
  onLeave,
}: {
  inspection: Inspection;
  pointed: Pointed;
  onEnter(): void;
  onLeave(): void;
}) {
  const { expression, box } = pointed;
  const { value } = useQuery(
    () => inspection.evaluate(expression, 'hover'),
    [inspection.session.valuesVersion.value, inspection.session.frame.value],
  );
  // A type, a macro or a label is no variable, and pointing at one is no mistake.
  if (!value) return null;
  const isLow = box.bottom + CARD.height > innerHeight;
  const style = {
    left: `${Math.max(0, Math.min(box.left, innerWidth - CARD.width))}px`,
    ...(isLow ? { bottom: `${innerHeight - box.top}px` } : { top: `${box.bottom}px` }),
  };
  return createPortal(
    <aside class="card" aria-label="Value" style={style} onMouseEnter={onEnter} onMouseLeave={onLeave}>
      <ul class="variables mono">
        <VariableNode inspection={inspection} item={value} />
      </ul>
      {value.origin.function && <p class="aside clip">as {value.origin.function} sees it</p>}
    </aside>,
    document.body,
  );
}

/** The listing's handlers, and the card that they bring up. Its rows tell their number in `data-line`. */
export function useHover(inspection: Inspection, lines: Token[][]) {
  const [pointed, setPointed] = useState<Pointed>();
  const [shown, setShown] = useState<Pointed>();
  const isStopped = inspection.session.core.value.state === 'stopped';
  useLayoutEffect(() => {
    const timer = setTimeout(() => setShown(pointed), REST_MS);
    return () => clearTimeout(timer);
  }, [pointed]);

  const onLeave = () => setPointed(undefined);
  function hide() {
    setPointed(undefined);
    setShown(undefined);
  }
  useLayoutEffect(() => {
    const onKeyDown = ({ key }: KeyboardEvent) => key === 'Escape' && hide();
    addEventListener('keydown', onKeyDown);
    return () => removeEventListener('keydown', onKeyDown);
  }, []);

  function onMouseOver({ target }: MouseEvent) {
    const name = target as HTMLElement;
    const row = Number(name.closest<HTMLElement>('[data-line]')?.dataset.line) - 1;
    const expression = lines[row] && name.dataset.end && expressionAt(lines, row, Number(name.dataset.end));
    setPointed(expression ? { expression, box: name.getBoundingClientRect() } : undefined);
  }

  const card = shown && isStopped && (
    <Card
      key={shown.expression}
      inspection={inspection}
      pointed={shown}
      onEnter={() => setPointed(shown)}
      onLeave={onLeave}
    />
  );
  return { card, hide, handlers: { onMouseOver, onMouseLeave: onLeave } };
}
