import { Empty } from '../../ui/Pane';
import type { Inspection } from './inspection';
import { useStopped } from './useStopped';
import { PageItems } from './VariableNode';

const NONE = { locals: 'This frame has no variables', globals: 'The program has no globals' };

export function Variables({ inspection, scope }: { inspection: Inspection; scope: 'locals' | 'globals' }) {
  const { session } = inspection;
  const hasLines = !!session.core.value.program?.has_lines;
  const { value, error, busy } = useStopped(session, hasLines && (() => inspection.list(scope)), [
    scope === 'locals' && session.frame.value,
    inspection.starts.value.get(scope),
  ]);
  if (!hasLines) return <Empty text="Variables need an ELF file that was built with -g" />;
  return (
    <div class="view" data-urgent aria-busy={busy}>
      {error && <Empty text={error} />}
      {value?.total === 0 && <Empty text={NONE[scope]} />}
      {!!value?.total && (
        <ul class="variables scroll mono" tabIndex={0}>
          <PageItems inspection={inspection} page={value} />
        </ul>
      )}
    </div>
  );
}
