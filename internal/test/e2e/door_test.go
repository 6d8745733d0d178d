package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// doorLayer runs one of the servers of testdata/notes behind the door.
const doorLayer = `bot:
  serve: {listen: "127.0.0.1:{{port}}", overlap: %t, drain: 5s}
  env: {FLAVOUR: plain}
  services: {web: {core: {http: /}, full: {http: /}}}
trial: {start_timeout: 8s, max_hosts: 1}
`

// notesWorld returns a world whose bot is run by node or python3.
func notesWorld(t *testing.T, program string) *network {
	file := map[string]string{"node": "server.js", "python3": "server.py"}[program]
	return newWorld(t, files{
		file: string(testenv.Must(os.ReadFile("testdata/notes/" + file))),
		"run.sh": fmt.Sprintf("#!/bin/sh\n[ ! -f on-start ] || . ./on-start\nexec %s %s\n",
			testenv.Program(t, program), file),
	})
}

// A load is users who keep asking a node's bot, and note every failure.
type load struct {
	url     string
	writing atomic.Bool
	stop    func()

	mu       sync.Mutex
	asked    int
	failures []string
	answers  map[string]int
	notes    []string // that the bot has acknowledged
}

func startLoad(t *testing.T, n *node) *load {
	l := &load{url: fmt.Sprint("http://127.0.0.1:", n.BotPort), answers: map[string]int{}}
	ctx, cancel := context.WithCancel(t.Context())
	var users sync.WaitGroup
	for _, path := range []string{"/", "/slow", "/notes"} {
		users.Go(func() {
			user := &http.Client{Timeout: patience, Transport: &http.Transport{}}
			defer user.CloseIdleConnections()
			for i := 0; retry.Sleep(ctx, 10*time.Millisecond); i++ {
				l.ask(user, path, fmt.Sprint("note-", i))
			}
		})
	}
	l.stop = sync.OnceFunc(func() {
		cancel()
		users.Wait()
		if len(l.failures) > 0 || l.asked == 0 {
			t.Errorf("%d of %d requests failed: %.2000s", len(l.failures), l.asked, fmt.Sprint(l.failures))
		}
		t.Logf("%d requests", l.asked)
	})
	t.Cleanup(l.stop)
	return l
}

func (l *load) ask(user *http.Client, path, note string) {
	request := testenv.Must(http.NewRequest(http.MethodGet, l.url+path, nil))
	if path == "/notes" {
		if !l.writing.Load() {
			return
		}
		request = testenv.Must(http.NewRequest(http.MethodPost, l.url+path, strings.NewReader(note)))
	}
	var body []byte
	answer, err := user.Do(request)
	if err == nil {
		body, err = io.ReadAll(answer.Body)
		err = errors.Join(err, answer.Body.Close(), unless(answer.StatusCode == http.StatusOK, "%s", answer.Status))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.asked++; err != nil {
		l.failures = append(l.failures, fmt.Sprint(time.Now().Format("05.000 "), path, ": ", err))
	} else if l.answers[string(body)]++; path == "/notes" {
		l.notes = append(l.notes, note)
	}
}

// awaitServed waits until a node is on a commit with nothing left to do, and its door leads there.
func (w *network) awaitServed(n *node, head netcache.Head, flavour string) {
	w.t.Helper()
	w.awaitSelf(n, "be on "+head.Short(), func(page api.Netinit) bool {
		return page.Head == head && page.Role != netcache.New
	})
	w.await(func() error {
		got, err := askBot(n, "/")
		return unless(got == string(head)+" "+flavour, "node %d serves %q (%v), want %s", n.Index, got, err, head)
	})
}

// rewrite replaces a text in a node's config files.
func (w *network) rewrite(n *node, old, text string) {
	for _, file := range testenv.Must(filepath.Glob(n.Dir + "/config-*.yaml")) {
		changed := strings.ReplaceAll(string(testenv.Must(os.ReadFile(file))), old, text)
		testenv.OK(w.t, os.WriteFile(file, []byte(changed), 0o600))
	}
}

func TestNoRequestFailsWhenTheReleaseChanges(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"node", "python3"} {
		for _, overlap := range []bool{true, false} {
			t.Run(fmt.Sprint(program, " with overlap ", overlap), func(t *testing.T) {
				t.Parallel()
				changeReleasesUnderLoad(t, notesWorld(t, program), fmt.Sprintf(doorLayer, overlap))
			})
		}
	}
}

func changeReleasesUnderLoad(t *testing.T, w *network, layer string) {
	clerk, tester := w.join(layer), w.join(layer)
	loads := []*load{startLoad(t, clerk), startLoad(t, tester)}
	loads[0].writing.Store(true)

	first := w.verdict(w.open(good("first")), netcache.Passed, "")
	w.awaitServed(tester, first.To, "plain")
	crashed := w.verdict(w.open(crash), netcache.Failed, "exited") // for which the tester is recalled
	w.awaitServed(tester, w.base, "plain")

	// From here on the tester's users write too. What merged code acknowledges must stay.
	loads[1].writing.Store(true)
	deaf := w.verdict(w.open(files{"on-start": "sleep 600\n"}), netcache.Failed, "start_timeout")
	w.GitHub.Close(first.PR, true)
	w.GitHub.Close(crashed.PR, true)
	w.GitHub.Close(deaf.PR, true)
	ref := w.open(good("second"))
	w.verdict(ref, netcache.Passed, "")
	merged := w.merge(ref)
	for _, n := range w.Nodes() {
		w.awaitServed(n, merged, "plain")
	}
	pushed := w.push(good("third"))
	for _, n := range w.Nodes() {
		w.awaitServed(n, pushed, "plain")
	}
	for _, n := range w.Nodes() {
		w.run(n, 0, "rollback")
		w.rewrite(n, "FLAVOUR: plain", "FLAVOUR: spicy")
		contains(t, w.run(n, 0, "reload"), "bot.env", "runs with the new settings")
		w.run(n, 0, "restart")
		w.awaitServed(n, merged, "spicy")
	}
	for i, l := range loads {
		l.stop()
		kept := strings.Fields(testenv.Must(askBot(w.Nodes()[i], "/notes")))
		if !slices.Equal(kept, l.notes) || len(kept) == 0 {
			t.Errorf("node %d has acknowledged %d notes, and keeps %d", i, len(l.notes), len(kept))
		}
	}
	contains(t, tester.Log(), "what they write is set aside")
	contains(t, w.run(tester, 0, "status"), "The front door at", "serving")
	contains(t, testenv.Must(fetch("http://"+string(tester.Addr)+"/metrics")),
		fmt.Sprintf("bwaa_door_errors_total{release=%q} 0", merged), "bwaa_door_latency_seconds_bucket")
}

