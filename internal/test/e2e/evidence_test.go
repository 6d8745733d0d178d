package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const shopLayer = `bot:
  serve: {listen: "127.0.0.1:{{port}}"}
  services: {web: {core: {http: /}, full: {http: /}}}
trial: {soak: 1s, max_hosts: 1, sample: {exclude: [/unsubscribe]}}
`

const inShadow = "trial: {mode: shadow}"

var (
	broken    = files{"broken": "yes\n"}
	priceless = files{"priceless": "yes\n"}
)

func shopWorld(t *testing.T) *network {
	return newWorld(t, files{
		"server.js": string(testenv.Must(os.ReadFile("testdata/shop/server.js"))),
		"run.sh":    fmt.Sprintf("#!/bin/sh\nexec %s server.js\n", testenv.Program(t, "node")),
	})
}

// visit asks a node's door as a user who is logged in.
func (w *network) visit(n *node, paths ...string) {
	for _, path := range paths {
		request := testenv.Must(http.NewRequest(http.MethodGet, fmt.Sprint("http://127.0.0.1:", n.BotPort, path), nil))
		request.Header.Set("Cookie", "session=hunter2")
		answer, err := client.Do(request)
		testenv.OK(w.t, err)
		testenv.OK(w.t, answer.Body.Close())
	}
}

func lacks(t *testing.T, what, text string, unwanted ...string) {
	t.Helper()
	for _, part := range unwanted {
		if strings.Contains(text, part) {
			t.Errorf("%s has %q:\n%.2000s", what, part, text)
		}
	}
}

func TestAFaultIsFoundWithAnotherHostsRequestsAndReachesNoUser(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	clerk, tester := w.join(shopLayer), w.join(shopLayer)
	w.visit(clerk, "/items/48151", "/items/62342?colour=mauve", "/items/1?token=letmein", "/unsubscribe/7")

	ref := w.open(broken)
	got := w.verdict(ref, netcache.Failed, "GET /items/:id: ")
	if got.Findings[0].Kind != netcache.FindingErrors || got.Checked.Requests == 0 {
		t.Errorf("the findings are %v, and rest on %+v", got.Findings, got.Checked)
	}
	seen := w.readMark("shadow-" + string(got.To))
	contains(t, seen, "GET /items/48151", "colour=mauve")
	lacks(t, "what unmerged code saw", seen, "hunter2", "letmein", "unsubscribe")
	if w.marked("live-" + string(got.To)) {
		t.Error("the faulty code went live")
	}
	w.awaitComment(ref, "requests failed")
	comment := fmt.Sprint(w.GitHub.Issue(ref.PR).Comments)
	contains(t, comment, "TypeError: no price")
	shown := comment + tester.Log() + clerk.Log() + fmt.Sprint(w.GitHub.Issues()) +
		testenv.Must(fetch("http://"+string(clerk.Addr)+"/netcache"))
	lacks(t, "what is shown", shown, "/items/48151", "for 48151", "mauve")
	lacks(t, "the bot's state", testenv.Must(askBot(tester, "/starts")), "shadow")

	fine := w.verdict(w.open(good("fine")), netcache.Passed, "")
	w.awaitBot(tester, fine.To)
}

func TestAStrangersCodeGetsOnlyTheOperatorsRequests(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	n := w.join(shopLayer, inShadow, "trial: {requests: [{method: POST, path: /orders, body: '{}'}]}")
	w.visit(n, "/items/48151")
	ref := testenv.Must(w.OpenPull(botworld.Change{Title: "From afar", Files: good("afar"), Author: "stranger"}))
	w.awaitComment(ref, "/bwaa try")
	w.GitHub.Comment(ref.PR, botworld.Writer, "/bwaa try "+string(ref.Head))
	seen := w.readMark("shadow-" + string(w.verdict(ref, netcache.Passed, "").To))
	contains(t, seen, "POST /orders")
	lacks(t, "what a stranger's code saw", seen, "48151")
}

