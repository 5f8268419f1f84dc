// Saves a new reorg proposal, and shows the decision on signed ones.
(() => {
  const { element, note, count, handle } = forms;

  const outside = (text) => element("bdi", "", text.replace(/\p{Bidi_Control}/gu, "\ufffd"));
  const hash = (hex) => Object.assign(element("span", "mono", hex.slice(0, 12)), { title: hex });
  const fact = (term, ...value) => [element("dt", "", term), element("dd", "", ...value)];
  const joined = (nodes) => nodes.flatMap((node, i) => (i ? [", ", node] : [node]));

  // The fork's table of signers has the links and the names. Other validators go by their addresses.
  const who = (address) => document.querySelector(`td a[title="${address}"]`)?.cloneNode(true) ?? hash(address);
  const people = (addresses) => joined(addresses.map(who));

  // A signer or a client must not overlook an exception, so each is a line of its own.
  function terms(p) {
    const size = ({ validators, power }) => `${count(validators.length, "validator")} with ${((100 * power) / p.total_power).toFixed(1)}% of the power`;
    const unlessNobody = (term, addresses) => (addresses.length ? fact(term, ...people(addresses)) : []);
    const assumed = p.proofs.flatMap(({ validator, trusted_blocks }) =>
      trusted_blocks.flatMap((b) => fact("Assumes", "for the proof against ", who(validator), ", that ", hash(b.hash), ` is the chain's own block ${b.height}`)));
    return element("dl", "facts",
      ...fact("Proposal", hash(p.id)),
      ...fact("Keeps", hash(p.block), ` at height ${p.height} of `, outside(p.chain_id)),
      ...fact("Abandons", ...joined(p.abandoned_blocks.map(hash))),
      ...fact("New chain", outside(p.new_chain_id)),
      ...fact("Proven", size(p.proven)),
      ...assumed,
      ...fact("Carry on", size(p.carry_on)),
      ...unlessNobody("Kept, proven", p.proven_carry_on.validators),
      ...unlessNobody("Out, not proven", p.dropped_without_proof.validators),
      ...fact("Signed by", size(p.signers)),
      ...unlessNobody("Proven signers", p.proven_signers.validators),
      ...unlessNobody("Bad signatures", p.rejected_signatures));
  }

  // Red is kept for forks and proven offences, so a refusal is amber.
  function decision(p, height) {
    const elsewhere = p.height !== undefined && p.height !== height;
    const verdict = element("p", "", element("b", "", p.accepted ? "Accepted" : "Not accepted"), ": ", outside(p.detail), ".");
    const files = element("p", "soft small", ...joined(p.files.map(outside)));
    const warning = elsewhere ? [element("p", "toned", `It is about a fork at height ${p.height}, not this one.`)] : [];
    return note(p.accepted && !elsewhere ? "ok" : "warn", verdict, ...warning, files, ...(p.signers ? [terms(p)] : []));
  }

  const signedTwice = ({ validator, height, proposals }) =>
    note("warn", element("p", "", element("b", "", "Signed twice"), ": ", who(validator), " signed ", ...joined(proposals.map(hash)), ` for the fork at height ${height}.`));

  handle("form.check-reorg", "Not checked", async (reply, form) => {
    const { proposals, double_signers } = await reply.json();
    return [element("div", "stack tight", ...double_signers.map(signedTwice), ...proposals.map((p) => decision(p, Number(form.dataset.height))))];
  });

  handle("form.new-reorg", "No proposal", async (reply) => {
    const name = /filename="?([^";]+)/.exec(reply.headers.get("Content-Disposition"))[1];
    const link = Object.assign(element("a", "", name), { href: URL.createObjectURL(await reply.blob()), download: name });
    link.click();
    return [note("ok", element("p", "", "Saved ", link, ". Send it to the validators."))];
  });
})();
