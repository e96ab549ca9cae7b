import { notify } from '../../state/notices';
import { href } from '../../state/route';
import { Button } from '../../ui/Button';
import { dialog, Dialog } from '../../ui/dialogs';

export const stopHref = (target: string, id: number) => href({ target, stop: String(id) });

async function copy(link: string) {
  try {
    await navigator.clipboard.writeText(link);
    notify({ text: 'The link is copied.', tone: 'good' });
  } catch {
    // A browser keeps its clipboard from a page that comes over plain HTTP from another machine.
    dialog.value = (
      <Dialog title="Link to this stop">
        <label>
          Copy it from here
          <input readOnly value={link} onFocus={(event) => event.currentTarget.select()} />
        </label>
      </Dialog>
    );
  }
}

export function CopyLink({ target, id, iconOnly }: { target: string; id: number; iconOnly?: boolean }) {
  const onPress = () => copy(new URL(stopHref(target, id), location.href).href);
  return <Button label="Copy link" icon="link" iconOnly={iconOnly} onPress={onPress} />;
}
