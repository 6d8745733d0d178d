// The queue, and each trial with its timeline, its services and the bots' decisions on it.

import { nameOf, who } from "./bots.js";
import { badge, clock, commit, empty, h, section, show, table } from "./dom.js";

const SHOWN_TRIALS = 25;
const PENDING = ["queued", "waiting", "skipped"];

// Code that was built but could not be run is skipped too, and that is its verdict.
const isPending = (trial) => PENDING.includes(trial.state) && !trial.unrun;

export const titleOf = (trial, { pulls }) => h("span.title", pulls.find((pull) => pull.pr === trial.pr)?.title ?? "");

function span(from, to) {
  const seconds = (new Date(to) - new Date(from)) / 1000;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}

export function timeline(trial) {
  const steps = [["queued", trial.created], ["dispatched", trial.started], ["test merge", trial.merged], [trial.state, trial.finished]].filter(([, at]) => at);
  return h("ol.timeline", steps.map(([name, at], i) => h("li", h("b", name), h("small", i === 0 ? clock(at) : `+${span(steps[i - 1][1], at)}`))));
}

export function vitals({ before, after }) {
  if (!after) return null;
  const row = (name, cell) => [name, before ? cell(before) : "", cell(after)];
  const reading = (r) => r && [badge(r.grade), r.grade !== "down" && h("small", r.latency)];
  const running = (text) => (v) => (v.memory ? text(v) : h("small", "not running"));
  return table(["Service", "Before", "After"], [
    ...Object.keys(after.services).map((name) => row(name, (v) => reading(v.services[name]))),
    row("Memory", running((v) => `${(v.memory / 2 ** 20).toFixed(1)} MiB`)),
    row("CPU", running((v) => `${(100 * v.cpu).toFixed(1)} %`)),
  ]);
}

export function findings(trial) {
  if (!trial.findings?.length) return null;
  const tone = (f) => (f.kind === "crash" || f.kind === "errors" ? "bad" : "fair");
  return h(
    "ul.findings",
    trial.findings.map((f) => h("li", h(`span.badge.${tone(f)}`, f.kind), h("span", f.route && [h("code", f.route), ": "], f.summary))),
    trial.lasted ? h("li.soft", `The bot broke after ${trial.lasted}: ${trial.reason}`) : trial.accepted_by && h("li.soft", `Accepted by ${trial.accepted_by}.`),
  );
}

function decisions(trial, cache) {
  // A bot may have decided twice: on the trial's HEAD, and later on its merge.
  const latest = new Map(cache.decisions.filter((d) => d.trial === trial.id).map((d) => [d.addr, d]));
  const rows = [...latest.values()].map((d) => [who(d.addr), d.willing ? badge("willing", "upgrades") : badge("stays"), d.reason]);
  return rows.length > 0 && h(".decisions", table(["Bot", "Decision", "Reason"], rows));
}

function trialRow(trial, i, cache) {
  const reason = !trial.findings?.length && h("span.reason", trial.reason);
  const page = h("a.link", { href: `trials/${encodeURIComponent(trial.id)}` }, "Full report");
  return h(
    "details.trial",
    { id: `trial-${trial.id}`, open: i === 0 && "" },
    h("summary", badge(trial.state), h("b", nameOf(trial)), titleOf(trial, cache), h("small", commit(trial.pr_head), trial.from && [" onto ", commit(trial.from)])),
    h(".detail", h("p", trial.tester && who(trial.tester), trial.reason && reason, page), findings(trial), timeline(trial), vitals(trial), decisions(trial, cache)),
  );
}

export function drawTrials(cache) {
  const place = (trial) => (cache.queue.includes(trial.id) ? cache.queue.indexOf(trial.id) : cache.queue.length + trial.pr);
  const pending = cache.trials.filter(isPending).sort((a, b) => place(a) - place(b));
  const rows = pending.slice(0, SHOWN_TRIALS).map((trial) => h("li", badge(trial.state), h("b", nameOf(trial)), titleOf(trial, cache), h("small", trial.reason || commit(trial.pr_head))));
  show("queue", section("Queue", pending.length, rows.length ? h("ul.rows", rows) : empty("No pull request is waiting.")));

  const begun = cache.trials.filter((trial) => !isPending(trial));
  const newest = begun.toSorted((a, b) => new Date(b.started ?? b.created) - new Date(a.started ?? a.created)).slice(0, SHOWN_TRIALS);
  show("trials", section("Trials", begun.length, newest.length ? newest.map((trial, i) => trialRow(trial, i, cache)) : empty("No trial has run yet.")));
}
