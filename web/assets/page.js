// What the served pages and the report share: the theme switch, copy buttons and the vote grid's controls.
"use strict";
(() => {
  const root = document.documentElement;
  const themeKey = "inquest-theme";

  // Storage may be refused, as it is for some files opened from disk. The theme then lasts for one page.
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  const saved = withStorage((storage) => storage.getItem(themeKey));
  if (saved) root.dataset.theme = saved;

  function switchTheme() {
    const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    root.dataset.theme = dark ? "light" : "dark";
    withStorage((storage) => storage.setItem(themeKey, root.dataset.theme));
  }

  // Only secure pages have the clipboard. Elsewhere the text is left selected.
  async function copy(button) {
    const source = button.parentElement.querySelector("pre");
    getSelection().selectAllChildren(source);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  }

  // A caption on each of 18,000 cells would be most of the page, so one is made when the pointer arrives.
  function caption(cell) {
    const view = cell.closest(".view");
    const step = view.querySelector(".grid .steps").cells[cell.cellIndex - 1];
    const values = [...cell.querySelectorAll("i")].map((mark) => mark.textContent || "nil");
    const what = values.length ? values.join(" and ") : cell.classList.contains("absent") ? "absent" : "not observed";
    cell.title = `${cell.parentElement.cells[0].querySelector("a").textContent}, ${step.title}: ${what}`;
  }

  function goToRound(button) {
    const frame = button.closest(".card").querySelector(".grid-frame");
    const middleOf = (element) => ((box) => box.left + box.width / 2)(element.getBoundingClientRect());
    const names = frame.querySelector("th").offsetWidth;
    frame.scrollLeft += middleOf(frame.querySelector(`[data-round="${button.dataset.go}"]`)) - middleOf(frame) - names / 2;
  }

  // A wide grid opens at its gravest vote.
  function goToLandmark() {
    const first = document.querySelector("body:not(.report) [data-go], .view:target [data-go]");
    if (first?.querySelector(".badge:not(.is-ok)")) goToRound(first);
  }

  function filterRows(input) {
    const wanted = input.value.trim().toLowerCase();
    for (const row of input.closest(".view").querySelectorAll("tr[data-find]")) {
      row.hidden = !row.dataset.find.toLowerCase().includes(wanted);
    }
  }

  addEventListener("click", ({ target }) => {
    if (target.closest("[data-theme-switch]")) switchTheme();
    if (target.closest("[data-copy]")) copy(target);
    if (target.closest("[data-go]")) goToRound(target.closest("[data-go]"));
  });
  addEventListener("load", goToLandmark);
  addEventListener("hashchange", goToLandmark);
  addEventListener("pointerover", ({ target }) => {
    const cell = target.closest?.(".grid tbody td");
    if (cell) caption(cell);
  });
  addEventListener("input", ({ target }) => {
    if (target.matches("[data-filter]")) filterRows(target);
  });
  addEventListener("keydown", (event) => {
    const search = document.querySelector(".search input");
    if (event.key !== "/" || !search || event.target.matches("input")) return;
    event.preventDefault();
    search.select();
    search.focus();
  });
})();
