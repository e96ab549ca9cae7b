import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { Params } from '../../api/types';
import { Button } from '../../ui/Button';
import { saveFile } from '../../ui/files';
import { classes, fromBase64 } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { useQuery } from '../../ui/useQuery';
import type { Session } from '../session';

const FORMATS = {
  CT32: 0,
  CT24: 1,
  CT16: 2,
  CT16S: 10,
  T8: 19,
  T4: 20,
  T8H: 27,
  T4HL: 36,
  T4HH: 44,
  Z32: 48,
  Z24: 49,
  Z16: 50,
  Z16S: 58,
};
const FIELDS = [
  ['base', 'Base', '0', 'In units of 64 words'],
  ['buffer_width', 'Stride', '', 'In units of 64 pixels; empty for just enough'],
  ['width', 'Width', '640', 'In pixels'],
  ['height', 'Height', '448', 'In pixels'],
];

/** A frame is a megabyte on the link, so it is read when asked for and not at each stop. */
export function GsImage({ session }: { session: Session }) {
  const [request, setRequest] = useState<{ params: Params<'read_gs_image'>; count: number }>({
    params: {},
    count: 0,
  });
  const [isZoomed, setZoomed] = useState(false);
  const { value, error, busy } = useQuery(() => session.read('read_gs_image', request.params), [request]);
  const picture = useMemo(() => value && new Blob([fromBase64(value.data)], { type: 'image/png' }), [value]);
  const url = useMemo(() => picture && URL.createObjectURL(picture), [picture]);
  useLayoutEffect(() => () => void (url && URL.revokeObjectURL(url)), [url]);

  function onSubmit(event: Event) {
    event.preventDefault();
    const filled = [...new FormData(event.target as HTMLFormElement)].filter(([, text]) => text);
    setRequest({ params: Object.fromEntries(filled), count: request.count + 1 });
  }

  return (
    <>
      <Tools>
        {picture && (
          <Button
            label="Save the picture"
            icon="download"
            iconOnly
            onPress={() => saveFile('gs.png', picture)}
          />
        )}
      </Tools>
      <form class="gs-form" onSubmit={onSubmit}>
        {FIELDS.map(([name, label, initial, title]) => (
          <label key={name} title={title}>
            {label}
            <input name={name} defaultValue={initial} placeholder="auto" autocomplete="off" />
          </label>
        ))}
        <label>
          Format
          <select name="format">
            {Object.entries(FORMATS).map(([name, number]) => (
              <option key={name} value={number}>
                {name}
              </option>
            ))}
          </select>
        </label>
        <button class="button" aria-disabled={busy}>
          Read
        </button>
      </form>
      {error ? (
        <Empty text={error} />
      ) : (
        <div class={classes('picture scroll', isZoomed && 'zoomed')} tabIndex={0} aria-busy={busy}>
          {!url && <Empty text="Reading..." />}
          {url && <img src={url} alt="The picture in GS memory" onClick={() => setZoomed(!isZoomed)} />}
        </div>
      )}
    </>
  );
}
