import type { Refusal } from '../state/access';
import { FAILURE, report, withdraw } from '../state/notices';
import { classes } from './format';
import { Icon, type IconName } from './Icon';

export interface Action {
  label: string;
  icon?: IconName;
  keys?: string;
  /** What it does, where the label is too short to say. */
  hint?: string;
  refusal?: Refusal;
  onPress: () => unknown;
}

/** Does it, or says why not. */
export async function perform({ refusal, onPress }: Pick<Action, 'refusal' | 'onPress'>) {
  withdraw(FAILURE);
  try {
    if (refusal) report(refusal);
    else await onPress();
  } catch (error) {
    report(error);
  }
}

/** A refused button stays focusable, so that a keyboard user too can learn the reason. */
export function Button(props: Action & { iconOnly?: boolean; primary?: boolean }) {
  const { label, icon, keys, hint, refusal, iconOnly, primary } = props;
  return (
    <button
      type="button"
      class={classes('button', icon && 'quiet', primary && 'primary')}
      aria-label={iconOnly ? label : undefined}
      aria-disabled={refusal ? true : undefined}
      aria-keyshortcuts={keys?.replace('Ctrl', 'Control')}
      title={refusal ?? (keys ? `${hint ?? label} (${keys})` : (hint ?? (iconOnly ? label : undefined)))}
      onClick={() => void perform(props)}
    >
      {icon && <Icon name={icon} />}
      {!iconOnly && label}
    </button>
  );
}
