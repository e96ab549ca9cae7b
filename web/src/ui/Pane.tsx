// A pane has one strip at its top, with its tabs and then the tools of the view that is showing.
import { createContext, createPortal, type ComponentChildren } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { sentence } from './format';
import { Tabs, type Tab } from './Tabs';

export interface View extends Tab {
  label: string;
  content: ComponentChildren;
}

const ToolStrip = createContext<HTMLElement | null>(null);

interface Props {
  label: string;
  views: View[];
  /** With `onSelect`, for a pane whose choice is kept elsewhere. */
  selected?: string;
  onSelect?: (id: string) => void;
}

export function Pane({ label, views, selected, onSelect }: Props) {
  const [own, setOwn] = useState<string>();
  const [strip, setStrip] = useState<HTMLElement | null>(null);
  const view = views.find(({ id }) => id === (selected ?? own)) ?? views[0];
  if (!view) return null;
  return (
    <section class="pane" aria-label={view.label}>
      <header>
        {views.length > 1 ? (
          <Tabs label={label} tabs={views} selected={view.id} onSelect={onSelect ?? setOwn} />
        ) : (
          <h2>{view.label}</h2>
        )}
        <div class="tools" ref={setStrip} />
      </header>
      <ToolStrip.Provider value={strip}>
        <div class="view" key={view.id}>
          {view.content}
        </div>
      </ToolStrip.Provider>
    </section>
  );
}

/** A pane with one view, and so without tabs. */
export function OnlyPane({ label, children }: { label: string; children: ComponentChildren }) {
  return <Pane label={label} views={[{ id: label, label, content: children }]} />;
}

export function Tools({ children }: { children: ComponentChildren }) {
  const strip = useContext(ToolStrip);
  return strip && createPortal(<>{children}</>, strip);
}

/** Stands in for a view's content, and says why there is none. */
export function Empty({ text, children }: { text: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <p>{sentence(text)}</p>
      {children}
    </div>
  );
}
