package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func needLinux(t *testing.T) {
	t.Helper()
	testenv.Need(t, unless(runtime.GOOS == "linux", "this needs Linux's /proc and subreapers"))
}

// oneBot checks that exactly one bot runs on a node, and answers from head.
func (w *network) oneBot(n *node, head netcache.Head) {
	w.t.Helper()
	w.awaitBot(n, head)
	bots := slices.DeleteFunc(w.processes(fmt.Sprint("PORT=", n.BotPort)), func(line string) bool {
		return line != testbot
	})
	if strays := w.processes("BWAA_PR="); len(bots) != 1 || len(strays) > 0 {
		w.t.Errorf("%d bots run, and of the pull request's code %v", len(bots), strays)
	}
}

// slowToStop is shell after which the bot holds on TERM, until it is killed.
func slowToStop(mark string) string {
	return fmt.Sprintf("trap '%s' TERM; \"$TESTBOT\" & wait; exit\n", strings.TrimSpace(hold(mark)))
}

// shimGit puts a git in front of the node's that runs some shell first.
func (w *network) shimGit(n *node, shell string) {
	script := fmt.Sprintf("#!/bin/sh\nMARKS=%s\n%s\nexec %s \"$@\"\n", w.marks,
		shell, testenv.Must(exec.LookPath("git")))
	testenv.OK(w.t, os.WriteFile(filepath.Join(n.Dir, "git"), []byte(script), 0o700))
	n.Env = append(n.Env, "PATH="+n.Dir+":"+os.Getenv("PATH"))
}

func TestKillAtEachStepOfATrial(t *testing.T) {
	t.Parallel()
	needLinux(t)
	holdGit := func(verb string) func(*network, *node) {
		return func(w *network, n *node) {
			w.shimGit(n, fmt.Sprintf(`if [ "$1" = %s ] && [ -f "$MARKS/armed" ]; then %s fi`, verb, hold("step")))
		}
	}
	steps := []struct {
		name       string
		base, pull files
		config     string
		prepare    func(*network, *node)
		reached    func(*network, *node) bool
		afterwards func(*network, *node)
		want       netcache.TrialState
	}{
		{name: "fetching", prepare: holdGit("fetch"), want: netcache.Inconclusive,
			afterwards: func(w *network, n *node) {
				testenv.OK(w.t, os.MkdirAll(n.DataDir+"/repo/refs/bwaa", 0o700))
				testenv.OK(w.t, os.WriteFile(n.DataDir+"/repo/refs/bwaa/pull.lock", nil, 0o600))
			}},
		{name: "merging", prepare: holdGit("merge-tree"), want: netcache.Inconclusive},
		{name: "posting to TRIALS", want: netcache.Inconclusive, prepare: func(w *network, _ *node) {
			w.GitHub.SetFault(func(rw http.ResponseWriter, r *http.Request, serve http.Handler) {
				if r.Method == http.MethodPost &&
					strings.HasSuffix(r.URL.Path, "/issues/1/comments") && !w.marked("go") {
					w.mark("step")
					rw.WriteHeader(http.StatusBadGateway)
					return
				}
				serve.ServeHTTP(rw, r)
			})
		}},
		{name: "checking out", prepare: holdGit("read-tree"), want: netcache.Inconclusive},
		{name: "building", pull: files{"on-build": "setsid sleep 1000 &\n" + hold("step")}, want: netcache.Failed},
		{name: "stopping the old bot", base: files{"on-start": slowToStop("step")}, want: netcache.Failed},
		{name: "starting", pull: files{"on-start": hold("step")}, want: netcache.Failed},
		{
			name: "soaking", config: "trial: {soak: 5m}", want: netcache.Failed,
			reached: func(_ *network, n *node) bool { return strings.Contains(n.Log(), "soaking") },
		},
		{name: "soaking, with a torn hint", config: "trial: {soak: 5m}", want: netcache.Inconclusive,
			reached:    func(_ *network, n *node) bool { return strings.Contains(n.Log(), "soaking") },
			afterwards: func(w *network, n *node) { testenv.OK(w.t, os.Truncate(n.DataDir+"/hint.json", 40)) }},
		{
			name: "rolling back", pull: files{"down": "yes\n", "on-start": slowToStop("step")},
			config: "trial: {start_timeout: 3s}", want: netcache.Failed,
		},
		{name: "reporting", want: netcache.Failed,
			pull: files{"on-start": `touch "$MARKS/ran"; until [ -f "$MARKS/frozen" ]; do sleep 0.05; done; exit 3` +
				"\n"},
			reached: func(w *network, n *node) bool {
				if w.marked("ran") && !w.marked("frozen") {
					w.run(w.clerk(), 0, "pause")
					w.clerk().Signal(syscall.SIGSTOP)
					w.mark("frozen")
				}
				return strings.Contains(n.Log(), "the trial is over")
			}},
	}
	for _, step := range steps {
		t.Run(step.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, merged(good("base"), step.base))
			w.join("bot: {run: 'sleep 1000', services: null}")
			w.eventually("the channels are open", func() bool { return len(w.GitHub.Issues()) == 6 })
			tester := w.add(w.spec("bot: {stop_timeout: 3s}", step.config))
			if step.prepare != nil {
				step.prepare(w, tester)
			}
			w.up(tester)
			w.mark("armed")
			ref := w.open(merged(good("pull"), step.pull))
			w.eventually("the step is reached", func() bool {
				return w.marked("step") || step.reached != nil && step.reached(w, tester)
			})
			tester.Kill()
			w.clerk().Signal(syscall.SIGCONT)
			w.run(w.clerk(), 0, "pause") // or an inconclusive trial would run again
			if step.afterwards != nil {
				step.afterwards(w, tester)
			}
			testenv.OK(t, os.Remove(filepath.Join(w.marks, "armed")))
			w.up(tester)
			w.verdict(ref, step.want, "")
			w.oneBot(tester, w.base)
			w.mark("go")
			if step.want == netcache.Inconclusive && step.config == "" {
				w.run(w.clerk(), 0, "resume")
				w.awaitState(ref, netcache.Passed)
			}
		})
	}
}

