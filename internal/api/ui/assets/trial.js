// One trial: its verdict, and the evidence for it.

import { nameOf, who } from "./bots.js";
import { lineChart } from "./chart.js";
import { badge, commit, empty, h, live, section, show, table } from "./dom.js";
import { findings, timeline, titleOf, vitals } from "./trials.js";

const id = location.pathname.split("/").pop();
const SECTIONS = ["verdict", "routes", "notes", "checked", "latency", "memory", "course"];
const MILLISECONDS = { ns: 1e-6, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5 };

// millis reads a duration as Go prints it.
const millis = (text) => [...text.matchAll(/([\d.]+)([a-zµ]+)/g)].reduce((sum, [, n, unit]) => sum + n * MILLISECONDS[unit], 0);
const time = (ms) => (ms ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : "–");

function header(trial, cache) {
  const fact = (name, value) => h("", h("dt", name), h("dd", value));
  return [
    h(".names", h("h1", `Trial of ${nameOf(trial).replace("The", "the")}`), titleOf(trial, cache)),
    h("dl", fact("Verdict", badge(trial.state)), fact("Commit", commit(trial.pr_head)), trial.from && fact("Baseline", commit(trial.from)), trial.tester && fact("Tester", who(trial.tester)), fact("Attempt", trial.attempt)),
  ];
}

function verdict(trial) {
  if (trial.findings?.length) return section("Findings", trial.findings.length, h(".padded", findings(trial)));
  const otherwise = trial.finished ? "The trial found nothing wrong." : "The trial has no verdict yet.";
  return section("Verdict", 0, h("p.padded", trial.reason || otherwise));
}

function routes({ evidence, findings }) {
  if (!evidence?.routes?.length) return null;
  const rows = evidence.routes.map((r) => {
    const found = (kind) => findings.some((f) => f.route === r.route && f.kind === kind);
    const pair = (kind, cell) => [h("span.soft", cell(r.baseline), " → "), h(found(kind) ? "b.worse" : "span", cell(r.candidate))];
    return [h("code", r.route), r.candidate.requests, pair("errors", (a) => a.failed), pair("latency", (a) => time(millis(a.median))), pair("latency", (a) => time(millis(a.p95)))];
  });
  return section("Routes", 0, h(".padded", table(["Route", "Requests", "Failed", "Median", "95th percentile"], rows), h("small", "Each pair is the baseline → the candidate. The baseline is the code that the candidate would replace.")));
}

const notes = ({ evidence }) => evidence?.notes?.length > 0 && section("Notes", 0, h("ul.rows", evidence.notes.map((note) => h("li", note))));

function checked({ checked, evidence }) {
  if (!checked) return null;
  return section("What the verdict rests on", 0, h(".padded", h("p", checked.summary), checked.advice && h("p.soft", checked.advice), !evidence && h("small", "This node holds no measurements of this trial. Only the latest trials keep theirs.")));
}

// chart draws both sides of a series, whose points are evenly spaced from 0 to what lengthOf returns.
function chart(title, pair, lengthOf, axes) {
  const lines = ["baseline", "candidate"]
    .filter((name) => pair?.[name]?.length)
    .map((name) => ({ name, points: pair[name].map((y, i, all) => [(lengthOf(name) * i) / Math.max(1, all.length - 1), y]) }));
  return lines.length > 0 && section(title, 0, lineChart(title, lines, axes));
}

function parts(trial, cache) {
  const e = trial.evidence;
  return {
    header: header(trial, cache),
    verdict: verdict(trial),
    routes: routes(trial),
    notes: notes(trial),
    checked: checked(trial),
    latency: chart("Latency", e?.latency, () => 100, { x: "Percentile of the answers", y: "Time to answer (ms)", mayBeLog: true }),
    memory: chart("Memory", e?.memory, (name) => millis(e.watched[name]) / 1000, { x: "Time watched (s)", y: "Resident memory (MiB)" }),
    course: section("Timeline", 0, h(".detail.padded", timeline(trial), vitals(trial))),
  };
}

const unknown = () => ({
  header: h("h1", "No such trial"),
  verdict: section("Verdict", 0, empty(`This node has no record of trial ${id}. Old trials are dropped. The dashboard lists the latest.`)),
});

live(["../netcache"], (cache) => {
  const trial = cache.trials.find((t) => t.id === id);
  const page = trial ? parts(trial, cache) : unknown();
  document.title = trial ? `${nameOf(trial)}: ${trial.state} · bwaa` : "No such trial · bwaa";
  for (const name of ["header", ...SECTIONS]) show(name, page[name]);
});
