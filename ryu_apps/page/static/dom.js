// Lists, labels and buttons. Text reaches the page only as text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

export const translate = ({ x, y }) => `translate(${x},${y})`;

/** Leaves equal text alone, so that selections survive and screen readers stay quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const drawnAs = new WeakMap();

/** Those of a selection whose `looks`, a list, differ from the last time. The rest cost nothing. */
export function onlyChanged(selection, looks) {
  return selection.filter(function (datum) {
    const [before, now] = [drawnAs.get(this), looks(datum)];
    drawnAs.set(this, now);
    return !before || now.some((part, place) => part !== before[place]);
  });
}

/** Keeps an SVG layer in step with labels of {text, x, y, style}. */
export function showLabels(layer, labels) {
  const texts = layer.selectAll("text").data(labels).join("text");
  onlyChanged(texts, Object.values)
    .attr("class", (label) => label.style)
    .attr("transform", translate)
    .text((label) => label.text);
}

/**
 * Keeps `list` in step with rows of {key, title, tag, tone, text, chosen, choose}.
 * A row's element lives as long as its key, and keeps the focus when the order changes.
 */
export function showRows(list, rows) {
  const focused = document.activeElement;
  const buttons = d3
    .select(list)
    .selectAll("li")
    .data(rows, (row) => row.key)
    .join((enter) => {
      const item = enter.append("li");
      const button = item.append("button");
      for (const part of ["title", "tag", "text"]) button.append("span").attr("class", part);
      return item;
    })
    .select("button");
  onlyChanged(buttons, (row) => [row.title, row.tag, row.tone, row.text, row.chosen])
    .attr("aria-pressed", (row) => Boolean(row.chosen))
    .attr("data-tone", (row) => row.tone)
    .on("click", (_, row) => row.choose())
    .each(function (row) {
      for (const span of this.children) setText(span, row[span.className] ?? "");
    });
  if (focused !== document.activeElement && list.contains(focused)) focused.focus();
}

/** A row of buttons, {key, label}, of which the one with the key `current` is pressed. */
export function showChoices(group, choices, current, choose) {
  d3.select(group)
    .selectAll("button")
    .data(choices, (choice) => choice.key)
    .join("button")
    .attr("aria-pressed", (choice) => choice.key === current)
    .on("click", (_, choice) => choose(choice.key))
    .each(function (choice) {
      setText(this, choice.label);
    });
}
