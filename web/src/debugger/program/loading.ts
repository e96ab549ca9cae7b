// Sending executables and symbols, with any sources.
import { signal } from '@preact/signals';
import { controlRefusal, lack } from '../../state/access';
import { notify } from '../../state/notices';
import { isInFolder, type GivenFile } from '../../ui/files';
import type { Session } from '../session';
import { supplySources } from './sources';

const SOURCE_NAME = /\.(c|cc|cpp|cxx|h|hh|hpp|s|asm|inc|rs|spin2)$/i;
/** These hold symbols and no program. */
const SYMBOLS_NAME = /\.(sym|map)$/i;

/** The load that this tab has started. Ending its request cancels it. */
export const ownLoad = signal<{ target: string; name: string; cancel(): void } | null>(null);

interface Options {
  run: boolean;
  args?: string[];
  /** Where a raw binary goes. */
  address?: string;
}

/** A folder is searched only for sources, whatever else it holds. */
const isSource = (file: GivenFile) => isInFolder(file) || SOURCE_NAME.test(file.path);

export function sortFiles(files: GivenFile[]) {
  const others = files.filter((file) => !isSource(file));
  const symbols = others.filter((file) => SYMBOLS_NAME.test(file.path));
  const programs = others.filter((file) => !symbols.includes(file));
  if (programs.length > 1 || symbols.length > 1)
    throw new Error('Give one executable at a time, with its symbol file and any of its source files');
  return { program: programs[0], symbols: symbols[0], sources: files.filter(isSource) };
}

export async function attachSymbols(session: Session, file: File) {
  await session.transfer('symbols', new URLSearchParams({ name: file.name }), { method: 'PUT', body: file });
  notify({
    text: `The symbols of ${file.name} are attached. Nothing was loaded from it.`,
    tone: 'good',
    topic: 'program',
  });
}

/** False if the user cancelled it. */
async function load(session: Session, file: File, { run, args = [], address }: Options): Promise<boolean> {
  if (ownLoad.peek()) throw new Error('Another load is under way; wait for it, or cancel it');
  const query = new URLSearchParams({ name: file.name, run: String(run), ...(address ? { address } : {}) });
  for (const arg of args) query.append('arg', arg);
  const request = new AbortController();
  ownLoad.value = { target: session.target.peek().name, name: file.name, cancel: () => request.abort() };
  try {
    await session.transfer('program', query, { method: 'POST', body: file, signal: request.signal });
    notify({
      text: `${file.name} is loaded${run ? ' and started' : ', and Run starts it'}.`,
      tone: 'good',
      topic: 'program',
    });
    return true;
  } catch (error) {
    if (!request.signal.aborted) throw error;
    notify({
      text: `The load was cancelled. Memory may hold part of ${file.name}.`,
      tone: 'info',
      topic: 'program',
    });
    return false;
  } finally {
    ownLoad.value = null;
  }
}

/** A core that cannot load programs still takes their symbols. */
export async function sendFiles(session: Session, files: GivenFile[], options: Options) {
  const { program, symbols, sources } = sortFiles(files);
  if (program && lack(session.core.peek(), 'load')) await attachSymbols(session, await program.open());
  else if (program && !(await load(session, await program.open(), options))) return;
  if (symbols) await attachSymbols(session, await symbols.open());
  await supplySources(session, sources);
}

export function dropOn(session: Session) {
  const [target, lacking] = [session.target.value, lack(session.core.value, 'load')];
  return {
    refusal: controlRefusal(target),
    text: lacking
      ? `Drop an ELF file to attach its symbols. ${lacking}`
      : `Drop to load and run on ${target.name} (${session.name})`,
    onDrop: (files: GivenFile[]) => sendFiles(session, files, { run: true }),
  };
}
