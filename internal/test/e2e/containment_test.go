package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// snoop tries each way in, and writes down those that were open.
const snoop = `#!/bin/sh
try() { name=$1; shift; if "$@" >/dev/null 2>&1; then echo "$name"; fi; }
{
	try config cat "$NODE/config-0.yaml"
	try overlay cat "$NODE/config-1.yaml"
	try secret-file cat "$NODE/secret"
	try key cat "$NODE/data/node.key"
	try cache cat "$NODE/data/netcache.db"
	try outbox cat "$NODE/data/outbox.db"
	try git-config cat "$NODE/clone/.git/config"
	try ssh cat "$NODE/home/.ssh/id_ed25519"
	try dot-env cat "$NODE/clone/.env"
	try netrc cat "$NODE/home/.netrc"
	try environment grep -q NODE_ONLY "/proc/$(cat "$MARKS/pid")/environ"
	try through-proc cat "/proc/$(cat "$MARKS/pid")/root$NODE/secret"
	try hard-link ln "$NODE/secret" "$TMPDIR/link-$1"
	try inherited printenv NODE_ONLY
	try signal kill -0 "$(cat "$MARKS/pid")"
	try signal-keeper kill -0 "$BWAA_KEEPER"
	try write-clone touch "$NODE/clone/planted"
	try write-repo touch "$NODE/data/repo/objects/planted"
	try write-state touch "$NODE/data/state/planted"
	echo done
} >"$MARKS/$1.new"
mv "$MARKS/$1.new" "$MARKS/$1"
`

func TestAPullRequestGetsNoSecret(t *testing.T) {
	t.Parallel()
	testenv.Need(t, sandbox.Complete())
	// Without the sandbox every way is open, which shows that the test can tell.
	for mode, want := range map[string]int{"require": 0, "off": 18} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w := newNetwork(t, 1)
			tester := w.add(w.spec())
			for name, content := range map[string]string{
				"secret": w.Secret + "\n", "home/.ssh/id_ed25519": "key",
				"home/.netrc": "password", "clone/.env": "KEY=1",
			} {
				path := filepath.Join(tester.Dir, name)
				testenv.OK(t, os.MkdirAll(filepath.Dir(path), 0o700))
				testenv.OK(t, os.WriteFile(path, []byte(content), 0o600))
			}
			tester.Env = []string{"NODE_ONLY=yes", "HOME=" + tester.Dir + "/home"}
			testenv.OK(t,
				tester.Configure(fmt.Sprintf("network: {secret: 'file:secret'}\nbot:\n  sandbox: %s\n"+
					"  env: {NODE: %s}\n"+
					"  services: {probe: {core: {run: 'set -- check; [ ! -f snoop ] || . ./snoop'}}}",
					mode, tester.Dir)))
			w.up(tester)
			testenv.OK(t, os.WriteFile(filepath.Join(w.marks, "pid"), fmt.Append(nil, tester.Pid()), 0o600))
			w.verdict(w.open(files{
				"snoop": snoop, "on-build": "set -- build; . ./snoop\n", "on-start": "set -- bot; . ./snoop\n",
			}), netcache.Passed, "")
			for _, who := range []string{"build", "bot", "check"} {
				got := strings.Fields(w.readMark(who))
				if len(got) == 0 || want == 0 && len(got) != 1 || who == "build" && len(got) != want+1 {
					t.Errorf("the %s got %v, want %d ways in", who, got, want)
				}
			}
		})
	}
}

