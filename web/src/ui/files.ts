export function saveFile(name: string, content: Blob) {
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href));
}

/** A file from the user. In a folder, its path starts with the folder's name. */
export interface GivenFile {
  path: string;
  open(): Promise<File>;
}

/** A home folder that is dropped by mistake is refused, and not searched for minutes. */
const MOST_ENTRIES = 100_000;

export const given = (file: File): GivenFile => ({
  path: file.webkitRelativePath || file.name,
  open: () => Promise.resolve(file),
});

export const isInFolder = ({ path }: GivenFile) => path.includes('/');

export function pickFiles(what: 'file' | 'files' | 'folder', onPick: (files: File[]) => void) {
  const input = Object.assign(document.createElement('input'), {
    type: 'file',
    multiple: what === 'files',
    webkitdirectory: what === 'folder',
  });
  input.onchange = () => onPick([...(input.files ?? [])]);
  input.click();
}

async function* entriesOf(folder: FileSystemDirectoryEntry) {
  const reader = folder.createReader();
  for (;;) {
    const some = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (some.length === 0) return;
    yield* some.filter(({ name }) => !name.startsWith('.'));
  }
}

/** All files of a drop, also those in folders. Call it during the event, as the browser empties `data` after it. */
export async function droppedFiles(data: DataTransfer): Promise<GivenFile[]> {
  const files: GivenFile[] = [];
  const folders: FileSystemDirectoryEntry[] = [];
  for (const item of data.items) {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    if (entry?.isDirectory) folders.push(entry as FileSystemDirectoryEntry);
    else if (file) files.push(given(file));
  }
  for (const folder of folders) {
    for await (const entry of entriesOf(folder)) {
      const open = () =>
        new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
      if (entry.isDirectory) folders.push(entry as FileSystemDirectoryEntry);
      else files.push({ path: entry.fullPath.slice(1), open });
      if (files.length + folders.length > MOST_ENTRIES)
        throw new Error(`That folder holds over ${MOST_ENTRIES} files; drop only the one with the sources`);
    }
  }
  return files;
}
