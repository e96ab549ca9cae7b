import { dismiss, notices } from '../state/notices';
import { Button } from '../ui/Button';

export function Notices() {
  return (
    <div class="notices" role="log" aria-label="Notices">
      {notices.value.map((notice) => (
        <div key={notice.text} class={`notice notice-${notice.tone}`}>
          <span class="grow">{notice.text}</span>
          {notice.link && (
            <a href={notice.link.href} onClick={() => dismiss(notice)}>
              {notice.link.label}
            </a>
          )}
          <Button icon="close" iconOnly label="Dismiss" onPress={() => dismiss(notice)} />
        </div>
      ))}
    </div>
  );
}
