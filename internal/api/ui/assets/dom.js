// What the pages are built with. A string is always a text node, never markup.

const SVG_TAGS = new Set(["svg", "path", "circle", "text"]);

// h("a.link", {href}, ...children) makes an element. Children that are null or false are left out.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const el = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag || "div");
  classes.filter(Boolean).forEach((name) => el.classList.add(name));
  for (const child of children.flat(Infinity)) {
    if (child?.constructor === Object) {
      for (const [name, value] of Object.entries(child)) {
        if (typeof value === "function") el.addEventListener(name, value);
        else if (value !== false && value != null) el.setAttribute(name, value);
      }
    } else if (child != null && child !== false && child !== "") {
      el.append(child);
    }
  }
  return el;
}

const folded = new Map(); // whether the reader has left each fold open

// show fills an element, unless that would change nothing: a redraw loses the reader's selection.
// What the reader has folded or unfolded stays so.
export function show(id, ...children) {
  const el = document.getElementById(id);
  const next = h("", children);
  if (el.drawn === next.innerHTML) return false;
  el.drawn = next.innerHTML;
  for (const fold of next.querySelectorAll("details[id]")) {
    fold.open = folded.get(fold.id) ?? fold.open;
    fold.firstChild.addEventListener("click", () => folded.set(fold.id, !fold.open));
  }
  el.replaceChildren(...next.childNodes);
  return true;
}

// live keeps calling draw with the JSON of the paths, while the page is visible.
export function live(paths, draw) {
  let timer;
  const read = async (path) => {
    const reply = await fetch(path, { signal: AbortSignal.timeout(5000) });
    if (!reply.ok) throw new Error(reply.statusText);
    return reply.json();
  };
  const refresh = async () => {
    const pages = await Promise.all(paths.map(read)).catch(() => null);
    clearTimeout(timer);
    timer = setTimeout(refresh, document.hidden ? 30000 : 1000);
    document.getElementById("offline").hidden = pages !== null;
    if (pages) draw(...pages);
  };
  document.addEventListener("visibilitychange", refresh);
  refresh();
  return refresh;
}

const TONES = {
  good: ["passed", "operational", "success", "up", "willing", "connected"],
  fair: ["degraded", "core", "inconclusive", "waiting", "error"],
  bad: ["failed", "conflict", "down", "failure", "killed", "sunk"],
  busy: ["running", "queued", "pending", "connecting"],
  done: ["merged"],
};

export const tone = (word) => Object.keys(TONES).find((name) => TONES[name].includes(word)) ?? "plain";
export const badge = (word, text = word) => h(`span.badge.${tone(word)}`, text);
export const commit = (head) => h("code", { title: head }, head.slice(0, 7));
export const clock = (at) => h("time", { datetime: at }, new Date(at).toLocaleTimeString([], { hourCycle: "h23" }));
export const empty = (text) => h("p.empty", text);
export const section = (title, count, ...body) => [h("h2", title, count > 0 && h("span.count", count)), h(".panel", body)];

export function table(headings, rows) {
  return h(".scroll", h("table", h("thead", h("tr", headings.map((text) => h("th", text)))), h("tbody", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell)))))));
}
