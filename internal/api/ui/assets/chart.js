// A line chart in SVG. Lengths are percentages of the plot, so the text keeps its size on any screen.

import { h } from "./dom.js";

// linear returns an axis from 0 to a round number: its ticks, and where a value lies on it, from 0 to 1.
function linear(values) {
  const most = Math.max(0, ...values) || 1;
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => most / n <= 5) ?? most;
  const steps = Math.ceil(most / step);
  return { ticks: Array.from({ length: steps + 1 }, (_, i) => i * step), place: (v) => Math.max(0, v) / (steps * step) };
}

// logarithmic keeps one slow answer from flattening all the others. It returns null if there is no need.
function logarithmic(values) {
  const positive = values.filter((v) => v > 0);
  const [least, most] = [Math.min(...positive), Math.max(...positive)];
  if (!(most / least > 30)) return null;
  const [low, high] = [Math.floor(Math.log10(least)), Math.ceil(Math.log10(most))];
  return { ticks: Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)), place: (v) => (Math.log10(Math.max(v, 10 ** low)) - low) / (high - low) };
}

const label = (n) => n.toLocaleString("en", { maximumSignificantDigits: 3 });
const percent = (share) => (100 * share).toFixed(2);

// lineChart draws lines, each a name and its [x, y] points. Axes has the two captions.
export function lineChart(title, lines, axes) {
  const values = (i) => lines.flatMap((line) => line.points.map((point) => point[i]));
  const log = axes.mayBeLog && logarithmic(values(1));
  const [x, y] = [linear(values(0)), log || linear(values(1))];
  const [across, down] = [(v) => percent(x.place(v)), (v) => percent(1 - y.place(v))];
  // The last step, of no length, makes a dot of a lone point.
  const trace = ({ name, points }) => h(`path.${name}`, { d: `M${points.map(([a, b]) => `${across(a)} ${down(b)}`).join("L")}h0` });
  return h(
    "figure.chart",
    h("figcaption", h("small", axes.y, log && ", log scale"), h("ul.legend", lines.map(({ name }) => h(`li.${name}`, name)))),
    h(
      ".plot",
      h(
        "svg",
        { role: "img", "aria-label": `${title} of the ${lines.map((line) => line.name).join(" and the ")}` },
        y.ticks.map((v) => h("text", { x: -8, y: `${down(v)}%`, dy: 4, "text-anchor": "end" }, label(v))),
        x.ticks.map((v) => h("text", { x: `${across(v)}%`, y: "100%", dy: 18, "text-anchor": "middle" }, label(v))),
        h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, h("path.grid", { d: y.ticks.map((v) => `M0 ${down(v)}H100`).join("") }), lines.map(trace)),
      ),
    ),
    h("small.across", axes.x),
  );
}
