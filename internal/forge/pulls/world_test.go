package pulls

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	clerk  netcache.Addr = "127.0.0.1:1"
	tester netcache.Addr = "127.0.0.1:2"

	// settle is long enough for a few polls and their reports.
	settle = 5 * time.Minute
)

func hash(parts ...any) netcache.Head {
	return netcache.Head(fmt.Sprintf("%.20x", sha256.Sum256(fmt.Appendln(nil, parts...))))
}

func keyOf(addr netcache.Addr) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(addr))
	return ed25519.NewKeyFromSeed(seed[:])
}

// A branch is the base branch. A merge has the tree of the commit that it merges.
type branch struct {
	mu      sync.Mutex
	commits []netcache.Head
	trees   map[netcache.Head]netcache.Head
}

func (b *branch) push(tree netcache.Head) netcache.Head {
	b.mu.Lock()
	defer b.mu.Unlock()
	head := hash("commit", len(b.commits))
	b.commits, b.trees[head] = append(b.commits, head), tree
	return head
}

func (b *branch) Tip(context.Context, string) (netcache.Head, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.commits[len(b.commits)-1], nil
}

func (b *branch) Tree(_ context.Context, head netcache.Head) (netcache.Head, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trees[head], nil
}

func (b *branch) Behind(_ context.Context, head, tip netcache.Head) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if at := slices.Index(b.commits, head); at >= 0 {
		return slices.Index(b.commits, tip) - at, nil
	}
	return netcache.Unrelated, nil
}

// A world is a Service between a real cache and the mock GitHub, on a fake clock. The test
// speaks for the hosts.
type world struct {
	*netcache.Cache
	t      *testing.T
	cfg    *config.Config
	github *mockgithub.Server
	branch *branch
	first  netcache.Head // on which the hosts stay
	stop   func()
}

const baseConfig = `listen: 127.0.0.1:1
github: {repo: acme/bot, user: acme, token: %s}
network: {secret: secret}
bot: {run: bot}
`

func withClerk(t *testing.T, layer string, test func(*world)) {
	t.Helper()
	withHistory(t, layer, func(*world) {}, test)
}

// withHistory lets things happen before the clerk's first start.
func withHistory(t *testing.T, layer string, history, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, branch: &branch{trees: map[netcache.Head]netcache.Head{}}}
		w.cfg = testenv.Must(config.Parse("config.yaml", fmt.Sprintf(baseConfig, mockgithub.Token("acme"))+layer))
		testenv.OK(t, w.cfg.ForNode())
		w.Cache = testenv.Must(netcache.Open(filepath.Join(t.TempDir(), "cache")))
		defer w.Close()
		w.first = w.branch.push(hash("first"))
		w.github = mockgithub.New("acme/bot", func(_ int, head string) (string, error) {
			return string(w.branch.push(netcache.Head(head))), nil
		})
		w.github.AddUser("writer", mockgithub.Write)
		history(w)
		w.do(netcache.TakeOffice{Bot: w.bot(clerk)})
		w.start()
		defer func() { w.stop() }()
		time.Sleep(time.Minute)
		test(w)
	})
}

func withTester(t *testing.T, layer string, test func(*world)) {
	t.Helper()
	withClerk(t, layer, func(w *world) {
		w.do(netcache.CheckIn{Bot: w.bot(tester)})
		test(w)
	})
}

func (w *world) start() {
	log := slog.New(slog.DiscardHandler)
	budget := testenv.Must(budget.New(w.cfg.GitHub.Writes, clerk, w.Cache))
	client := testenv.Must(github.New(w.cfg.GitHub, w.github, budget))
	ctx, end := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { New(w.cfg, client, w.branch, log, health.NewBoard(log, redact.New())).Run(ctx, w) })
	w.stop = func() { end(); running.Wait() }
}

// Commit plans after each change, as the clerk does.
func (w *world) Commit(change netcache.Change) error {
	return w.Cache.Commit(netcache.Changes{change, netcache.Plan{}}, keyOf(clerk), nil)
}

