// A service that keeps notes, written as a user would: it does nothing special for a signal.
const fs = require("node:fs");
const http = require("node:http");

const notes = `${process.env.BWAA_STATE_DIR}/notes`;
const hello = `${process.env.BWAA_HEAD} ${process.env.FLAVOUR}`;

http
  .createServer((request, response) => {
    if (request.method === "POST") {
      const body = [];
      request.on("data", (chunk) => body.push(chunk));
      request.on("end", () => fs.appendFile(notes, `${Buffer.concat(body)}\n`, () => response.end("kept")));
    } else if (request.url === "/notes") {
      fs.createReadStream(notes).pipe(response);
    } else if (request.url === "/events") {
      response.writeHead(200, { "content-type": "text/event-stream" });
      const tick = setInterval(() => response.write(`data: ${hello}\n`), 20);
      response.on("close", () => clearInterval(tick));
    } else {
      setTimeout(() => response.end(hello), request.url === "/slow" ? 100 : 0);
    }
  })
  .listen(process.env.PORT, process.env.HOST);
