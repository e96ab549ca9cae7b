import { report } from '../../state/notices';
import { Dialog } from '../../ui/dialogs';
import { given } from '../../ui/files';
import type { Session } from '../session';
import { sendFiles, sortFiles } from './loading';

/** Spaces part the arguments, except between double quotes. */
const splitArguments = (text: string) =>
  [...text.matchAll(/"([^"]*)"|\S+/g)].map(([word, quoted]) => quoted ?? word);

export function LoadDialog({ session }: { session: Session }) {
  function submit(form: FormData) {
    const files = (form.getAll('files') as File[]).map(given);
    // A wrong choice is refused while the dialog is still open.
    sortFiles(files);
    const [args, address] = [splitArguments(String(form.get('args'))), String(form.get('address')).trim()];
    sendFiles(session, files, { run: form.has('run'), args, address }).catch(report);
  }
  return (
    <Dialog title={`Load a program on ${session.name}`} action="Load" submit={submit}>
      <label>
        Executable, and any source files <input name="files" type="file" multiple required />
      </label>
      <label>
        Arguments <input name="args" autocomplete="off" spellcheck={false} />
      </label>
      <label>
        Address, for a raw binary only <input name="address" placeholder="0x80010000" autocomplete="off" />
      </label>
      <label class="choice">
        <input name="run" type="checkbox" defaultChecked /> Run it once it is loaded
      </label>
    </Dialog>
  );
}
