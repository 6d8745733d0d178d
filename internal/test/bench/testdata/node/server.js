// A small shop's JSON API.
const http = require('node:http');
const { randomUUID } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');

const items = Array.from({ length: 50 }, (_, i) => ({ id: i + 1, name: `Item ${i + 1}`, price: 100 + 7 * i }));

// query stands for a round trip to a database.
async function query(read) {
  await sleep(5);
  return read();
}

async function health() {
  return [200, { ok: true, uptime: process.uptime() }];
}

async function listItems(req, url) {
  const page = Number(url.searchParams.get('page') ?? 1);
  const rows = await query(() => items.slice(10 * (page - 1), 10 * page));
  return [200, { items: rows, page, total: items.length }];
}

async function getItem(req, url, id) {
  const item = await query(() => items.find((it) => it.id === Number(id)));
  if (!item) return [404, { error: 'no such item' }];
  return [200, { id: item.id, name: item.name, price: item.price }];
}

// The recommender is somebody else's service, and not a reliable one.
async function recommend() {
  await sleep(2 + 6 * Math.random());
  if (Math.random() < 0.05) throw new Error(`the recommender timed out on call ${randomUUID()}`);
  return [200, { items: items.filter(() => Math.random() < 0.05) }];
}

async function report() {
  const value = await query(() => items.reduce((sum, it) => sum + it.price, 0));
  return [200, { count: items.length, value }];
}

async function order(req) {
  const chunks = [];
  for await (const chunk of req) chunks.push(chunk);
  const body = JSON.parse(Buffer.concat(chunks));
  const item = await query(() => items.find((it) => it.id === body.item));
  if (!item) return [422, { error: 'no such item' }];
  return [201, { order: randomUUID(), total: item.price * body.quantity }];
}

const routes = [
  ['GET', /^\/healthz$/, health],
  ['GET', /^\/items$/, listItems],
  ['GET', /^\/items\/(\d+)$/, getItem],
  ['GET', /^\/recommendations$/, recommend],
  ['GET', /^\/reports\/stock$/, report],
  ['POST', /^\/orders$/, order],
];

async function dispatch(req, url) {
  for (const [method, pattern, handler] of routes) {
    const match = method === req.method && pattern.exec(url.pathname);
    if (match) return handler(req, url, ...match.slice(1));
  }
  return [404, { error: 'not found' }];
}

const server = http.createServer(async (req, res) => {
  const requestId = randomUUID();
  const [status, body] = await dispatch(req, new URL(req.url, 'http://localhost')).catch((err) => {
    console.error(err);
    return [500, { error: 'internal error' }];
  });
  res.writeHead(status, { 'Content-Type': 'application/json' });
  res.end(JSON.stringify({ ...body, requestId, at: new Date().toISOString() }));
  console.log(`${new Date().toISOString()} ${req.method} ${req.url} ${status}`);
});

server.listen(process.env.PORT, process.env.HOST, () => {
  console.log(`listening on port ${process.env.PORT}`);
});
