// A shop that notes who was asked what. A change breaks it by adding a file.
const fs = require("node:fs");
const http = require("node:http");

const { MARKS, BWAA_HEAD, BWAA_SHADOW, BWAA_STATE_DIR } = process.env;
const has = (file) => fs.existsSync(file);
const diary = `${MARKS}/${BWAA_SHADOW ? "shadow" : "live"}-${BWAA_HEAD}`;
fs.appendFileSync(`${BWAA_STATE_DIR}/starts`, BWAA_SHADOW ? "shadow\n" : "live\n");

http
  .createServer((request, response) => {
    const { url, method, headers } = request;
    fs.appendFileSync(diary, `${method} ${url} ${headers.cookie ?? ""}\n`);
    if (url === "/starts") return response.end(fs.readFileSync(`${BWAA_STATE_DIR}/starts`));
    if (url === "/") return response.end(BWAA_HEAD);
    const failsNow = has(`${MARKS}/fails`) && fs.readFileSync(`${MARKS}/fails`, "utf8") === BWAA_HEAD;
    const broken = has("broken") || failsNow || url === "/items/666";
    if (broken) console.error(`TypeError: no price for ${url.split("/").pop()} in ${url}`);
    response.writeHead(broken ? 500 : 200, { "content-type": "application/json" });
    response.end(JSON.stringify(has("priceless") ? { at: Date.now() } : { at: Date.now(), price: 3 }));
  })
  .listen(process.env.PORT, process.env.HOST);
