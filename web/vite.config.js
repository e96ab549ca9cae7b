import { gzipSync } from 'fflate';
import { defineConfig } from 'vite';

/** The Content-Security-Policy forbids inline styles, so xterm.js is made to set them through the CSSOM. */
function xtermWithoutInlineStyles() {
  const patches = [
    [/\.createElement\("style"\)/g, '.createElement("adopted-style")'],
    [/(\w+)\.setAttribute\("style",/g, '$1.style.cssText=('],
  ];
  return {
    name: 'xterm-without-inline-styles',
    transform(code, id) {
      if (!id.endsWith('/xterm.mjs')) return null;
      for (const [pattern, replacement] of patches) {
        if (code.search(pattern) < 0) this.error(`xterm.js no longer contains ${pattern}`);
        code = code.replace(pattern, replacement);
      }
      return code;
    },
  };
}

/** Unlike Node's zlib, fflate gives the same bytes on every machine. */
function precompress() {
  return {
    name: 'precompress',
    generateBundle: {
      order: 'post',
      handler(_, bundle) {
        for (const file of Object.values(bundle).filter(({ fileName }) => /\.(js|css)$/.test(fileName))) {
          const source = gzipSync(Buffer.from(file.code ?? file.source), { level: 9, mtime: 0 });
          this.emitFile({ type: 'asset', fileName: `${file.fileName}.gz`, source });
        }
      },
    },
  };
}

export default defineConfig({
  base: './',
  plugins: [xtermWithoutInlineStyles(), precompress()],
  build: {
    assetsInlineLimit: 0,
    cssCodeSplit: false,
    modulePreload: false,
    rolldownOptions: { checks: { pluginTimings: false } },
    reportCompressedSize: false,
  },
});
