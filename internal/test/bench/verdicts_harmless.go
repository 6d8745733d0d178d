package main

// harmlessChanges must all pass, though most of them make some measure differ.
var harmlessChanges = []change{
	harmless(nodeDoor, "refactoring",
		replace("items.find((it) => it.id === Number(id))", "byId.get(Number(id))"),
		before(nodeStart, "const byId = new Map(items.map((it) => [it.id, it]));\n")),
	// The flaky route's stack trace gets other names and line numbers.
	harmless(pythonDoor, "renamed-flaky-handler",
		replace("def recommend(request):", "# Shown on the front page.\ndef suggestions(request):"),
		replace(`", recommend),`, `", suggestions),`)),
	harmless(nodeDoor, "new-field", replace("price: item.price }", "price: item.price, currency: 'EUR' }")),
	harmless(pythonDoor, "new-route",
		after("ROUTES = [\n", `    ("GET", r"/version", lambda request: (200, {"version": "1.1"})),`+"\n")),
	harmless(pythonDoor, "faster-route", replace("query(lambda: ITEMS.get(int(item_id)))", "ITEMS.get(int(item_id))")),
	harmless(nodeDoor, "flaky-route-fixed", replace("if (Math.random() < 0.05) throw", "if (!items.length) throw")),
	harmless(nodeDoor, "slightly-slower-route", after(nodeItem, "  await sleep(1);\n")),
	harmless(nodeDoor, "slow-start-and-first-request",
		before(nodeStart, "for (const until = Date.now() + 2000; Date.now() < until; ) JSON.stringify(items);\n"+
			"let pool;\n"),
		before("  await sleep(5);\n", "  await (pool ??= sleep(500));\n")),
	harmless(pythonNoDoor, "slow-start",
		before(pythonStart, "until = time.time() + 2\nwhile time.time() < until:\n    json.dumps(ITEMS)\n")),
	harmless(pythonDoor, "larger-footprint", before(pythonStart, "PLACEHOLDER_IMAGES = os.urandom(7 << 20)\n")),
	harmless(nodeDoor, "cache-that-levels-off",
		before(nodeStart, "const recent = new Map();\n"),
		after(nodeRequest, "  if (recent.size < 400) recent.set(requestId, Buffer.alloc(32 << 10, req.url));\n")),
	harmless(pythonDoor, "more-logging",
		before(pythonItem, "    log.info('item %s read by %s', item_id, uuid.uuid4())\n")),
	harmless(nodeNoDoor, "more-logging",
		after(nodeRequest, "  console.log(JSON.stringify({ level: 'info', msg: 'request', requestId }));\n")),
	harmless(nodeDoor, "deprecation-warning", before(nodeStart, "const empty = new Buffer(0);\n")),
	harmless(pythonDoor, "deprecation-warning",
		before(pythonStart, "import warnings\nwarnings.warn('PORT will be renamed', DeprecationWarning)\n")),
	harmless(nodeDoor, "the-word-error",
		before(nodeStart, "console.log('checked the config: 0 errors, 0 warnings');\n"+
			"console.log('error reporting is enabled');\n"),
		after(nodeList, "  console.log(JSON.stringify({ level: 'info', msg: 'listed', error: null }));\n")),
	harmless(pythonDoor, "the-word-error",
		before(pythonStart, "log.info('registered the error handler')\n"),
		after(pythonHealth, "    print('level=info msg=healthy errors=0 failed=0')\n")),
	harmless(hubot, "new-command",
		after("(robot) => {\n", "  robot.hear(/!flip/, () => 'heads');\n  robot.log('INFO', 'Loaded !flip');\n").
			in("scripts/dice.js")),
	harmless(ircBot, "reworded-log", replace("connected as %s", "logged in as %s, with no errors")),
}
