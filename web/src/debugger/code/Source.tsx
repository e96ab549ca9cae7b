import { useState } from 'preact/hooks';
import { controlRefusal } from '../../state/access';
import { report } from '../../state/notices';
import { Button } from '../../ui/Button';
import { pickFiles } from '../../ui/files';
import { baseName } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { useQuery } from '../../ui/useQuery';
import { attachSymbols, supplySources } from '../program/loading';
import type { Session } from '../session';
import { SourceText } from './SourceText';

/** Chooses the file: the cursor's, until the user picks another. */
export function Source({ session }: { session: Session }) {
  const { program } = session.core.value;
  const version = session.versions.program.value;
  const [cursor, pc, reveals] = [session.cursor.value, session.pc.value, session.reveals.value];
  const hasLines = !!program?.has_lines;
  const lineAt = async (address?: number) =>
    address === undefined ? null : (await session.read('locate', { address })).source;
  const places = useQuery(hasLines && (() => Promise.all([lineAt(cursor), lineAt(pc)])), [
    cursor,
    pc,
    version,
  ]);
  const [atCursor, atPc] = places.value ?? [];

  const files = useQuery(hasLines && (() => session.read('list_sources', {})), [version]).value?.files ?? [];
  const [picked, setPicked] = useState<{ file: string; reveals: number }>();
  const fallback = files.find(({ supplied }) => supplied) ?? files[0];
  const file = picked?.reveals === reveals ? picked.file : (atCursor?.file ?? fallback?.file);
  const source = useQuery(hasLines && !!file && (() => session.read('read_source', { file })), [
    file,
    version,
  ]);

  const refusal = controlRefusal(session.target.value);
  if (!hasLines) {
    const attach = () => pickFiles(([elf]) => elf && attachSymbols(session, elf).catch(report));
    return (
      <Empty
        text={`${program ? `${program.name} has no line information` : 'No program is known'}. Load an ELF file that was built with -g, or attach the one that is running`}
      >
        <Button label="Attach symbols" refusal={refusal} onPress={attach} />
      </Empty>
    );
  }

  const shown = source.value;
  const lineIn = (place: typeof atPc) => (place && place.file === shown?.file ? place.line : undefined);
  const supply = () => pickFiles((chosen) => supplySources(session, chosen).catch(report), true);
  return (
    <>
      <Tools>
        {file && (
          <Select
            label="Source file"
            value={file}
            options={files.map((each) => each.file)}
            onChange={(file) => setPicked({ file, reveals })}
          />
        )}
      </Tools>
      {source.error && <Empty text={source.error} />}
      {shown?.text != null && (
        <SourceText
          key={shown.file}
          session={session}
          source={shown}
          cursorLine={lineIn(atCursor)}
          pcLine={lineIn(atPc)}
          busy={places.busy || source.busy}
        />
      )}
      {shown && shown.text == null && (
        <Empty
          text={`Nobody has supplied ${baseName(shown.file)}. Drop the program's source files on the page`}
        >
          <Button label="Choose sources" refusal={refusal} onPress={supply} />
        </Empty>
      )}
    </>
  );
}
