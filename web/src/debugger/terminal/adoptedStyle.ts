/**
 * Takes the place of the <style> elements of xterm.js (see vite.config.js). The Content-Security-Policy
 * forbids those, but allows a style sheet that a trusted script builds.
 */
class AdoptedStyle extends HTMLElement {
  private readonly sheet = new CSSStyleSheet();

  override get textContent() {
    return '';
  }

  override set textContent(css: string) {
    this.sheet.replaceSync(css);
  }

  connectedCallback() {
    document.adoptedStyleSheets = [...document.adoptedStyleSheets, this.sheet];
  }

  disconnectedCallback() {
    document.adoptedStyleSheets = document.adoptedStyleSheets.filter((sheet) => sheet !== this.sheet);
  }
}

customElements.define('adopted-style', AdoptedStyle);
