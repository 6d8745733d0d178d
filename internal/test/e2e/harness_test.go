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
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// mockLimits match baseConfig. The limits of github.com have a test on a fake clock.
var mockLimits = mockgithub.Limits{Requests: 100_000, WritesPerMinute: 5000, WritesPerHour: 50_000}

// patience only ends a test that has already gone wrong.
const patience = 90 * time.Second

type (
	node  = botworld.Node
	files = botworld.Files
)

// The test bot's repository. A change gets its say through on-build and on-start, and
// leaves marks in $MARKS, which the sandbox lets it write.
var baseFiles = files{
	"build.sh":  "#!/bin/sh\n[ ! -f on-build ] || . ./on-build\n",
	"run.sh":    "#!/bin/sh\n[ ! -f on-start ] || . ./on-start\nexec \"$TESTBOT\"\n",
	"story.txt": "one\n",
}

const baseConfig = `github: {poll: 500ms, writes: {gap: 0s, per_minute: 5000, per_hour: 50000}}
network: {fail_after: 6s}
bot:
  build: ./build.sh
  run: exec ./run.sh
  env: {PORT: "{{port}}", TESTBOT: %q, MARKS: %q}
  writable: [%[2]q]
  services:
    web:
      core: {http: "http://127.0.0.1:{{port}}/"}
      full: {http: "http://127.0.0.1:{{port}}/full"}
trial: {soak: 300ms, sloth: 20ms}
`

var (
	crash    = files{"on-start": "echo 'no such plugin' >&2; exit 3\n"}
	degraded = files{"degraded": "yes\n"}
)

func good(name string) files { return files{name + ".txt": name + "\n"} }

// A network is a botworld that fails its test instead of returning errors.
type network struct {
	*botworld.World
	t     *testing.T
	base  netcache.Head
	marks string
}

// newWorld makes the repository, with extra files in its first commit, and no nodes.
func newWorld(t *testing.T, extra ...files) *network {
	t.Helper()
	w := &network{World: testenv.Must(botworld.New(programFor(t))), t: t}
	w.GitHub.SetLimits(mockLimits)
	w.marks = filepath.Join(w.Dir, "marks")
	testenv.OK(t, os.Mkdir(w.marks, 0o700))
	t.Cleanup(func() {
		for _, n := range w.Nodes() {
			n.Stop()
			if log := n.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic:") {
				t.Errorf("node %d crashed or raced:\n%s", n.Index, log)
			} else if t.Failed() {
				t.Logf("node %d at %s:\n%s", n.Index, n.Addr, clip.Tail(log, 5000))
			}
		}
		if left := w.processes(""); len(left) > 0 {
			t.Errorf("processes outlive their nodes: %v", left)
		}
		testenv.OK(t, w.Close())
	})
	for _, f := range append([]files{baseFiles}, extra...) {
		w.base = w.push(f)
	}
	return w
}

// newNetwork starts a clerk and testers, whose configs all have the given layers.
func newNetwork(t *testing.T, nodes int, layers ...string) *network {
	t.Helper()
	w := newWorld(t)
	for range nodes {
		w.join(layers...)
	}
	return w
}

func (w *network) spec(layers ...string) botworld.NodeSpec {
	return botworld.NodeSpec{Layers: append([]string{fmt.Sprintf(baseConfig, testbot, w.marks)}, layers...)}
}

func (w *network) add(spec botworld.NodeSpec) *node { return testenv.Must(w.AddNode(spec)) }

// join adds a node, and waits until it has a role and a healthy bot.
func (w *network) join(layers ...string) *node {
	w.t.Helper()
	return w.up(w.add(w.spec(layers...)))
}

func (w *network) up(n *node) *node {
	w.t.Helper()
	w.start(n)
	w.awaitSelf(n, "be healthy, as the clerk knows", func(page api.Netinit) bool {
		return slices.ContainsFunc(page.Snapshot.Bots, func(b api.Bot) bool { return b.Addr == n.Addr && b.Healthy }) &&
			page.Healthy
	})
	return n
}

