import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../api/error';
import { logIn } from '../state/connection';
import { sentence } from '../ui/format';

export function Login() {
  const input = useRef<HTMLInputElement>(null);
  const [error, setError] = useState('');
  useLayoutEffect(() => input.current?.focus(), []);

  function onSubmit(event: Event) {
    event.preventDefault();
    logIn(input.current?.value.trim() ?? '').catch((failure) => setError(sentence(messageOf(failure))));
  }

  return (
    <main>
      <form class="form login" onSubmit={onSubmit}>
        <h2>Sign in</h2>
        <p>
          This server needs a token. Its admin makes one with <code>decimux token add</code>.
        </p>
        <label>
          Token
          <input ref={input} type="password" autocomplete="off" required />
        </label>
        {error && (
          <p role="alert" class="bad">
            {error}
          </p>
        )}
        <footer>
          <button class="button primary">Sign in</button>
        </footer>
      </form>
    </main>
  );
}