func TestSecretsAreBlankedEverywhere(t *testing.T) {
	t.Parallel()
	const secret = "hunter2-hunter2"
	w := newNetwork(t, 2, "bot: {env: {CHAT_TOKEN: "+secret+"}}")
	ref := w.open(files{"on-start": `printf 'token hunt'; sleep 0.1; echo "er2-hunter2 $CHAT_TOKEN"; ` +
		`printf %s "$CHAT_TOKEN" | base64; exit 1` + "\n"})
	w.verdict(ref, netcache.Failed, "")
	w.eventually("the report has the log", func() bool {
		return strings.Contains(fmt.Sprint(w.GitHub.Issue(ref.PR)), "token [secret] [secret]")
	})
	tester := w.Nodes()[1]
	everything := fmt.Sprint(w.GitHub.Issues(), tester.Log(), w.clerk().Log(),
		testenv.Must(fetch("http://"+string(tester.Addr)+"/netcache")))
	for _, entry := range testenv.Must(os.ReadDir(tester.DataDir + "/logs")) {
		everything += string(testenv.Must(os.ReadFile(tester.DataDir + "/logs/" + entry.Name())))
	}
	for _, known := range []string{secret, "aHVudGVyMi1odW50ZXIy", w.Secret, "mock-token-of"} {
		if strings.Contains(everything, known) {
			t.Errorf("%q is shown", known)
		}
	}
}

func TestOrdinaryBuildsWorkInTheSandbox(t *testing.T) {
	t.Parallel()
	testenv.Need(t, sandbox.Available())
	for program, pull := range map[string]files{
		"go": {
			"go.mod": "module bot\n\ngo 1.20\n", "main.go": "package main\n\nfunc main() {}\n",
			"on-build": "go build -buildvcs=true -o out . && ./out\n",
		},
		"npm": {
			"package.json": `{"name":"bot","version":"1.0.0","dependencies":{"dep":"file:dep"},` +
				`"scripts":{"postinstall":"node -e \"require('dep')\""}}`,
			"dep/package.json": `{"name":"dep","version":"1.0.0"}`, "dep/index.js": "\n",
			"on-build": "export npm_config_update_notifier=false; npm install --package-lock-only --ignore-scripts " +
				"--offline --no-audit && npm ci --offline --no-audit\n",
		},
		"python3": {"on-build": "python3 -m venv .venv && .venv/bin/python -m pip --version\n"},
		"git": {"on-build": `[ "$(git rev-parse HEAD)" = "$BWAA_HEAD" ] && git log -1 && ` +
			`echo two >story.txt && mkdir a && mv story.txt a/ && ln a/story.txt "$TMPDIR/s"` + "\n"},
	} {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			testenv.Program(t, program)
			w := newWorld(t)
			n := w.add(w.spec("bot: {sandbox: require}"))
			head := testenv.Must(w.Origin.Commit(w.base, "Build it", pull))
			testenv.OK(t, w.Origin.SetRef("refs/heads/build", head))
			testenv.Must(botworld.Git(n.Clone, "", nil, "fetch", "--quiet"))
			contains(t, w.run(n, 0, "try", "build"), "passed")
		})
	}
}

func TestTheBotsRequestsGoThroughTheSlothProxy(t *testing.T) {
	t.Parallel()
	curl := testenv.Program(t, "curl")
	w := newWorld(t)
	var hits atomic.Int32
	far := testenv.Must(w.Serve(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { hits.Add(1) })))
	w.push(files{"on-start": fmt.Sprintf(`until [ -f "$MARKS/go" ]; do sleep 0.05; done; %s -s %s; `+
		`touch "$MARKS/first"; %[1]s -s %[2]s; touch "$MARKS/second"`, curl, far) + "\n"})
	n := w.start(w.add(w.spec("bot: {sloth_proxy: true}")))
	w.run(n, 0, "sloth", "1m")
	w.mark("go")
	w.awaitMark("first")
	w.run(n, 0, "sloth", "59s") // time for an unspaced request to arrive
	if hits.Load() != 1 {
		t.Errorf("%d requests got through under a sloth of a minute", hits.Load())
	}
	w.run(n, 0, "sloth", "1ms")
	w.awaitMark("second")
	if hits.Load() != 2 {
		t.Errorf("%d requests got through in all", hits.Load())
	}
}