// start runs a node, and waits until it has a role.
func (w *network) start(n *node) *node {
	w.t.Helper()
	testenv.OK(w.t, n.Start())
	w.awaitSelf(n, "join", func(page api.Netinit) bool { return page.Role != netcache.New })
	return n
}

func (w *network) clerk() *node { return w.Nodes()[0] }

func (w *network) node(addr netcache.Addr) *node {
	return w.Nodes()[slices.IndexFunc(w.Nodes(), func(n *node) bool { return n.Addr == addr })]
}

func (w *network) await(check func() error) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), patience)
	defer cancel()
	testenv.OK(w.t, botworld.Await(ctx, check))
}

func (w *network) eventually(what string, holds func() bool) {
	w.t.Helper()
	w.await(func() error { return unless(holds(), "it never came true that %s", what) })
}

func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func (w *network) awaitSelf(n *node, what string, holds func(api.Netinit) bool) (page api.Netinit) {
	w.t.Helper()
	w.await(func() (err error) {
		if page, err = n.Netinit(w.t.Context()); errors.Is(err, botworld.ErrExited) {
			w.t.Fatal(err)
		}
		return errors.Join(err,
			unless(err != nil || holds(page), "node %d should %s, but is %s with sloth %v and warnings %v",
				n.Index, what, page.ID, page.Sloth, page.Warnings))
	})
	return page
}

func (w *network) awaitCache(n *node, what string, holds func(api.Netcache) bool) (page api.Netcache) {
	w.t.Helper()
	w.await(func() (err error) {
		page, err = n.Netcache(w.t.Context())
		return errors.Join(err,
			unless(err != nil || holds(page), "node %d should know %s, but has %+v and %+v",
				n.Index, what, page.Trials, page.Rollout))
	})
	return page
}

func (w *network) self(n *node) api.Netinit { return testenv.Must(n.Netinit(w.t.Context())) }

func (w *network) cache() api.Netcache { return testenv.Must(w.clerk().Netcache(w.t.Context())) }

func (w *network) awaitWarning(n *node, text string) {
	w.t.Helper()
	w.awaitSelf(n, "warn "+text, func(page api.Netinit) bool {
		return strings.Contains(fmt.Sprint(page.Warnings), text)
	})
}

func (w *network) open(f files) netcache.PullRef {
	return testenv.Must(w.OpenPull(botworld.Change{Title: "A change", Files: f}))
}

func (w *network) push(f files) netcache.Head { return testenv.Must(w.Origin.Push("A push", f)) }

func (w *network) merge(ref netcache.PullRef) netcache.Head {
	return netcache.Head(testenv.Must(w.GitHub.Merge(ref.PR)))
}

func trialsOf(page api.Netcache, ref netcache.PullRef) []netcache.Trial {
	return slices.DeleteFunc(slices.Clone(page.Trials), func(t netcache.Trial) bool { return t.Ref() != ref })
}

// awaitState waits until some trial of a commit is in that state, as the clerk knows.
func (w *network) awaitState(ref netcache.PullRef, state netcache.TrialState) netcache.Trial {
	w.t.Helper()
	return w.awaitTrial(w.clerk(), ref, string(state), func(t netcache.Trial) bool { return t.State == state })
}

func (w *network) awaitTrial(
	n *node, ref netcache.PullRef, what string, match func(netcache.Trial) bool,
) netcache.Trial {
	w.t.Helper()
	page := w.awaitCache(n, ref.Name()+" as "+what, func(page api.Netcache) bool {
		return slices.ContainsFunc(trialsOf(page, ref), match)
	})
	list := trialsOf(page, ref)
	return list[slices.IndexFunc(list, match)]
}

