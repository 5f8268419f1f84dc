// Sends files to the API and says what they changed.
(() => {
  const tokenKey = "inquest-token";

  const element = (tag, className, ...children) => {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...children);
    return made;
  };
  const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

  function changeLine({ chain, finding, was }) {
    const who = finding.validators.length === 1 ? finding.validators[0] : { name: "A group" };
    const link = element("a", "", `${who.name || who.address.slice(0, 8)} at height ${finding.height}`);
    link.href = `/chains/${chain}/findings/${finding.id}`;
    return element("li", "", element("bdi", "", link), was ? `: was ${was}, now ${finding.verdict}` : `: ${finding.verdict}`);
  }

  function outcome({ votes, changed, skipped }) {
    const doubts = [votes.rejected && `${votes.rejected} rejected`, votes.unverifiable && `${votes.unverifiable} without a key`];
    const taken = [`${count(votes.verified, "vote")} verified`, ...doubts.filter(Boolean)].join(", ");
    const effect = changed.length ? `${count(changed.length, "finding")} changed:` : "No finding changed.";
    const skips = skipped.map(({ path, reason }) => element("li", "soft", `Skipped ${path}: ${reason}`));
    return [element("p", "", `${taken}. ${effect}`), element("ul", "bullets", ...changed.map(changeLine), ...skips)];
  }

  async function send(form) {
    const [button, result] = [form.querySelector("button"), form.querySelector("output")];
    const say = (tone, ...lines) => result.replaceChildren(element("div", `note is-${tone}`, element("div", "stack tight", ...lines)));
    const body = new FormData();
    for (const file of form.elements.files.files) body.append("files", file);
    const token = form.elements.token.value.trim();
    button.disabled = true;
    say("plain", "Sending and checking signatures…");
    try {
      const reply = await fetch(form.getAttribute("action"), { method: "POST", body, headers: { Authorization: `Bearer ${token}` } });
      const answer = await reply.json();
      if (!reply.ok) return say("bad", `Not taken in: ${answer.error.message}`);
      sessionStorage.setItem(tokenKey, token);
      form.elements.files.value = "";
      say("ok", ...outcome(answer));
    } catch {
      say("bad", "The upload did not get through. Check the token and that Inquest is running, then send it again.");
    } finally {
      button.disabled = false;
    }
  }

  addEventListener("submit", (event) => {
    if (!event.target.matches("form.upload")) return;
    event.preventDefault();
    send(event.target);
  });
  addEventListener("change", ({ target }) => {
    const token = target.closest("form.upload")?.elements.token;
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
})();
