// A page opened from disk may not start a Worker, which the search box needs, so its script runs in a hidden frame.
// Zensical would fetch such a shim from the network, unless a polyfill with this file's name is listed.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.documentElement.append(this.frame);
      const inner = this.frame.contentWindow;
      inner.postMessage = (data) => setTimeout((copy) => this.onmessage?.({ data: copy }), 0, structuredClone(data));
      this.loaded = new Promise((onload) => {
        inner.document.head.append(Object.assign(inner.document.createElement("script"), { src: url, onload }));
      });
    }

    postMessage(data) {
      const message = new MessageEvent("message", { data: structuredClone(data) });
      this.loaded.then(() => this.frame.contentWindow.dispatchEvent(message));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
