import { signal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../api/error';
import { sentence } from './format';

/** The one open dialog, which the app draws. */
export const dialog = signal<ComponentChildren>(null);

interface DialogProps {
  title: string;
  /** The label of the button that submits. Without one, the dialog only informs. */
  action?: string;
  /** The dialog closes once this succeeds, and shows the error otherwise. Cancel sends the signal. */
  submit?: (form: FormData, cancelled: AbortSignal) => unknown;
  children: ComponentChildren;
}

export function Dialog({ title, action, submit, children }: DialogProps) {
  const element = useRef<HTMLDialogElement>(null);
  const [error, setError] = useState('');
  const [busy, setBusy] = useState(false);
  const [cancelling] = useState(() => new AbortController());
  useLayoutEffect(() => {
    element.current?.showModal();
    return () => cancelling.abort();
  }, [cancelling]);

  async function onSubmit(event: Event) {
    event.preventDefault();
    if (busy) return;
    setBusy(true);
    try {
      await submit?.(new FormData(event.target as HTMLFormElement), cancelling.signal);
      close();
    } catch (failure) {
      setError(sentence(messageOf(failure)));
      setBusy(false);
    }
  }

  function close() {
    element.current?.close();
    if (element.current) dialog.value = null;
  }

  return (
    <dialog ref={element} aria-label={title} onCancel={close}>
      <form class="form" onSubmit={onSubmit}>
        <h2>{title}</h2>
        {children}
        {error && (
          <p role="alert" class="bad">
            {error}
          </p>
        )}
        <footer>
          <button type="button" class="button" onClick={close}>
            {action ? 'Cancel' : 'Close'}
          </button>
          {action && (
            <button class="button primary" aria-disabled={busy}>
              {action}
            </button>
          )}
        </footer>
      </form>
    </dialog>
  );
}

interface Question<Name extends string> {
  title: string;
  text?: string;
  fields: { name: Name; label: string; value?: string }[];
  action: string;
  submit: (answers: Record<Name, string>, cancelled: AbortSignal) => unknown;
}

export function ask<Name extends string>({ title, text, fields, action, submit }: Question<Name>) {
  dialog.value = (
    <Dialog
      key={title}
      title={title}
      action={action}
      submit={(form, cancelled) => submit(Object.fromEntries(form) as Record<Name, string>, cancelled)}
    >
      {text && <p>{text}</p>}
      {fields.map(({ name, label, value }) => (
        <label key={name}>
          {label}
          <input name={name} defaultValue={value} autocomplete="off" spellcheck={false} />
        </label>
      ))}
    </Dialog>
  );
}

export function confirm(title: string, text: string, action: string, submit: () => unknown) {
  ask({ title, text, fields: [], action, submit });
}
