// Which breakpoints belong to a line or an instruction, and setting them there.
import type { Breakpoint, SourceLine } from '../../api/types';
import { hexAddress } from '../../ui/format';
import type { Session } from '../session';

/** A line or an instruction. */
export interface Spot {
  /** As the server takes it. */
  place: string;
  breakpoints: Breakpoint[];
}

const onCode = (session: Session) => session.breakpoints.value.filter(({ kind }) => kind === 'execute');

export function instructionSpot(session: Session, address: number): Spot {
  const breakpoints = onCode(session).filter(
    (each) => !each.lost && [each.address, ...(each.copies ?? [])].some((copy) => Number(copy) === address),
  );
  return { place: hexAddress(address), breakpoints };
}

/** A breakpoint shows on the line where it stops, or else on the one where it was set. */
export function lineSpot(session: Session, { file, line }: SourceLine): Spot {
  const place = `${file}:${line}`;
  const breakpoints = onCode(session).filter((each) =>
    !each.lost && each.source?.file === file ? each.source.line === line : each.place === place,
  );
  return { place, breakpoints };
}

/** Removes the spot's breakpoints or, if it has none, sets one. */
export async function toggleBreakpoint(session: Session, { place, breakpoints }: Spot) {
  // One that was set on a function's first line has moved on past the prologue.
  const here = session.breakpoints
    .peek()
    .filter((each) => each.place === place || breakpoints.includes(each));
  for (const { id } of here) await session.control('remove_breakpoint', { id });
  if (here.length === 0) await session.control('add_breakpoint', { address: place });
}

/** On the cursor's line, unless the user is working in the disassembly. */
export async function toggleAtCursor(session: Session) {
  const address = session.cursor.peek();
  if (address === undefined) return;
  const wantsLine =
    session.core.peek().program?.has_lines && !document.activeElement?.closest('.instructions');
  const line = wantsLine && (session.cursorLine.peek() ?? (await session.read('locate', { address })).source);
  await toggleBreakpoint(session, line ? lineSpot(session, line) : instructionSpot(session, address));
}
