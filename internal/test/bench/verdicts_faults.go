package main

import "github.com/bwaa-net/bwaa/netcache"

// misspeltField breaks a route for every request.
var misspeltField = replace("name: item.name,", "name: item.title.trim(),")

// faults are contributors' mistakes, each of at least twice the default tolerance. Those that strike
// by chance stand for a race or an unreliable dependency.
var faults = []change{
	fault(nodeDoor, "errors-always", netcache.FindingErrors, misspeltField),
	fault(nodeDoor, "errors-30-percent", netcache.FindingErrors,
		after(nodeItem, "  if (Math.random() < 0.3) return [503, { error: 'no free connection' }];\n")),
	fault(pythonDoor, "errors-5-percent", netcache.FindingErrors,
		before(pythonItem, "    if random.random() < 0.05:\n        return 503, {'error': 'database is locked'}\n")),
	fault(nodeDoor, "errors-2-percent", netcache.FindingErrors,
		after(nodeList, "  if (Math.random() < 0.02) return [502, { error: 'stale replica' }];\n")),
	fault(pythonDoor, "errors-for-some-ids", netcache.FindingErrors,
		before(pythonItem, "    item = {**item, 'per_pack': item['price'] // (item['id'] % 3)}\n")),
	fault(nodeDoor, "flaky-route-gets-worse", netcache.FindingErrors,
		replace("if (Math.random() < 0.05) throw", "if (Math.random() < 0.25) throw")),
	fault(nodeDoor, "hung-route", netcache.FindingErrors,
		after(nodeList, "  await new Promise((resolve) => server.once('listening', resolve));\n")),
	fault(pythonDoor, "rare-route-fails", netcache.FindingErrors,
		replace("for item in ITEMS.values()))", "for item in ITEMS))")),
	fault(pythonDoor, "post-fails", netcache.FindingErrors, replace(`body["quantity"]`, `body["qty"]`)),
	fault(pythonDoor, "connection-dropped", netcache.FindingErrors,
		replace(`"total": len(ITEMS)}`, `"total": len(ITEMS), "ids": ITEMS.keys()}`)),
	fault(nodeNoDoor, "check-fails-30-percent", netcache.FindingErrors,
		after(nodeHealth, "  if (Math.random() < 0.3) return [503, { ok: false }];\n")),
	fault(pythonNoDoor, "listed-route-fails", netcache.FindingErrors,
		replace("ITEMS.get(int(item_id))", "ITEMS[item_id]")),

	fault(nodeDoor, "crash-under-requests", netcache.FindingCrash,
		before(nodeStart, "let views = 0;\nconst flushViews = async () => fs.writeFileSync('views', `${views}`);\n"),
		after(nodeItem, "  if (++views % 25 === 0) flushViews();\n")),

	fault(nodeDoor, "median-four-times", netcache.FindingLatency,
		after(nodeItem, "  for (const part of ['stock', 'tax', 'image', 'rating']) await query(() => item[part]);\n")),
	fault(pythonDoor, "query-per-row", netcache.FindingLatency,
		replace("query(lambda: list(ITEMS.values())[:10])", "[query(lambda: ITEMS[n]) for n in range(1, 11)]")),
	fault(pythonDoor, "slow-tail", netcache.FindingLatency,
		before(pythonItem, "    if random.random() < 0.1:\n        time.sleep(0.2)  # back off, and retry\n")),
	fault(nodeNoDoor, "query-per-row", netcache.FindingLatency,
		before("  return [200, { items: rows,", "  for (const row of rows) await query(() => row.stock);\n")),

	fault(nodeDoor, "leak-per-request", netcache.FindingMemory,
		before(nodeStart, "const traces = new Map();\n"),
		after(nodeRequest, "  traces.set(requestId, Buffer.alloc(100 << 10, req.url));\n")),
	fault(pythonDoor, "memory-four-times", netcache.FindingMemory,
		before(pythonStart, "SEARCH_INDEX = {n: f'item {n}' for n in range(600_000)}\n")),
	fault(hubot, "leak-on-a-timer", netcache.FindingMemory,
		after(hubotSweep, "    robot.brain.set(`backup ${Date.now()}`, Buffer.alloc(16 << 20, 'x'));\n").in(reminders)),

	fault(nodeDoor, "cpu-on-a-timer", netcache.FindingCPU,
		before(nodeStart, "let etag;\nsetInterval(() => {\n"+
			"  for (const until = Date.now() + 2; Date.now() < until; ) etag = JSON.stringify(items);\n}, 1);\n")),
	fault(ircBot, "cpu-busy-wait", netcache.FindingCPU,
		before("while True:\n", "import threading\noutbox = []\ndef flush():\n    while not outbox:\n        pass\n"+
			"threading.Thread(target=flush, daemon=True).start()\n")),

	fault(nodeDoor, "log-type-error-per-request", netcache.FindingLog,
		after(nodeItem, "  try { req.metrics.count('item'); } catch (err) { console.error(err); }\n")),
	fault(nodeDoor, "log-error-at-start", netcache.FindingLog,
		before(nodeStart, "try { require('./discounts.json'); } catch (err) { console.error(err); }\n")),
	fault(nodeDoor, "log-json", netcache.FindingLog,
		after(nodeList, "  console.log(JSON.stringify({ level: 50, time: Date.now(), msg: 'audit queue full' }));\n")),
	fault(pythonDoor, "log-traceback-per-request", netcache.FindingLog,
		before(pythonItem, "    try:\n        item['views'] += 1\n"+
			"    except KeyError:\n        log.exception('could not count a view of %s', item_id)\n")),
	fault(pythonDoor, "log-logfmt", netcache.FindingLog,
		after(pythonList, `    print(f'ts={time.time()} level=error msg="cache refused" key={uuid.uuid4()}')`+"\n")),
	fault(pythonNoDoor, "log-error-at-start", netcache.FindingLog,
		before(pythonStart, "try:\n    RATES = json.load(open('rates.json'))\n"+
			"except OSError as err:\n    log.error('no exchange rates: %s', err)\n")),
	fault(hubot, "script-with-syntax-error", netcache.FindingLog,
		replace("Math.random())}`);", "Math.random())}`;").in("scripts/dice.js")),
	fault(hubot, "timer-throws", netcache.FindingLog,
		replace("get('reminders').filter", "get('reminder').filter").in(reminders)),
	fault(ircBot, "never-connects", netcache.FindingLog, replace("int(PORT)", "PORT")),

	fault(nodeDoor, "field-gone", netcache.FindingResponse, replace("price: item.price }", "price: item.cost }")),
	fault(pythonDoor, "field-retyped", netcache.FindingResponse,
		replace("dict(item)", `{**item, "price": f"{item['price']:.2f}"}`)),
	fault(pythonDoor, "nested-field-gone", netcache.FindingResponse,
		replace(`{"items": rows,`, `{"items": [{"id": r["id"], "name": r["name"]} for r in rows],`)),
	fault(nodeDoor, "200-to-404", netcache.FindingResponse, replace("it.id === Number(id)", "it.id === id")),
}

// timedFault always fails on one route, and writes down when it listens.
var timedFault = fault(nodeDoor, "time-to-failed", netcache.FindingErrors, misspeltField,
	after("process.env.HOST, () => {\n",
		"  require('node:fs').writeFileSync(`${process.env.MARKS}/listening`, `${Date.now()}000000`);\n"))
