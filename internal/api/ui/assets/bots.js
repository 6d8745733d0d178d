// How a bot and a trial are named, wherever they appear.

import { h } from "./dom.js";

const ROLES = { CLERK: "clerk", DISPATCH: "dispatcher", TEST: "tester", NEW: "new" };

export const roleOf = (bot) => ROLES[bot.role] + (bot.rank ? ` ${bot.rank}` : "");
export const nameOf = (trial) => (trial.pr === 0 ? "The tip" : `PR ${trial.pr}`);
export const avatar = (addr) => h("img.avatar", { src: new URL(`../avatar/${encodeURIComponent(addr)}`, import.meta.url), alt: "" });
export const who = (addr) => h("span.who", avatar(addr), addr);
