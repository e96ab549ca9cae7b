import type { Signal } from '@preact/signals';
import { useCallback, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Target } from '../../api/types';
import { lockId } from '../../locks/holding';
import { refusal } from '../../state/access';
import { call } from '../../state/connection';
import { report } from '../../state/notices';
import { perform } from '../../ui/Button';
import { Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { followConsole } from './follow';
import { LineInput } from './LineInput';

const PS2_CHANNELS = [
  ['', 'all channels'],
  ...['e', 'i'].flatMap((node) => [...'0123456789k'].map((number) => node + number)),
] as const;

const inputRefusal = (target: Target) => target.cores[0] && refusal(target, target.cores[0], 'console_input');

export function Terminal({ status }: { status: Signal<Target> }) {
  const element = useRef<HTMLDivElement>(null);
  const [channel, setChannel] = useState('');
  const [isSilent, setSilent] = useState(false);

  const send = useCallback(
    (text: string) => {
      const { name: target } = status.peek();
      const onPress = () =>
        call('write_console', { text, channel: channel || undefined }, { target, lock: lockId(target) });
      void perform({ refusal: inputRefusal(status.peek()), onPress });
    },
    [status, channel],
  );

  useLayoutEffect(() => {
    let isWanted = true;
    let close: (() => void) | undefined;
    import('./screen').then(
      ({ openScreen }) => {
        if (!isWanted || !element.current) return;
        const screen = openScreen(element.current, send);
        let hasText = false;
        const stop = followConsole(status.peek().name, channel || undefined, (text, done) => {
          setSilent(!hasText && !text);
          hasText ||= !!text;
          screen.write(text, done);
        });
        close = () => (stop(), screen.close());
      },
      () => report('The terminal could not be loaded; reload the page'),
    );
    return () => {
      isWanted = false;
      close?.();
    };
  }, [status, channel, send]);

  return (
    <>
      <Tools>
        {status.value.protocol === 'deci2' && (
          <Select<string> label="Channel" value={channel} options={PS2_CHANNELS} onChange={setChannel} />
        )}
      </Tools>
      <div class="screen mono" ref={element} data-silent={isSilent || undefined} />
      <LineInput refusal={inputRefusal(status.value)} send={send} />
    </>
  );
}
