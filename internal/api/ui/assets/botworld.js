import { avatar, roleOf } from "./bots.js";
import { badge, commit, empty, h, live, section, show } from "./dom.js";

const refresh = live(["world"], ({ pulls, nodes, channels }) => {
  show("pulls", section("Pull requests", pulls.length, pulls.length ? h("ul.rows", pulls.toReversed().map(pullRow)) : empty("None yet.")));
  show("nodes", section("Nodes", nodes.length, h("ul.rows", nodes.map(nodeRow))));
  show("channels", section("Channels", 0, channels.length ? channels.map(channel) : empty("The clerk has opened none yet.")));
});

function button(text, path, kind = "") {
  const click = async () => {
    const reply = await fetch(path, { method: "POST" });
    show("refusal", !reply.ok && h("p.notice.bad", await reply.text()));
    refresh();
  };
  return h(`button.${kind}`, { click, "data-action": path }, text);
}

function pullRow(pull) {
  const open = pull.state === "open";
  return h(
    "li",
    open ? badge(pull.status || "open") : badge(pull.state),
    h("b", `PR ${pull.number}`),
    h(".names", h("span.title", pull.title), h("small", commit(pull.head), ` by ${pull.author}`, pull.description && ` · ${pull.description}`)),
    open && h(".buttons", button("Merge", `merge/${pull.number}`), button("Close", `close/${pull.number}`)),
  );
}

function nodeRow(node) {
  return h(
    "li",
    avatar(node.addr),
    h(".names", h("a", { href: `http://${node.addr}/` }, node.addr), h("small", node.role ? [`${roleOf(node)} on `, commit(node.head)] : node.running ? "starting" : "killed")),
    node.running ? button("Kill", `kill/${node.index}`, "danger") : button("Start", `start/${node.index}`),
  );
}

function channel({ name, posts, lines }, i) {
  return h(
    "details.trial",
    { id: `channel-${name}`, open: i === 0 && "" },
    h("summary", h("b.title", name), h("small", posts === 1 ? "1 post" : `${posts} posts`)),
    h("ul.rows.dense.posts", lines.toReversed().map((line) => h("li", h("small", line.addr), h("span", line.text)))),
  );
}

show("actions", button("Open a good PR", "open/good", "primary"), button("Open a broken PR", "open/broken"));
