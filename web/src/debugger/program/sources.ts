// Giving the server the text of a program's source files.
import { notify } from '../../state/notices';
import { isInFolder, type GivenFile } from '../../ui/files';
import { baseName, counted } from '../../ui/format';
import type { Session } from '../session';
import { matchSources } from './matching';

const MOST_NAMED = 5;

const listed = (names: string[]) =>
  names.slice(0, MOST_NAMED).join(', ') +
  (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '');

export const supplySource = (session: Session, file: string, body: File) =>
  session.transfer('source', new URLSearchParams({ file }), { method: 'PUT', body });

export async function supplySources(session: Session, sources: GivenFile[]) {
  if (sources.length === 0) return;
  const recorded = (await session.read('list_sources', {})).files.map(({ file }) => file);
  const byPath = new Map(sources.map((source) => [source.path, source]));
  // Loose files of one name, from several folders, cannot be told apart.
  if (byPath.size < sources.length)
    throw new Error('Two of these files have the same name; drop their folder instead');
  const { matches, doubtful } = matchSources(recorded, [...byPath.keys()]);
  for (const [file, path] of matches) {
    const source = byPath.get(path);
    if (source) await supplySource(session, file, await source.open());
  }

  const { files } = await session.read('list_sources', {});
  const unfit = files.filter(({ file, outdated }) => outdated && matches.has(file)).map(({ file }) => file);
  const names = new Set(recorded.map(baseName));
  const unknown = sources.filter((source) => !isInFolder(source) && !names.has(source.path));
  const text = [
    sources.some(isInFolder) &&
      `Supplied ${matches.size} of the program's ${counted(recorded.length, 'source file')}.`,
    unfit.length > 0 && `The text of ${listed(unfit)} does not fit the program.`,
    unknown.length > 0 && `The program has no code from ${listed(unknown.map(({ path }) => path))}.`,
    doubtful.length > 0 &&
      `It is not clear which file is ${listed(doubtful)}; drop the folder that holds them all.`,
  ]
    .filter(Boolean)
    .join(' ');
  if (text) notify({ text, tone: unfit.length > 0 ? 'bad' : 'info', topic: 'sources' });
}
