export function saveFile(name: string, content: Blob) {
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href));
}

export function pickFiles(onPick: (files: File[]) => void, multiple = false) {
  const input = Object.assign(document.createElement('input'), { type: 'file', multiple });
  input.onchange = () => onPick([...(input.files ?? [])]);
  input.click();
}