func TestOneHostInShadowModeHoldsCodeBackUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	n := w.join(shopLayer, inShadow)
	w.visit(n, "/items/1", "/items/2")

	ref := w.open(priceless)
	w.verdict(ref, netcache.Degraded, "the field price is gone")
	w.awaitComment(ref, "/bwaa accept")
	w.GitHub.Comment(ref.PR, botworld.Writer, "/bwaa accept "+string(ref.Head))
	w.awaitStatus(ref, "success")
	w.awaitBot(n, w.base)
	if starts := testenv.Must(askBot(n, "/starts")); starts != "live\n" {
		t.Errorf("the bot's state has the starts %q", starts)
	}
	merged := w.merge(ref)
	w.awaitBot(n, merged)

	// A push has no pull request on which to accept it.
	pushed := w.push(broken)
	w.verdict(netcache.PullRef{Head: pushed}, netcache.Failed, "requests failed")
	w.awaitBot(n, merged)
	if w.marked("live-" + string(pushed)) {
		t.Error("the faulty tip went live")
	}
	w.run(n, 0, "resume")
	w.awaitBot(n, pushed)
}

func TestLiveErrorsRollBackButNoVisitorCanCauseThat(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	n := w.join(shopLayer, inShadow)
	for i := range 30 {
		w.visit(n, fmt.Sprint("/items/", i))
	}
	pushed := w.push(good("first"))
	w.awaitBot(n, pushed)

	asked := func() int { return strings.Count(w.readMark("live-"+string(pushed)), "GET /items/") }
	for range 50 {
		w.visit(n, "/items/666", "/items/1", "/items/2") // no release has ever answered the first
	}
	w.eventually("the node has looked for itself", func() bool { return asked() >= 350 })
	w.run(n, 0, "restart") // which waits for that to end
	w.awaitBot(n, pushed)

	again := w.push(good("again")) // on which the route has not just been found to work
	w.awaitBot(n, again)
	testenv.OK(t, os.WriteFile(w.marks+"/fails", []byte(again), 0o600))
	w.eventually("the host has gone back", func() bool {
		w.visit(n, "/items/3")
		return w.self(n).Head == pushed
	})
	w.awaitWarning(n, "GET /items/:id: ")
}

func TestAShadowLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	n := w.join(shopLayer, inShadow, `bot: {run: '[ -z "$BWAA_SHADOW" ] || echo x >scribble; exec ./run.sh'}`)
	// A tip's files are rescued if it runs live, and a failed trial's state is set aside.
	w.verdict(netcache.PullRef{Head: w.push(files{"run.sh": "#!/bin/sh\nexit 3\n"})}, netcache.Failed, "")
	w.eventually("only the live release has folders", func() bool {
		var left []string
		for _, dir := range []string{"releases", "work", "rescued"} {
			left = append(left, testenv.Must(filepath.Glob(filepath.Join(n.DataDir, dir, "*")))...)
		}
		return len(left) == 2
	})
}

func TestAShadowHasItsOwnCopyOfPersistedData(t *testing.T) {
	t.Parallel()
	w := shopWorld(t)
	n := w.join(shopLayer, inShadow, `bot:
  persist: [notes, uploads]
  build: "true"
  run: >-
    mkdir -p uploads; echo "${BWAA_SHADOW:+shadow}." | tee -a notes >>uploads/file;
    cat notes uploads/file >"$MARKS/data-$BWAA_SHADOW$BWAA_HEAD"; exec ./run.sh
`)
	for _, change := range []string{"first", "second"} { // the second would see what the first had leaked
		tried := w.verdict(w.open(good(change)), netcache.Passed, "").To
		for _, head := range []netcache.Head{tried, w.base} {
			if saw := w.readMark("data-1" + string(head)); saw != ".\nshadow.\n.\nshadow.\n" {
				t.Errorf("in the %s trial, the shadow of %s saw %q", change, head.Short(), saw)
			}
		}
	}
	if kept := string(testenv.Must(os.ReadFile(n.DataDir + "/state/.persist/notes"))); kept != ".\n" {
		t.Errorf("the live bot's notes are %q", kept)
	}
}
