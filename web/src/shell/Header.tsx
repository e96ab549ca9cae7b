import type { ComponentChildren } from 'preact';
import { chosenName } from '../api/rest';
import type { Schemas } from '../api/types';
import icon from '../icon.svg';
import { giveUpAll } from '../locks/holding';
import { connect, identity, logOut } from '../state/connection';
import { otherTheme, toggleTheme } from '../state/theme';
import { Button } from '../ui/Button';
import { ask, confirm } from '../ui/dialogs';
import { useKeys } from '../ui/useKeys';
import { showKeys } from './keyHelp';

/** The server's limit. A name that it refuses would keep the page from connecting. */
const VALID_NAME = /^\P{Cc}{0,64}$/u;
const RELEASES = 'Locks that you took in this tab are released.';

function showAccount({ user, role, auth }: Schemas['Identity']) {
  if (auth !== 'open') {
    return confirm(`${user} (${role})`, RELEASES, 'Sign out', () => giveUpAll().then(logOut));
  }
  ask({
    title: 'Your name',
    text: `This server has no accounts, so others see you under the name that you give. ${RELEASES}`,
    fields: [{ name: 'name', label: 'Name', value: user }],
    action: 'Change name',
    async submit({ name }) {
      if (!VALID_NAME.test(name.trim())) throw new Error('A name has at most 64 printable characters');
      if (name.trim() === user) return;
      await giveUpAll();
      chosenName.value = name.trim();
      void connect();
    },
  });
}

export function Header({ children }: { children: ComponentChildren }) {
  const who = identity.value;
  useKeys({ '?': showKeys });
  return (
    <header class="bar top">
      <a class="brand" href="#/" title="All targets">
        <img src={icon} alt="" /> decimux
      </a>
      {children || <span class="grow" />}
      {who && <Button icon="user" label={who.user} onPress={() => showAccount(who)} />}
      <Button icon="theme" iconOnly label={`Use the ${otherTheme.value} theme`} onPress={toggleTheme} />
      <Button icon="keys" iconOnly label="Keys" keys="?" onPress={showKeys} />
    </header>
  );
}
