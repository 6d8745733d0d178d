import { avatar, roleOf } from "./bots.js";
import { badge, clock, commit, empty, h, live, section, show } from "./dom.js";
import { drawDoor } from "./door.js";
import { drawFleet } from "./fleet.js";
import { drawGraph, healthBadge } from "./graph.js";
import { drawTrials } from "./trials.js";

const SHOWN_BEHAVIORS = 12;

function drawHeader(init) {
  document.title = `${roleOf(init)} · ${init.addr} · bwaa`;
  const fact = (name, value) => h("", h("dt", name), h("dd", value));
  show(
    "header",
    h(".identity", avatar(init.addr), h("", h("h1", init.addr), h("small", [init.repo, init.user && `as ${init.user}`].filter(Boolean).join(" ")))),
    h("dl", fact("Role", roleOf(init)), fact("Commit", commit(init.head)), fact("Bot", healthBadge({ ...init.snapshot.bots.find((bot) => bot.addr === init.addr), healthy: init.healthy })), fact("Delay (sloth)", init.sloth), fact("Network", init.snapshot.bots.length === 1 ? "1 bot" : `${init.snapshot.bots.length} bots`)),
  );
}

function drawWarnings({ warnings }, { rollout }) {
  const halted = rollout.halted && !warnings.some((w) => w.code === "rollout");
  show(
    "warnings",
    rollout.paused && h("p.notice.busy", "Trials and upgrades are paused. To go on, run bwaa resume on the clerk."),
    halted && h("p.notice.fair", `Upgrades are halted: ${rollout.halted}. The clerk's dashboard says how to go on.`),
    warnings.map((w) => h("p.notice.fair", h("span", w.text), h("small", "since ", clock(w.since), w.help && [" · ", h("a.link", { href: w.help, rel: "noreferrer" }, "What to do")]))),
  );
}

function drawJournal({ behaviors, interactions }) {
  const list = (rows) => (rows.length ? h("ul.rows.dense", rows.toReversed()) : empty("None yet."));
  show("behaviors", section("Behaviors", 0, list(behaviors.slice(-SHOWN_BEHAVIORS).map((b) => h("li", h("span.title", b.name), h("small", clock(b.at)))))));
  show("interactions", section("Last interactions", 0, list(interactions.map((i) => h("li", h(i.ok ? "span.dot.good" : "span.dot.bad", { title: i.ok ? "ok" : "failed" }), h("span.title", i.what), h("small", i.peer), h("small", clock(i.at)))))));
}

live(["netinit", "netcache", "fleet"], (init, cache, fleet) => {
  drawHeader(init);
  drawWarnings(init, cache);
  drawGraph(init, cache);
  drawDoor(init);
  drawTrials(cache);
  drawFleet(fleet);
  drawJournal(init);
});
