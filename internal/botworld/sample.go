package botworld

// The sample bot is a web service. Its repository has the settings and the pages, and its server
// is this very program, so that botworld needs nothing installed.
const sampleBot = `#!/bin/sh
. ./settings.sh
echo "$GREETING, world" >"$TMPDIR/greeting"
echo "greeting the world from $BWAA_HEAD"
"$SERVER" &
wait $!
`

const sampleConfig = `bot:
  build: sh -n bot.sh
  run: exec ./bot.sh
  env: {SERVER: %q}
  serve: {listen: "127.0.0.1:{{port}}"}
  services:
    web:
      core: {http: /healthz}
      full: {run: 'grep -qi "hello" "$TMPDIR/greeting"'}
trial: {soak: 1s, start_timeout: 10s}
`

// brisk makes a network quick to watch. The mock still holds it to GitHub's limits.
const brisk = `github: {poll: 1s, writes: {gap: 20ms}}
`

// seedSample commits the sample bot, and returns the commit before its last: a pull
// request that starts there can conflict.
func (w *World) seedSample() (Change, error) {
	if err := w.installSampleServer(); err != nil {
		return Change{}, err
	}
	first, err := w.Origin.Push("A bot that greets", Files{
		"bot.sh": sampleBot, "settings.sh": "GREETING=Hi\n", "languages": "en fr de\n",
		"greetings/en": "Hello, world\n", "greetings/fr": "Bonjour, le monde\n", "greetings/de": "Hallo, Welt\n",
	})
	if err == nil {
		_, err = w.Origin.Push("Say hello", Files{"settings.sh": "GREETING=Hello\n"})
	}
	return Change{Title: "Say howdy", On: first, Files: Files{"settings.sh": "GREETING=Howdy\n"}}, err
}

// The changes that can be made to the sample bot, whatever its tip.
var (
	goodChange     = Change{Title: "Add a README", Files: Files{"README.md": "This bot greets the world.\n"}}
	degradedChange = Change{Title: "Mumble the greeting", Files: Files{"settings.sh": "GREETING=Mmh\n"}}
	crashingChange = Change{
		Title: "Load a plugin at start", Files: Files{"settings.sh": "echo 'plugin.sh: no such plugin' >&2; exit 3\n"},
	}
	// This one starts, and passes its checks. Only a third of the requests on one route fail.
	subtleChange = Change{Title: "Remove an unused file", Files: Files{"greetings/fr": ""}}
	lateChange   = Change{Title: "Tidy up on a timer", Files: Files{"settings.sh": lateSettings}}
)

// lateSettings let the bot outlast its soak, and end it soon after. A shadow does no chores.
const lateSettings = `GREETING=Hello
trap 'echo "tidy: no such folder" >&2; exit 3' USR1
[ -n "$BWAA_SHADOW" ] || { sleep 3; kill -USR1 $$; } &
`
