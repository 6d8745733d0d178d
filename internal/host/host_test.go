package host

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

func TestMain(m *testing.M) {
	supervisor.RunHelper()
	os.Exit(m.Run())
}

// The bot is up while the process that it names in $SIGNS/pid lives.
const hostConfig = `data_dir: DIR/data
github: {repo: acme/bot}
trial: {soak: 10ms, sloth: 1ms}
bot:
  repo: DIR/clone
  sandbox: "off"
  build: sh build.sh
  run: exec sh bot.sh
  env: {SIGNS: DIR}
  services:
    main: {core: {run: 'kill -0 "$(cat "$SIGNS/pid")"'}}
`

// botScript returns a bot that signs in under a name, and runs until the test tells it to crash.
func botScript(name string) string {
	return `echo ` + name + ` > "$SIGNS/name"
echo $$ > "$SIGNS/pid"
until [ -e "$SIGNS/crash-` + name + `" ]; do sleep 0.05; done
exit 3
`
}

// A fixture is a Host, with an origin whose first commit is the bot "first".
type fixture struct {
	*Host
	t     *testing.T
	dir   string
	first netcache.Head
	close func()
	mode  string // in place of the default trial.mode
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, dir: t.TempDir()}
	testenv.OK(t, os.Mkdir(f.path("origin"), 0o700))
	f.git("init", "-b", "main")
	f.write("origin/build.sh", "true\n")
	f.first = f.commit("bot.sh", botScript("first"))
	f.git("clone", ".", f.path("clone"))
	f.open()
	return f
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fixture) write(name, text string) {
	testenv.OK(f.t, os.WriteFile(f.path(name), []byte(text), 0o600))
}

