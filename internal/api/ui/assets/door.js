// The front door: what each release has been asked, and how it has answered.

import { badge, commit, h, section, show, table } from "./dom.js";

const count = (n) => n.toLocaleString("en");

function releaseRow(r) {
  const now = r.serving ? badge("up", "serving") : r.open > 0 && badge("running", `draining ${r.open}`);
  const errors = r.errors > 0 ? badge("failed", count(r.errors)) : "0";
  return [commit(r.head), count(r.requests), errors, r.median, r.p99, now];
}

export function drawDoor({ door }) {
  if (!door) return show("door");
  const facts = `${door.listen} has ${count(door.connections)} connections. ${count(door.waiting)} requests wait, and ${count(door.refused)} were refused.`;
  const releases = table(["Release", "Requests", "Errors", "Median", "99th percentile", ""], door.releases.toReversed().map(releaseRow));
  show("door", section("Front door", 0, door.releases.length > 0 && releases, h("p.empty", facts)));
}
