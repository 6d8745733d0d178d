// The IRC fleet: who logs how many channels, and why any is not logged.

import { who } from "./bots.js";
import { badge, h, section, show, table } from "./dom.js";

const SHOWN_CHANNELS = 30;

// Channels that lack a logger for the same reason share a row.
function missingRows(missing) {
  const byReason = new Map();
  for (const m of missing) byReason.set(m.reason, byReason.get(m.reason) ?? []).get(m.reason).push(m.channel);
  const names = (list) => list.slice(0, SHOWN_CHANNELS).join(" ") + (list.length > SHOWN_CHANNELS ? ` and ${list.length - SHOWN_CHANNELS} more` : "");
  return [...byReason].map(([reason, channels]) => [h("span.reason", names(channels)), reason]);
}

function networkRow({ name, channels, logged, connections, missing }) {
  const coverage = logged === channels ? "good" : logged > 0 ? "fair" : "bad";
  const rows = connections.map((c) => [who(c.node), c.nick, badge(c.state), c.channels.length, c.state === "connected" && c.lag]);
  return h(
    "details.trial",
    { id: `fleet-${name}`, open: logged < channels && "" },
    h("summary", h(`span.badge.${coverage}`, `${Math.floor((100 * logged) / channels)} %`), h("b", name), h("span.title", `${logged} of ${channels} channels are logged`)),
    h(".detail", rows.length > 0 && table(["Node", "Nick", "State", "Channels", "Lag"], rows), missing.length > 0 && table(["Not logged", "Why"], missingRows(missing))),
  );
}

export function drawFleet({ networks, spooling }) {
  const spool = spooling.length > 0 && h("p.empty", `PostgreSQL is out of reach of ${spooling.join(", ")}. The lines wait on disk.`);
  show("fleet", networks.length > 0 && section("IRC fleet", 0, networks.map(networkRow), spool));
}