func (f *fixture) git(args ...string) string {
	f.t.Helper()
	cmd := exec.Command("git", append([]string{"-c", "user.name=Ann", "-c", "user.email=ann@example.com"}, args...)...)
	cmd.Dir, cmd.Env = f.path("origin"), append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
	out, err := cmd.CombinedOutput()
	if err != nil {
		f.t.Fatalf("git %v: %v\n%s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (f *fixture) commit(file, text string) netcache.Head {
	f.write("origin/"+file, text)
	f.git("add", ".")
	f.git("commit", "-m", "Change "+file)
	return netcache.Head(f.git("rev-parse", "HEAD"))
}

// pull opens a pull request on the first commit, and returns the task of trying it.
func (f *fixture) pull(pr int, file, text string) Task {
	number := strconv.Itoa(pr)
	f.git("checkout", "--detach", string(f.first))
	head := f.commit(file, text)
	f.git("update-ref", "refs/pull/"+number+"/head", string(head))
	f.git("checkout", "main")
	status, _ := f.Status()
	return Task{
		Job:      netcache.Job{ID: "job-" + number, Kind: netcache.JobTrial, Trial: "trial-" + number},
		Branch:   "main",
		Ref:      netcache.PullRef{PR: pr, Head: head},
		From:     status.Head,
		Announce: func(context.Context, netcache.Head, netcache.Head) {},
	}
}

// open starts the host on its data folder, and waits for the first bot.
func (f *fixture) open() {
	f.start()
	f.expectLive(f.first, "first")
}

func (f *fixture) parse(text string) *config.Config {
	cfg := testenv.Must(config.Parse(f.path("config.yaml"), strings.ReplaceAll(text, "DIR", f.dir)))
	testenv.OK(f.t, cfg.ForBot())
	cfg.Trial.Mode = cmp.Or(f.mode, cfg.Trial.Mode)
	return cfg
}

func (f *fixture) start() { f.startWith(f.parse(hostConfig)) }

func (f *fixture) startWith(cfg *config.Config) {
	ctx, log, secrets := f.t.Context(), slog.New(slog.DiscardHandler), redact.New()
	testenv.OK(f.t, os.MkdirAll(f.path("data"), 0o700))
	clone := testenv.Must(git.OpenClone(ctx, f.path("clone")))
	repo := testenv.Must(git.Open(ctx, f.path("data/repo"), clone, git.Token{}))
	host := testenv.Must(Open(ctx, Options{
		Config: cfg, Clone: clone, Repo: repo, Sloth: sloth.NewDelay(0),
		Log: log, Health: health.NewBoard(log, secrets), Redact: secrets,
	}))
	f.Host, f.close = host, sync.OnceFunc(func() { testenv.OK(f.t, host.Close()) })
	f.t.Cleanup(f.close)
}

func (f *fixture) await(what string, holds func(Status) bool) Status {
	f.t.Helper()
	for deadline := time.After(time.Minute); ; {
		status, changed := f.Status()
		if holds(status) {
			return status
		}
		select {
		case <-changed:
		case <-deadline:
			f.t.Fatalf("the host never %s: %+v", what, status)
		}
	}
}

// expectLive waits until the host is healthy on a commit, and checks which bot really runs.
func (f *fixture) expectLive(head netcache.Head, name string) Status {
	f.t.Helper()
	status := f.await("ran "+name, func(s Status) bool { return s.Healthy && s.Head == head })
	if got := string(testenv.Must(os.ReadFile(f.path("name")))); got != name+"\n" {
		f.t.Fatalf("the bot that runs is %q, want %q", got, name)
	}
	return status
}

func (f *fixture) do(task Task, want netcache.TrialState) netcache.Result {
	f.t.Helper()
	result := f.Do(f.t.Context(), task)
	if result.State != want {
		f.t.Fatalf("the job ended as %s, want %s: %s\n%s", result.State, want, result.Reason, result.Log)
	}
	return result
}

func (f *fixture) pid() string { return string(testenv.Must(os.ReadFile(f.path("pid")))) }

func TestAPassedTrialStaysLiveAndOwesItsReport(t *testing.T) {
	f := newFixture(t)
	task := f.pull(1, "bot.sh", botScript("second"))
	var announced netcache.Head
	task.Announce = func(_ context.Context, to, _ netcache.Head) {
		announced = to
		f.expectLive(f.first, "first")
	}
	result := f.do(task, netcache.Passed)
	if result.To != announced || result.Services["main"] != netcache.Operational {
		t.Errorf("announced %s, and then got %+v", announced, result)
	}
	status := f.expectLive(result.To, "second")
	if status.Owed == nil || status.Owed.Job.ID != task.Job.ID || status.Home != f.first {
		t.Fatalf("after the trial: %+v", status)
	}
	f.Acknowledge(status.Owed)
	if status, _ = f.Status(); status.Owed != nil {
		t.Errorf("it still owes %+v", status.Owed)
	}
}

func TestAHostThatRestartsInShadowModeLeavesUnmergedCode(t *testing.T) {
	f := newFixture(t)
	f.expectLive(f.do(f.pull(1, "bot.sh", botScript("second")), netcache.Passed).To, "second")
	f.close()
	f.mode = config.ModeShadow
	f.open() // which expects the first bot
}

func TestAFailedBuildNeverStopsTheBot(t *testing.T) {
	f := newFixture(t)
	before := f.pid()
	result := f.do(f.pull(1, "build.sh", "echo no such module; exit 1\n"), netcache.Failed)
	if !strings.Contains(result.Reason, "build") || !strings.Contains(result.Log, "no such module") {
		t.Errorf("the reason is %q, and the log %q", result.Reason, result.Log)
	}
	if f.expectLive(f.first, "first"); f.pid() != before {
		t.Error("the bot was restarted")
	}
}

func TestACrashBringsBackTheLastRelease(t *testing.T) {
	f := newFixture(t)
	result := f.do(f.pull(1, "bot.sh", "echo out of cheese; exit 3\n"), netcache.Failed)
	if !strings.Contains(result.Log, "out of cheese") {
		t.Errorf("the log is %q", result.Log)
	}
	if status := f.expectLive(f.first, "first"); status.Refused[result.To] == "" {
		t.Errorf("it would go to the crashed commit again: %v", status.Refused)
	}
}

func TestPullRequestsThatClashConflict(t *testing.T) {
	f := newFixture(t)
	passed := f.do(f.pull(1, "bot.sh", botScript("second")), netcache.Passed)
	f.do(f.pull(2, "bot.sh", botScript("third")), netcache.Conflict)
	f.expectLive(passed.To, "second")
}

func TestACancelledTrialIsStillReported(t *testing.T) {
	f := newFixture(t)
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	task := f.pull(1, "bot.sh", botScript("second"))
	task.Announce = func(context.Context, netcache.Head, netcache.Head) { cancel(ErrCancelled) }
	f.Do(ctx, task)
	if owed := f.expectLive(f.first, "first").Owed; owed == nil || owed.Result.State != netcache.Cancelled {
		t.Errorf("it owes %+v", owed)
	}
}

func TestAPostponedTrialLeavesTheBotRunningAndOwesNothing(t *testing.T) {
	f := newFixture(t)
	ctx, postpone := context.WithCancelCause(t.Context())
	defer postpone(nil)
	task := f.pull(1, "bot.sh", botScript("second"))
	task.Soak = time.Hour
	go func() {
		for retry.Sleep(ctx, 10*time.Millisecond) {
			if name, _ := os.ReadFile(f.path("name")); string(name) == "second\n" {
				postpone(ErrPostponed)
			}
		}
	}()
	f.Do(ctx, task)
	if status := f.expectLive(f.first, "first"); status.Owed != nil || status.Done != "" {
		t.Errorf("the job counts as done: %+v", status)
	}
	task.Soak = 0
	f.do(task, netcache.Passed)
}

func TestRollbackUndoesAnUpgrade(t *testing.T) {
	f := newFixture(t)
	if _, err := f.Rollback(t.Context(), ""); err == nil {
		t.Error("it went back from its first release")
	}
	tip := f.commit("bot.sh", botScript("second"))
	f.do(Task{Job: netcache.Job{ID: "up", Kind: netcache.JobUpgrade, To: tip}, Branch: "main"}, netcache.Passed)
	f.expectLive(tip, "second")

	if result, err := f.Rollback(t.Context(), tip); err != nil || result.State != netcache.Passed {
		t.Fatalf("the rollback gave %+v, %v", result, err)
	}
	if status := f.expectLive(f.first, "first"); status.Refused[tip] != byOperator {
		t.Errorf("the waves would bring the tip back: %v", status.Refused)
	}
	f.do(Task{Job: netcache.Job{ID: "stale", Kind: netcache.JobUpgrade, To: tip}, Branch: "main"}, netcache.Cancelled)
	f.expectLive(f.first, "first")
}

func TestACrashAfterTheVerdictIsReportedLate(t *testing.T) {
	f := newFixture(t)
	task := f.pull(1, "bot.sh", botScript("second"))
	passed := f.do(task, netcache.Passed)
	f.write("crash-second", "")
	late := f.await("reported the crash", func(s Status) bool { return len(s.Late) > 0 }).Late[0]
	if late.Job.Trial != task.Job.Trial || late.Result.State != netcache.Failed || late.Result.To != passed.To {
		t.Errorf("the late report is %+v", late)
	}
	f.expectLive(f.first, "first")
}

func TestAJobThatTheNodeDidNotSurviveIsReportedOnReopening(t *testing.T) {
	f := newFixture(t)
	// The build keeps the files that a node killed at that moment would leave.
	saved := []string{"hint.json", "host.json"}
	task := f.pull(1, "build.sh", `cd "$SIGNS/data" && cp `+strings.Join(saved, " ")+" ..; exit 1\n")
	f.do(task, netcache.Failed)
	f.close()
	for _, name := range saved {
		testenv.OK(t, os.Rename(f.path(name), f.path("data/"+name)))
	}

	f.open()
	status, _ := f.Status()
	if status.Owed == nil || status.Owed.Job.ID != task.Job.ID {
		t.Fatalf("it owes %+v", status.Owed)
	}
	if r := status.Owed.Result; r.State != netcache.Failed || !strings.Contains(r.Reason, "the node died") {
		t.Errorf("the result is %+v", r)
	}
	if _, err := os.Stat(f.path("data/hint.json")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the hint file is still there: %v", err)
	}
}

func TestABotThatIsSlowToComeUpSaysWhy(t *testing.T) {
	testenv.Slow(t, "a start counts as slow only after some seconds")
	f := newFixture(t)
	warned := func() bool {
		return slices.ContainsFunc(f.opts.Health.List(), func(w health.Warning) bool {
			return w.Code == "starting" && strings.Contains(w.Text, "main is down")
		})
	}
	f.write("clone/bot.sh", `until [ -e "$SIGNS/go" ]; do sleep 0.05; done; `+botScript("first"))
	f.git("-C", f.path("clone"), "commit", "-am", "Wait for a sign")
	f.first = netcache.Head(f.git("-C", f.path("clone"), "rev-parse", "HEAD"))
	f.close()
	f.start()
	for deadline := time.Now().Add(time.Minute); !warned(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never says which check fails: %v", f.opts.Health.List())
		}
	}
	f.write("go", "")
	f.expectLive(f.first, "first")
	if warned() {
		t.Error("the warning outlasts the start")
	}
}

func TestAReloadMendsAStartThatTheConfigHoldsUp(t *testing.T) {
	for name, mistake := range map[string]*strings.Replacer{
		"a wrong check":   strings.NewReplacer("SIGNS/pid", "SIGNS/elsewhere"),
		"a wrong command": strings.NewReplacer("exec sh bot.sh", "exec sleep 3600"),
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.close()
			right := strings.Replace(hostConfig, "soak:", "timeout: 2h, start_timeout: 1h, soak:", 1)
			f.startWith(f.parse(mistake.Replace(right)))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			testenv.Must(f.Reload(ctx, f.parse(right)))
			f.expectLive(f.first, "first")
		})
	}
}