func merged(a, b files) files {
	for name, content := range b {
		a[name] = content
	}
	return a
}

func TestACleanStopIsInconclusive(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	ref := w.open(files{"on-start": hold("starting")})
	w.awaitMark("starting")
	w.Nodes()[1].Stop()
	w.mark("go")
	w.start(w.Nodes()[1])
	w.verdict(ref, netcache.Inconclusive, "stopped")
	w.awaitState(ref, netcache.Passed)
}

func TestAnInterruptedUpgradeIsTriedOnceMore(t *testing.T) {
	t.Parallel()
	needLinux(t)
	w := newNetwork(t, 1, "network: {fail_after: 1s}")
	n := w.clerk()
	tip := w.push(files{"on-start": `echo >>"$MARKS/tries"; ` + hold("starting")})
	for try := 1; try <= 2; try++ {
		w.eventually("the upgrade starts", func() bool { return strings.Count(w.readMark("tries"), "\n") == try })
		n.Kill()
		w.start(n)
	}
	w.awaitCache(n, "the halt", func(page api.Netcache) bool {
		return strings.Contains(page.Rollout.Halted, "second time")
	})
	w.oneBot(n, w.base)
	w.mark("go")
	w.run(n, 0, "resume")
	w.oneBot(n, tip)
}

func TestNoSecondBotAfterTheNodeAndItsKeeperAreKilled(t *testing.T) {
	t.Parallel()
	needLinux(t)
	w := newWorld(t, files{"on-start": `echo $PPID >"$MARKS/keeper"; setsid sleep 1001 &` + "\n"})
	n := w.join()
	keeper := testenv.Must(strconv.Atoi(strings.TrimSpace(w.readMark("keeper"))))
	n.Signal(syscall.SIGSTOP)
	testenv.OK(t, syscall.Kill(keeper, syscall.SIGKILL))
	n.Kill()
	if left := w.processes(""); len(left) != 2 {
		t.Fatalf("the bot and its child should be orphans now: %v", left)
	}
	w.oneBot(w.up(n), w.base)
	if left := w.processes(""); len(left) != 2 {
		t.Errorf("the orphans were not ended: %v", left)
	}
}

