// Keeps notes in memory, and in a file that it replaces. Each note also has a file in uploads/.
const fs = require("node:fs");
const http = require("node:http");

const notes = fs.existsSync("notes.json") ? JSON.parse(fs.readFileSync("notes.json")) : [];
if (!fs.existsSync("uploads")) fs.mkdirSync("uploads");

function add(note) {
  notes.push(note);
  fs.writeFileSync("upload.tmp", note);
  fs.renameSync("upload.tmp", `uploads/${note}`);
  fs.writeFileSync("notes.tmp", JSON.stringify(notes));
  fs.renameSync("notes.tmp", "notes.json");
}

if (process.env.BWAA_SHADOW) add("shadow");
http
  .createServer((request, response) => {
    if (request.method === "POST") {
      add(request.url.slice(1));
      return response.end("kept");
    }
    const uploads = fs.readdirSync("uploads").length;
    response.end(uploads === notes.length ? notes.join(" ") : `${notes} with ${uploads} uploads`);
  })
  .listen(process.env.PORT, "127.0.0.1");
