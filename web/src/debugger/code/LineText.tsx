import { classes } from '../../ui/format';
import type { Token } from './highlight';

/** A stretch of a line that a search has found. */
export interface Mark {
  start: number;
  end: number;
  isCurrent: boolean;
}

const NAME = /[A-Za-z_]\w*/g;

/** One line in colour. Each part of a name tells in `data-end` at which column that name ends. */
export function LineText({ tokens, marks = [] }: { tokens: Token[]; marks?: Mark[] }) {
  let column = 0;
  const pieces = tokens.flatMap(({ text, kind }) => {
    const first = column;
    column += text.length;
    const names = [...(kind ? [] : text.matchAll(NAME))].map(({ 0: name, index }) => ({
      start: first + index,
      end: first + index + name.length,
    }));
    const edges = [...names, ...marks].flatMap(({ start, end }) => [start, end]);
    const cuts = [...new Set([first, ...edges.filter((edge) => edge > first && edge < column)])].sort(
      (a, b) => a - b,
    );
    return cuts.map((cut, index) => {
      const covers = ({ start, end }: { start: number; end: number }) => start <= cut && cut < end;
      const mark = marks.find(covers);
      const Tag = mark ? 'mark' : 'span';
      return (
        <Tag key={cut} class={classes(kind, mark?.isCurrent && 'current')} data-end={names.find(covers)?.end}>
          {text.slice(cut - first, (cuts[index + 1] ?? column) - first)}
        </Tag>
      );
    });
  });
  return <>{pieces}</>;
}
