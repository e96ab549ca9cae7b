import { Fragment } from 'preact';
import { dialog, Dialog } from '../ui/dialogs';

const KEYS = [
  ['F5', 'Run'],
  ['F6', 'Halt'],
  ['F7', 'Step one line, into calls'],
  ['F8', 'Step one line, over calls'],
  ['Shift+F8', 'Step out of the chosen frame'],
  ['F11', 'Step one instruction'],
  ['F10', 'Step one instruction, over calls'],
  ['Ctrl+F10', 'Run to the cursor'],
  ['F9', 'Set or remove a breakpoint at the cursor'],
  ['Ctrl+Shift+F5', 'Reset'],
  ['Ctrl+O', 'Load a program'],
  ['Ctrl+F', 'Find in the source file'],
  ['Ctrl+G', 'Go to an address, symbol or file:line'],
  ['Ctrl+M', 'Go to an address or symbol in memory'],
  ['.', 'Show the PC'],
  ['Enter', 'Follow a branch; edit a value; switch between hex and text'],
  ['Alt+←', 'Go back'],
  ['/', 'Filter the targets'],
];

export function showKeys() {
  dialog.value = (
    <Dialog title="Keys">
      <dl class="keys">
        {KEYS.map(([keys, meaning]) => (
          <Fragment key={keys}>
            <dt>
              <kbd>{keys}</kbd>
            </dt>
            <dd>{meaning}</dd>
          </Fragment>
        ))}
      </dl>
    </Dialog>
  );
}
