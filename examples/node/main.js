// A bot that hands out quotes, and counts them in the state that bwaa keeps across releases.
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");

const quotes = ["Try it on one host first.", "Keep the old release built.", "Slow is smooth."];
const counter = path.join(process.env.BWAA_STATE_DIR ?? ".", "served");

function nextQuote() {
  const served = fs.existsSync(counter) ? Number(fs.readFileSync(counter, "utf8")) : 0;
  fs.writeFileSync(counter, String(served + 1));
  return quotes[served % quotes.length];
}

const routes = new Map([
  ["/healthz", () => "ok"],
  ["/quote", nextQuote],
]);

http
  .createServer((request, response) => {
    const route = routes.get(request.url.split("?")[0]);
    response.writeHead(route ? 200 : 404, { "content-type": "text/plain" }).end(`${route?.() ?? "not found"}\n`);
  })
  .listen(process.env.PORT ?? 8080, "127.0.0.1", () => console.log(`serving quotes from ${process.env.BWAA_HEAD}`));