// listen opens an event stream, and returns whether it has ended.
func listen(t *testing.T, n *node) *atomic.Bool {
	answer, err := http.Get(fmt.Sprintf("http://127.0.0.1:%d/events", n.BotPort)) //nolint:bodyclose // at its end
	testenv.OK(t, err)
	ended := new(atomic.Bool)
	go func() {
		defer ended.Store(true)
		defer answer.Body.Close()
		_, _ = io.Copy(io.Discard, answer.Body)
	}()
	return ended
}

func TestDrainingHoldsUpNothingAndIsBounded(t *testing.T) {
	t.Parallel()
	w := notesWorld(t, "node")
	n := w.join(fmt.Sprintf(doorLayer, true), "bot: {serve: {drain: 1h}}")
	var streams []*atomic.Bool
	for range 4 {
		streams = append(streams, listen(t, n))
		w.run(n, 0, "restart")
	}
	w.eventually("the oldest is cut", func() bool { return streams[0].Load() })
	for i, ended := range streams[1:] {
		if ended.Load() {
			t.Errorf("stream %d was cut, though only three releases drain", i+1)
		}
	}
	w.rewrite(n, "drain: 1h", "drain: 100ms")
	w.run(n, 0, "reload")
	last := listen(t, n)
	w.run(n, 0, "restart")
	w.eventually("the shorter drain ends", last.Load)
}

func TestRequestsWaitForABotThatHasCrashed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	n := w.join(`bot: {serve: {listen: "127.0.0.1:{{port}}"}}`) // whose checks name the door's address
	if got, _ := askBot(n, "/exit"); !strings.Contains(got, "no answer") {
		t.Errorf("the request that ended it gets %q", got)
	}
	if got, err := askBot(n, "/"); got != string(w.base) || strings.Count(n.Log(), "starting the bot") != 2 {
		t.Errorf("the next gets %q, %v", got, err)
	}
}

func TestABotThatListensEverywhereGetsAWarning(t *testing.T) {
	t.Parallel()
	w := notesWorld(t, "python3")
	w.awaitWarning(w.join(fmt.Sprintf(doorLayer, true), "bot: {env: {HOST: 0.0.0.0}}"), "passing the front door")
}

func TestReload(t *testing.T) {
	t.Parallel()
	w := notesWorld(t, "node")
	clerk := w.join(fmt.Sprintf(doorLayer, true), "sloth: 2ms\nlog: {format: text}")
	w.join(fmt.Sprintf(doorLayer, true))
	startLoad(t, clerk)
	starts := func() int { return strings.Count(clerk.Log(), "starting the bot") }
	contains(t, w.run(clerk, 0, "reload"), "Nothing has changed")

	for _, c := range []struct {
		old, bad string
		status   int
		want     string
	}{
		{"drain: 5s", "drain: soon", 2, "bot.serve.drain"},
		{"FLAVOUR: plain", `FLAVOUR: "${NOT_SET}"`, 2, "NOT_SET"},
		{"drain: 5s", "tls: {cert: none.pem, key: none.pem}", 2, "bot.serve.tls"},
		{"run: exec ./run.sh", "run: exit 9", 1, "status 9; nothing has changed"},
		{"build: ./build.sh", "build: exit 8", 1, "status 8; nothing has changed"},
		{"core: {http: /}", `core: {http: "http://127.0.0.1:1/"}`, 1, "web is down"},
	} {
		w.rewrite(clerk, c.old, c.bad)
		contains(t, w.run(clerk, c.status, "reload"), c.want)
		w.rewrite(clerk, c.bad, c.old)
	}
	w.awaitWarning(clerk, "was not reloaded")

	// The network's parts are built again, and the bot is left alone.
	before := starts()
	w.rewrite(clerk, "sloth: 2ms", "sloth: 3ms")
	w.rewrite(clerk, "format: text", "format: json")
	contains(t, w.run(clerk, 0, "reload"), "Applied sloth.", "until the node is restarted: log.format")
	w.run(clerk, 0, "pause")
	w.run(clerk, 0, "resume")
	if page := w.self(clerk); page.Sloth.String() != "3ms" || starts() != before || len(page.Snapshot.Bots) != 2 {
		t.Errorf("the sloth is %v, the bot had %d starts, and the bots are %v",
			page.Sloth, starts(), page.Snapshot.Bots)
	}
	w.awaitStatus(w.open(good("after")), "success")

	w.rewrite(clerk, "FLAVOUR: plain", "FLAVOUR: spicy")
	w.rewrite(clerk, "build: ./build.sh", `build: touch "$MARKS/built"`)
	clerk.Signal(syscall.SIGHUP)
	w.awaitServed(clerk, w.base, "spicy")
	w.awaitMark("built")
}
