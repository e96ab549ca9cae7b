import { useState } from 'preact/hooks';
import type { SourceLine } from '../../api/types';
import { controlRefusal } from '../../state/access';
import { report } from '../../state/notices';
import { Button } from '../../ui/Button';
import { given, pickFiles } from '../../ui/files';
import { baseName } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { useQuery } from '../../ui/useQuery';
import { attachSymbols } from '../program/loading';
import { supplySource, supplySources } from '../program/sources';
import type { Session } from '../session';
import type { Inspection } from '../variables/inspection';
import { SourceText } from './SourceText';

/** Each path with as much of its end as tells it from the others. */
function shortNames(paths: string[]): [string, string][] {
  const ends = (path: string) => path.split('/').map((_, index, names) => names.slice(-index - 1).join('/'));
  const counts = new Map<string, number>();
  for (const end of paths.flatMap(ends)) counts.set(end, (counts.get(end) ?? 0) + 1);
  return paths.map((path) => [path, ends(path).find((end) => counts.get(end) === 1) ?? path]);
}

function SupplyButtons({ session, file }: { session: Session; file: string }) {
  const refusal = controlRefusal(session.target.value);
  function supply(chosen: File[]) {
    const [only] = chosen;
    // A file that is picked for this very path needs no guessing, even if it has namesakes.
    const isThis = only && chosen.length === 1 && !only.webkitRelativePath && only.name === baseName(file);
    (isThis ? supplySource(session, file, only) : supplySources(session, chosen.map(given))).catch(report);
  }
  return (
    <div class="facts">
      <Button label="Choose a folder" refusal={refusal} onPress={() => pickFiles('folder', supply)} />
      <Button label="Choose sources" refusal={refusal} onPress={() => pickFiles('files', supply)} />
    </div>
  );
}

/** Chooses the file: the cursor's, until the user picks another. */
export function Source({ inspection }: { inspection: Inspection }) {
  const { session } = inspection;
  const { program } = session.core.value;
  const version = session.versions.program.value;
  const cursor = session.cursor.value;
  const reveals = session.reveals.value;
  const hasLines = !!program?.has_lines;

  const known = session.cursorLine.value ?? (cursor === session.pc.value ? session.pcLine.value : undefined);
  const lineAt = async (address: number | string) => (await session.read('locate', { address })).source;
  const located = useQuery(hasLines && !known && cursor !== undefined && (() => lineAt(cursor)), [
    cursor,
    version,
  ]);
  // While the cursor is in code without a source, such as the kernel's, the program's start is worth seeing.
  const main = useQuery(hasLines && (() => lineAt('main')), [version]);
  const [last] = useState<{ line?: SourceLine | null }>({});
  if (!located.busy) last.line = known ?? located.value;
  const atCursor = last.line;

  const files = useQuery(hasLines && (() => session.read('list_sources', {})), [version]).value?.files ?? [];
  const [picked, setPicked] = useState<{ file: string; reveals: number }>();
  const isPicked = picked?.reveals === reveals && files.some(({ file }) => file === picked.file);
  const fallback = main.value ?? files.find(({ supplied }) => supplied) ?? files[0];
  const file = isPicked ? picked.file : (atCursor ?? fallback)?.file;
  const source = useQuery(hasLines && !!file && (() => session.read('read_source', { file })), [
    file,
    version,
  ]);

  if (!hasLines) {
    const attach = () => pickFiles('file', ([elf]) => elf && attachSymbols(session, elf).catch(report));
    return (
      <Empty
        text={`${program ? `${program.name} has no line information` : 'No program is known'}. Load an ELF file that was built with -g, or attach the one that is running`}
      >
        <Button label="Attach symbols" refusal={controlRefusal(session.target.value)} onPress={attach} />
      </Empty>
    );
  }

  const shown = source.value;
  const lineIn = (place?: SourceLine | null) =>
    place && place.file === shown?.file ? place.line : undefined;
  return (
    <>
      <Tools>
        {file && (
          <Select
            label="Source file"
            value={file}
            options={shortNames(files.map((each) => each.file))}
            onChange={(file) => setPicked({ file, reveals })}
          />
        )}
      </Tools>
      {source.error && <Empty text={source.error} />}
      {shown?.text != null && shown.outdated && (
        <div class="strip outdated">
          <p class="warn wrap" role="alert">
            <b>This text does not fit the program.</b> The PC and the breakpoints may show on the wrong lines.
            Supply the {baseName(shown.file)} that it was built from.
          </p>
          <SupplyButtons session={session} file={shown.file} />
        </div>
      )}
      {shown?.text != null && (
        <SourceText
          key={shown.file}
          inspection={inspection}
          source={shown}
          cursorLine={lineIn(atCursor)}
          pcLine={lineIn(session.pcLine.value)}
          firstLine={lineIn(main.value)}
          busy={located.busy || source.busy || main.busy}
        />
      )}
      {shown && shown.text == null && (
        <Empty
          text={`Nobody has supplied ${shown.file}. Drop the program's source folder or files on the page`}
        >
          <SupplyButtons session={session} file={shown.file} />
        </Empty>
      )}
    </>
  );
}