func (w *world) do(change netcache.Change) {
	w.t.Helper()
	testenv.OK(w.t, w.Commit(change))
}

func (w *world) state() (s *netcache.State) {
	w.View(func(live *netcache.State) { s = netcache.NewState(live.Copy()) })
	return s
}

func (w *world) bot(addr netcache.Addr) netcache.Bot {
	return netcache.Bot{
		Addr: addr, Key: netcache.KeyOf(keyOf(addr).Public().(ed25519.PublicKey)), User: "acme",
		Release: netcache.Release{Head: w.first, Home: w.first}, Status: netcache.Status{Tests: true, Healthy: true},
	}
}

func (w *world) open(author string) netcache.PullRef {
	ref := netcache.PullRef{Head: hash("pull", len(w.github.Issues()))}
	ref.PR = testenv.Must(w.github.OpenPull(author, "A change", mockgithub.Pull{Head: string(ref.Head)}, nil))
	time.Sleep(settle)
	return ref
}

// merge returns the new tip.
func (w *world) merge(ref netcache.PullRef) netcache.PullRef {
	tip := netcache.PullRef{Head: netcache.Head(testenv.Must(w.github.Merge(ref.PR)))}
	time.Sleep(settle)
	return tip
}

// try has the tester give a commit's queued trial a verdict.
func (w *world) try(ref netcache.PullRef, verdict netcache.TrialState, reason string) *netcache.Trial {
	w.t.Helper()
	id := w.state().Standing(ref).ID
	w.do(netcache.Assign{Trial: id, Tester: tester, By: clerk})
	result := netcache.Result{To: hash("tried", ref), Tree: ref.Head, State: verdict, Reason: reason}
	w.do(netcache.CheckIn{Bot: w.bot(tester), Report: &netcache.Report{Job: *w.state().Jobs[tester], Result: result}})
	time.Sleep(settle)
	return w.state().Trials[id]
}

// breaks has the tester report on a release that it was watching.
func (w *world) breaks(job netcache.Job, state netcache.TrialState, reason string) {
	job.Kind = netcache.JobWatch
	result := netcache.Result{State: state, Reason: reason, Lasted: netcache.Duration(40 * time.Second)}
	w.do(netcache.CheckIn{Bot: w.bot(tester), Late: []netcache.Report{{Job: job, Result: result}}})
	time.Sleep(settle)
}

// refuse has GitHub answer some requests with an error.
func (w *world) refuse(status int, match func(*http.Request) bool) {
	w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
		if match(r) {
			rw.WriteHeader(status)
		} else {
			serve.ServeHTTP(rw, r)
		}
	})
}

// report checks the clerk's one comment on a pull request, and returns it.
func (w *world) report(ref netcache.PullRef, wants ...string) (text string) {
	w.t.Helper()
	for _, c := range w.github.Issue(ref.PR).Comments {
		if strings.HasPrefix(c.Body, reportMark) {
			if text != "" {
				w.t.Errorf("%s has two reports", ref.Name())
			}
			text = c.Body
		}
	}
	for _, want := range wants {
		if !strings.Contains(text, want) {
			w.t.Errorf("the report on %s lacks %q:\n%s", ref.Name(), want, text)
		}
	}
	return text
}

func (w *world) status(ref netcache.PullRef, state, description string) {
	w.t.Helper()
	got := w.github.Status(string(ref.Head))
	if got.State != state || got.Context != statusContext || !strings.Contains(got.Description, description) {
		w.t.Errorf("%s has the status %+v, want %s with %q", ref.Name(), got, state, description)
	}
}

// rests checks that a clerk that restarts asks GitHub for nothing but its polls.
func (w *world) rests() {
	w.t.Helper()
	w.stop()
	w.github.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
		path := r.URL.Path
		if r.Method != http.MethodGet || path != "/repos/acme/bot" && path != "/repos/acme/bot/pulls" {
			w.t.Errorf("with nothing new, the clerk asks for %s %s", r.Method, path)
		}
		serve.ServeHTTP(rw, r)
	})
	w.start()
	time.Sleep(2 * time.Hour)
	w.github.SetFault(nil)
}
