// Browsers refuse to start a worker from a file: address, and the site's search is one. When the site is opened
// straight from its folder, this runs the worker's script in a hidden frame instead.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.documentElement.append(this.frame);
      this.scope = this.frame.contentWindow;
      this.scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
      this.loaded = new Promise((onload) => {
        const script = this.scope.document.createElement("script");
        this.scope.document.head.append(Object.assign(script, { src: new URL(url, location.href), onload }));
      });
    }

    postMessage(message) {
      // A real worker gets a copy. The search changes what it is sent, which would otherwise empty the search box.
      const data = this.scope.structuredClone(message);
      this.loaded.then(() => this.scope.dispatchEvent(new MessageEvent("message", { data })));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