// verdict waits for a commit's first verdict, and checks it and its reason.
func (w *network) verdict(ref netcache.PullRef, want netcache.TrialState, reason string) netcache.Trial {
	w.t.Helper()
	got := w.awaitTrial(w.clerk(), ref, "done", func(t netcache.Trial) bool { return t.State.Done() })
	if got.State != want || !strings.Contains(got.Reason, reason) {
		w.t.Fatalf("%s is %s (%s), want %s (%s)", ref.Name(), got.State, got.Reason, want, reason)
	}
	return got
}

func (w *network) awaitStatus(ref netcache.PullRef, state string) {
	w.t.Helper()
	w.await(func() error {
		got := w.GitHub.Status(string(ref.Head))
		return unless(got.State == state && got.Context == "bwaa/trial",
			"%s has the status %+v, want %s", ref.Name(), got, state)
	})
}

var client = &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

func fetch(url string) (string, error) {
	resp, err := client.Get(url)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func askBot(n *node, path string) (string, error) {
	return fetch(fmt.Sprintf("http://127.0.0.1:%d%s", n.BotPort, path))
}

// awaitBot waits until a node's bot itself answers from head, and the node says so too.
func (w *network) awaitBot(n *node, head netcache.Head) {
	w.t.Helper()
	w.awaitSelf(n, "be on "+head.Short(), func(page api.Netinit) bool {
		return page.Head == head && page.Role != netcache.New
	})
	w.await(func() error {
		got, err := askBot(n, "/")
		return unless(got == string(head), "the bot of node %d answers %q (%v), want %s", n.Index, got, err, head)
	})
}

// run runs a command of the node's operator, and checks its exit status.
func (w *network) run(n *node, status int, args ...string) string {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 2*patience)
	defer cancel()
	cmd := n.Command(ctx, args...)
	out, _ := cmd.CombinedOutput()
	if got := cmd.ProcessState.ExitCode(); got != status {
		w.t.Fatalf("bwaa %v exited with %d, want %d:\n%s", args, got, status, out)
	}
	return string(out)
}

func (w *network) marked(name string) bool {
	_, err := os.Stat(filepath.Join(w.marks, name))
	return err == nil
}

func (w *network) mark(name string) {
	testenv.OK(w.t, os.WriteFile(filepath.Join(w.marks, name), nil, 0o600))
}

func (w *network) awaitMark(name string) {
	w.t.Helper()
	w.eventually("there is the mark "+name, func() bool { return w.marked(name) })
}

func (w *network) readMark(name string) string {
	text, _ := os.ReadFile(filepath.Join(w.marks, name))
	return string(text)
}

// hold is shell that leaves a mark, and then waits for the mark "go".
func hold(name string) string {
	return fmt.Sprintf("touch \"$MARKS/%s\"; until [ -f \"$MARKS/go\" ]; do sleep 0.05; done\n", name)
}

// processes lists the command lines of this world's bots, builds and checks whose
// environment has the given text. Where there is no /proc it finds none.
func (w *network) processes(having string) (list []string) {
	dirs, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range dirs {
		env, _ := os.ReadFile(dir + "/environ")
		if strings.Contains(string(env), "MARKS="+w.marks) && strings.Contains(string(env), having) {
			line, _ := os.ReadFile(dir + "/cmdline")
			list = append(list, strings.ReplaceAll(strings.TrimSuffix(string(line), "\x00"), "\x00", " "))
		}
	}
	return list
}

// posts returns what has arrived on a channel.
func (w *network) posts(c bwaadcast.Channel) (list []bwaadcast.Post) {
	for _, issue := range w.GitHub.Issues() {
		for _, comment := range issue.Comments {
			if batch, ok := channels.Parse(comment.Body); ok && batch.Channel == c &&
				strings.Contains(issue.Title, string(c)) {
				list = append(list, batch.Posts...)
			}
		}
	}
	return list
}

func (w *network) awaitPost(c bwaadcast.Channel, what string, match func(bwaadcast.Post) bool) {
	w.t.Helper()
	w.eventually(fmt.Sprintf("%s has %s", c, what), func() bool { return slices.ContainsFunc(w.posts(c), match) })
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}
