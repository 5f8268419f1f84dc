// What the forms share. Each sends itself to the API, and shows the reply as text in its <output>.
"use strict";
const forms = (() => {
  const tokenKey = "inquest-token";

  const element = (tag, className, ...children) => {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...children);
    return made;
  };
  const note = (tone, ...lines) => element("div", `note is-${tone}`, element("div", "stack tight", ...lines));
  const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

  // Files go in the body and the token in a header. Every other field is a parameter.
  function request(form) {
    const [query, body, headers] = [new URLSearchParams(), new FormData(), {}];
    for (const [name, value] of new FormData(form)) {
      if (name === "files") body.append(name, value);
      else if (name === "token") headers.Authorization = `Bearer ${value.trim()}`;
      else query.append(name, value);
    }
    return fetch(`${form.getAttribute("action")}?${query}`, form.elements.files ? { method: "POST", body, headers } : {});
  }

  async function send(form, refusal, show) {
    const [button, result] = [form.querySelector("button"), form.querySelector("output")];
    button.disabled = true;
    result.replaceChildren(note("plain", "Checking signatures…"));
    try {
      const reply = await request(form);
      if (!reply.ok) return result.replaceChildren(note("bad", `${refusal}: ${(await reply.json()).error.message}`));
      if (form.elements.token) sessionStorage.setItem(tokenKey, form.elements.token.value.trim());
      result.replaceChildren(...(await show(reply, form)));
    } catch {
      result.replaceChildren(note("bad", "That did not get through. Check any token and that Inquest is running, then try again."));
    } finally {
      button.disabled = false;
    }
  }

  // show turns a reply into elements. refusal goes before the API's reason if there is none to show.
  function handle(selector, refusal, show) {
    addEventListener("submit", (event) => {
      if (!event.target.matches(selector)) return;
      event.preventDefault();
      send(event.target, refusal, show);
    });
  }

  addEventListener("change", ({ target }) => {
    const token = target.closest("form")?.elements.token;
    if (token && !token.value) token.value = sessionStorage.getItem(tokenKey) ?? "";
  });
  for (const kind of ["dragover", "dragleave", "drop"]) {
    addEventListener(kind, (event) => {
      const zone = event.target.closest?.(".drop");
      if (!zone) return;
      event.preventDefault();
      zone.classList.toggle("over", kind === "dragover");
      if (kind !== "drop") return;
      const input = zone.querySelector("input");
      input.files = event.dataTransfer.files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    });
  }
  return { element, note, count, handle };
})();