func TestNoPassOnTheAnswerOfASquatter(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	tester := w.add(w.spec("bot: {run: sleep 1000}"))
	squatter := &http.Server{Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
	listener := testenv.Must(net.Listen("tcp", fmt.Sprint("127.0.0.1:", tester.BotPort)))
	go func() { _ = squatter.Serve(listener) }()
	defer squatter.Close()
	w.start(tester)
	w.awaitWarning(tester, fmt.Sprint(tester.BotPort))
	if w.self(tester).Healthy {
		t.Error("the bot counts as healthy on the squatter's answers")
	}
	w.verdict(w.open(good("deaf")), netcache.Inconclusive, "is taken")
}

func TestCrashesInNormalRunning(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	tester := w.Nodes()[1]
	_, _ = askBot(tester, "/exit")
	w.awaitBot(tester, w.base)
	contains(t, tester.Log(), "exited with status 7")

	// A trial HEAD that crashes after its pass is not worth restarting.
	w.awaitBot(tester, w.verdict(w.open(good("fragile")), netcache.Passed, "").To)
	_, _ = askBot(tester, "/exit")
	w.awaitBot(tester, w.base)
}

func TestARollbackTargetThatWillNotStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"on-start": `[ ! -f "$MARKS/ruined" ] || { echo >>"$MARKS/tries"; exit 9; }` + "\n"})
	w.join()
	tester := w.join()
	w.verdict(w.open(files{"on-start": `touch "$MARKS/ruined"; exit 1` + "\n"}), netcache.Failed, "")
	w.awaitWarning(tester, "ROLLBACK FAILED")
	w.verdict(testenv.Must(w.OpenPull(botworld.Change{
		Title: "Time passes", Files: files{"on-build": "sleep 2; exit 1\n"},
	})), netcache.Failed, "the build")
	if tries := strings.Count(w.readMark("tries"), "\n"); tries != 1 {
		t.Errorf("the old release was started %d times", tries)
	}
}

func TestHogsAreStopped(t *testing.T) {
	t.Parallel()
	needLinux(t)
	for name, c := range map[string]struct {
		pull           files
		config, reason string
	}{
		"a hanging, noisy build": {
			files{"on-build": "trap '' TERM; yes\n"},
			"trial: {timeout: 5s}\nbot: {stop_timeout: 100ms}", "the build hangs",
		},
		"a bot that never starts": {
			files{"on-start": "sleep 1000\n"}, "trial: {start_timeout: 3s}", "trial.start_timeout",
		},
		"memory": {
			files{"on-build": "{ head -c 200000000 /dev/zero; sleep 1000; } | tail\n"},
			"trial: {max_memory: 100MiB}", "trial.max_memory",
		},
		"disk": {
			files{"on-start": `head -c 30000000 /dev/zero >"$BWAA_STATE_DIR/big"` + "\n"},
			"trial: {max_disk: 10MiB, soak: 1m}", "trial.max_disk",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newNetwork(t, 2, c.config)
			tester := w.Nodes()[1]
			w.verdict(w.open(c.pull), netcache.Failed, c.reason)
			w.oneBot(tester, w.base)
			for _, entry := range testenv.Must(os.ReadDir(tester.DataDir + "/logs")) {
				if size := testenv.Must(entry.Info()).Size(); size > 4<<20 {
					t.Errorf("%s has %d bytes", entry.Name(), size)
				}
			}
		})
	}
}

func TestOldGit(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	n := w.add(w.spec())
	w.shimGit(n, `[ "$1" != version ] || { echo git version 2.34.1; exit; }`)
	w.awaitWarning(w.up(n), "git 2.38 or newer")
	w.awaitState(w.open(good("unmergeable")), netcache.Skipped)
}

func TestChecksLeaveThePortFreeForAServerWithoutReuse(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "python3")
	w := newWorld(t, files{
		"full": "\n",
		"on-start": `exec python3 -c "import http.server as h, socketserver as s; ` +
			`s.TCPServer(('127.0.0.1', $PORT), h.SimpleHTTPRequestHandler).serve_forever()"` + "\n",
	})
	w.join()
	w.join()
	w.verdict(w.open(good("innocent")), netcache.Passed, "")
}

func TestATrialHEADThatStaysDownIsLeft(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "trial: {start_timeout: 3s}")
	tester := w.Nodes()[1]
	w.awaitBot(tester, w.verdict(w.open(files{"on-start": `ln -s "$MARKS/sick" down` + "\n"}), netcache.Passed, "").To)
	w.mark("sick")
	w.awaitBot(tester, w.base)
}
