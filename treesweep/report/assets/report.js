"use strict";

function button(text, action) {
  const element = document.createElement("button");
  element.textContent = text;
  element.addEventListener("click", action);
  return element;
}

function offerToSave(figure) {
  figure.append(button("Save SVG", () => {
    const text = new XMLSerializer().serializeToString(figure.querySelector("svg"));
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
    link.download = figure.dataset.name + ".svg";
    link.click();
  }));
}

// Empty and NA cells go last in either direction.
function compareCells(first, second, direction) {
  const [firstAbsent, secondAbsent] = [first, second].map((text) => text === "" || text === "NA");
  if (firstAbsent || secondAbsent) return firstAbsent - secondAbsent;
  const [x, y] = [first, second].map((text) => parseFloat(text.replaceAll(",", "")));
  return direction * (Number.isNaN(x - y) ? first.localeCompare(second) : x - y);
}

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  const rows = [...table.tBodies[0].rows];
  headings.forEach((heading, column) => {
    heading.replaceChildren(button(heading.textContent, () => {
      const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      const text = (row) => row.cells[column].textContent;
      table.tBodies[0].append(...[...rows].sort((a, b) => compareCells(text(a), text(b), direction)));
    }));
  });
}

function showTreesOfRows(table) {
  const rows = [...table.tBodies[0].rows];
  const trees = document.querySelectorAll("template");
  const panel = document.getElementById("selected");
  const select = (place) => {
    rows.forEach((row) => row.removeAttribute("aria-current"));
    rows[place].setAttribute("aria-current", "true");
    panel.replaceChildren(trees[place].content.cloneNode(true));
    offerToSave(panel.querySelector("figure"));
  };
  rows.forEach((row, place) => {
    row.tabIndex = 0;
    row.addEventListener("click", () => select(place));
    row.addEventListener("focus", () => select(place));
  });
  select(Math.min(1, rows.length - 1));
}

document.querySelectorAll("figure").forEach(offerToSave);
document.querySelectorAll("table").forEach(makeSortable);
document.querySelectorAll("#trees").forEach(showTreesOfRows);
