export function saveFile(name: string, content: Blob) {
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href));
}

export function pickFiles(use: (files: File[]) => void, multiple = false) {
  const input = Object.assign(document.createElement('input'), { type: 'file', multiple });
  input.onchange = () => use([...(input.files ?? [])]);
  input.click();
}
