import { useState } from 'preact/hooks';
import type { Refusal } from '../../state/access';
import { stored } from '../../state/stored';
import { clamp } from '../../ui/format';
import { Select } from '../../ui/Select';

const MOST_REMEMBERED = 100;
const ENDINGS = { LF: '\n', CR: '\r', CRLF: '\r\n' };
type Ending = keyof typeof ENDINGS;

/** Newest first. It ends with the tab, as a line may be a password. */
const history = stored<string[]>('console.history', [], 'sessionStorage');
const ending = stored<Ending>('console.ending', 'LF');

/** Edits a whole line before it is sent, as few monitors echo. The arrow keys bring back earlier lines. */
export function LineInput({ refusal, send }: { refusal: Refusal; send: (text: string) => void }) {
  const [draft, setDraft] = useState('');
  const [recalled, setRecalled] = useState(-1);

  function onKeyDown(event: KeyboardEvent) {
    const step = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    const line = (event.target as HTMLInputElement).value;
    if (step) {
      event.preventDefault();
      setRecalled(clamp(recalled + step, -1, history.value.length - 1));
    } else if (event.key === 'Enter' && !event.isComposing) {
      send(line + ENDINGS[ending.value]);
      if (line)
        history.value = [line, ...history.value.filter((each) => each !== line)].slice(0, MOST_REMEMBERED);
      edit('');
    }
  }

  function edit(text: string) {
    setDraft(text);
    setRecalled(-1);
  }

  return (
    <footer class="line-input">
      <input
        class="mono grow"
        aria-label="Line to send"
        placeholder={refusal ?? 'Send a line; ↑ brings back earlier ones'}
        title={refusal}
        disabled={!!refusal}
        autocomplete="off"
        spellcheck={false}
        value={history.value[recalled] ?? draft}
        onInput={(event) => edit(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <Select
        label="Line ending"
        value={ending.value}
        options={Object.keys(ENDINGS) as Ending[]}
        onChange={(value) => (ending.value = value)}
      />
    </footer>
  );
}
