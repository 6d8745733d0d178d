// The classes as a graph: the base branch runs down, and each pull request's transition leads off it.

import { avatar, nameOf, roleOf } from "./bots.js";
import { badge, commit, empty, h, show, tone } from "./dom.js";

const SHOWN_BOTS = 8;
const SHOWN_VACANT = 4; // transitions of open pull requests whose HEAD has no bot

// vertices returns the HEADs on the base branch, oldest first, then any that are not on it. Each
// has its children: the HEADs that trials have made from it.
function vertices({ snapshot }, { trials, pulls, rollout }) {
  const all = new Map();
  const vertex = (head) => all.get(head) ?? all.set(head, { head, bots: [], children: [], behind: null }).get(head);
  const bots = new Map(snapshot.bots.map((bot) => [bot.addr, bot]));
  for (const c of snapshot.classes) Object.assign(vertex(c.head), { bots: c.bots.map((addr) => bots.get(addr)), behind: c.behind });
  if (rollout.tip) vertex(rollout.tip).behind = 0;

  let vacant = 0;
  for (const trial of trials.toReversed()) {
    if (!trial.to || trial.pr === 0 || all.get(trial.to)?.trial) continue;
    const open = pulls.some((pull) => pull.head === trial.pr_head) && all.has(trial.from);
    if (!all.has(trial.to) && trial.state !== "running" && !(open && vacant++ < SHOWN_VACANT)) continue;
    vertex(trial.from).children.unshift(Object.assign(vertex(trial.to), { trial }));
  }
  const age = (v) => v.behind ?? -1;
  return [...all.values()].filter((v) => !v.trial).sort((a, b) => age(b) - age(a));
}

export function healthBadge({ healthy, singleton }) {
  if (!healthy) return badge("down");
  return singleton === "standby" ? badge(singleton) : badge("up", singleton);
}

function botRow(bot, self) {
  return h(
    bot.addr === self ? "li.bot.self" : "li.bot",
    avatar(bot.addr),
    h(".names", h("a", { href: `http://${bot.addr}/` }, bot.addr), h("small", `${roleOf(bot)}${bot.singleton === "active" ? " · runs the bot" : ""} · ${bot.user} · sloth ${bot.sloth}`)),
    bot.job ? badge("running", bot.job) : healthBadge(bot),
  );
}

function card(v, self, { rollout, pulls }) {
  const title = v.trial && pulls.find((pull) => pull.pr === v.trial.pr)?.title;
  const rows = v.bots.map((bot) => botRow(bot, self));
  return h(
    v.bots.length ? ".vertex" : ".vertex.vacant",
    { "data-head": v.head },
    h(
      ".heading",
      commit(v.head),
      v.head === rollout.tip && badge("tip", `tip of ${rollout.branch}`),
      v.head === rollout.home && badge("running", "home class"),
      v.trial ? badge(v.trial.state) : v.behind === null && badge("unplaced", "off the base branch"),
      title && h("span.title", { title }, title),
    ),
    rows.length > 0 && h("ul", rows.slice(0, SHOWN_BOTS)),
    rows.length > SHOWN_BOTS && h("details", { id: `more-${v.head}` }, h("summary", `${rows.length - SHOWN_BOTS} more`), h("ul", rows.slice(SHOWN_BOTS))),
  );
}

let edges = [];

export function drawGraph(init, cache) {
  const roots = vertices(init, cache);
  edges = [];
  const tree = (v) => {
    for (const child of v.children) edges.push({ from: v.head, to: child.head, label: nameOf(child.trial), tone: tone(child.trial.state) });
    return h(".tree", card(v, init.addr, cache), v.children.length > 0 && h(".branches", v.children.map(tree)));
  };
  roots.forEach((v, i) => {
    const gap = i > 0 && v.behind !== null && roots[i - 1].behind - v.behind;
    if (gap) edges.push({ from: roots[i - 1].head, to: v.head, label: gap === 1 ? "1 commit" : `${gap} commits`, tone: "plain", trunk: true });
  });
  show("graph", roots.length ? h(".forest", roots.map(tree), h("svg.edges", { "aria-hidden": "true" }), h(".labels")) : empty("This node has not joined a network yet. If that lasts, run bwaa check on its host."));
  drawEdges();
}

// route returns an edge's path, and where its label and its end go. On a narrow screen a branch
// lies below its parent instead of beside it.
function route(a, b, trunk) {
  const y = (box) => box.top + 22;
  if (trunk) return { d: `M${a.left + 12} ${a.bottom}V${b.top}`, label: [a.left + 62, b.top - 22], end: [a.left + 12, b.top] };
  if (b.left < a.right) {
    const x = a.left + 26;
    return { d: `M${x} ${a.bottom}V${y(b) - 10}q0 10 10 10H${b.left}`, label: [b.left + 30, b.top - 13], end: [b.left, y(b)] };
  }
  const bend = a.right + 24;
  const turn = Math.min(12, (y(b) - y(a)) / 2);
  const d = `M${a.right} ${y(a)}H${bend - turn}q${turn} 0 ${turn} ${turn}V${y(b) - turn}q0 ${turn} ${turn} ${turn}H${b.left}`;
  return { d, label: [(bend + b.left) / 2 + 2, y(b)], end: [b.left, y(b)] };
}

function drawEdges() {
  const forest = document.querySelector(".forest");
  if (!forest) return;
  const origin = forest.getBoundingClientRect();
  const box = (head) => {
    const r = forest.querySelector(`[data-head="${CSS.escape(head)}"]`).getBoundingClientRect();
    return new DOMRect(r.x - origin.x, r.y - origin.y, r.width, r.height);
  };
  const routes = edges.map((edge) => ({ ...edge, text: edge.label, ...route(box(edge.from), box(edge.to), edge.trunk) }));
  forest.querySelector(".edges").replaceChildren(...routes.flatMap((r) => [h("path", { d: r.d }), h(`circle.${r.tone}`, { cx: r.end[0], cy: r.end[1], r: 4 })]));
  forest.querySelector(".labels").replaceChildren(
    ...routes.map((r) => {
      const label = h(`span.badge.${r.tone}`, r.text);
      [label.style.left, label.style.top] = r.label.map((n) => `${n}px`);
      return label;
    }),
  );
}

new ResizeObserver(drawEdges).observe(document.getElementById("graph"));
