// Says what uploaded files changed.
(() => {
  const { element, note, count, handle } = forms;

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

  handle("form.upload", "Not taken in", async (reply, form) => {
    const answer = await reply.json();
    form.elements.files.value = "";
    return [note("ok", ...outcome(answer))];
  });
})();
