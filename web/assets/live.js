// Keeps a served page current. The server draws everything: this only asks for the page again.
"use strict";
(() => {
  const shortestPause = 1000;
  const patience = 20000;
  let version = "";
  let lastAnswer = new Date();
  let timer;

  // Changing only what differs keeps the focus, the selection, scroll positions and open details.
  function patch(old, fresh) {
    if (old.isEqualNode(fresh)) return;
    if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
    if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
    if (old.matches("form") && fresh.getAttribute("action") === old.getAttribute("action")) return;
    const readersOwn = (name) => name === "open" || (name === "hidden" && old.matches("tr"));
    for (const { name } of [...old.attributes]) {
      if (!fresh.hasAttribute(name) && !readersOwn(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value && !readersOwn(name)) old.setAttribute(name, value);
    }
    const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
    freshes.forEach((node, i) => (olds[i] ? patch(olds[i], node) : old.append(node)));
    olds.slice(freshes.length).forEach((node) => node.remove());
  }

  function show(html) {
    const page = new DOMParser().parseFromString(html, "text/html");
    if (!page.querySelector("main > .view")) throw new Error("the reply is not a page of Inquest");
    if (page.title !== document.title) document.querySelector("#spoken").textContent = page.title;
    document.title = page.title;
    for (const part of ["main", "link[rel=icon]"]) patch(document.querySelector(part), page.querySelector(part));
  }

  // A wall screen that still said "Safe" after losing its server would be worse than a blank one.
  function markStale(stale) {
    const banner = document.querySelector("#stale");
    if (stale && banner.hidden) {
      banner.querySelector("time").textContent = lastAnswer.toISOString().slice(0, 19).replace("T", " ") + " UTC";
      document.title = "No connection · Inquest";
      document.querySelector("link[rel=icon]").href = "data:,";
      version = "";
    }
    banner.hidden = !stale;
    document.body.classList.toggle("stale", stale);
  }

  async function refresh() {
    const started = Date.now();
    try {
      const headers = version ? { "If-None-Match": version } : {};
      const address = location.origin + location.pathname + location.search;
      const reply = await fetch(address, { headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
      if (reply.status !== 304) show(await reply.text());
      version = reply.headers.get("ETag") ?? "";
      lastAnswer = new Date();
      markStale(false);
    } catch {
      markStale(true);
    }
    // A page that is costly to draw is asked for less often, and so is one that nobody is looking at.
    const pause = Math.max(shortestPause * (document.hidden ? 10 : 1), 5 * (Date.now() - started));
    refreshIn(Math.min(pause, patience));
  }

  function refreshIn(pause) {
    clearTimeout(timer);
    timer = setTimeout(refresh, pause);
  }

  addEventListener("DOMContentLoaded", () => refreshIn(shortestPause));
  addEventListener("visibilitychange", () => document.hidden || refreshIn(0));
})();
