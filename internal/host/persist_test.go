package host

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

const notesConfig = `data_dir: %[1]s/data
github: {repo: acme/bot}
trial: {soak: 50ms, sloth: 1ms}
bot:
  repo: %[1]s/clone
  dir: app
  run: exec %[2]s %[3]s
  env: {JOURNAL: "%[4]s"}
  serve: {listen: "127.0.0.1:%[5]d"}
  %[6]s
`

// A notesKind is a bot in testdata that keeps notes beside its code.
type notesKind struct {
	name, program, file, journal, persist string
	overlaps                              bool
}

var notesKinds = []notesKind{
	{"wal", "python3", "notes.py", "wal", "persist: [notes.db]", true},
	{"journal", "python3", "notes.py", "delete", "persist: [notes.db]", true},
	{"rename", "node", "notes.js", "", "persist: [notes.json, uploads/]", false},
}

// A notesBot is a fixture behind the door, in the sandbox, that knows which notes it should have.
type notesBot struct {
	*fixture
	kind  notesKind
	port  int
	notes []string
}

func eachNotesBot(t *testing.T, test func(*testing.T, *notesBot)) {
	testenv.Slow(t, "it runs real bots through several releases")
	t.Parallel()
	for _, kind := range notesKinds {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			kind.program = testenv.Program(t, kind.program)
			port, free, err := launch.ReservePort(t.Context())
			testenv.OK(t, err)
			t.Cleanup(free)
			b := &notesBot{fixture: &fixture{t: t, dir: t.TempDir()}, kind: kind, port: port}
			testenv.OK(t, os.MkdirAll(b.path("origin/app"), 0o700))
			testenv.OK(t, os.MkdirAll(b.path("data"), 0o700))
			b.git("init", "-b", "main")
			b.first = b.commit("app/"+kind.file, string(testenv.Must(os.ReadFile("testdata/"+kind.file))))
			b.git("clone", ".", b.path("clone"))
			test(t, b)
		})
	}
}

func (b *notesBot) parse(more string) *config.Config {
	text := fmt.Sprintf(notesConfig, b.dir, b.kind.program, b.kind.file, b.kind.journal, b.port, more)
	cfg := testenv.Must(config.Parse(b.path("config.yaml"), text))
	testenv.OK(b.t, cfg.ForBot())
	return cfg
}

func (b *notesBot) start(more string) {
	ctx, log, secrets := b.t.Context(), slog.New(slog.DiscardHandler), redact.New()
	clone := testenv.Must(git.OpenClone(ctx, b.path("clone")))
	host := testenv.Must(Open(ctx, Options{
		Config: b.parse(more), Clone: clone, Repo: testenv.Must(git.Open(ctx, b.path("data/repo"), clone, git.Token{})),
		Sloth: sloth.NewDelay(0), Log: log, Health: health.NewBoard(log, secrets), Redact: secrets,
	}))
	b.Host, b.close = host, sync.OnceFunc(func() { testenv.OK(b.t, host.Close()) })
	b.t.Cleanup(b.close)
	b.await("came up", func(s Status) bool { return s.Healthy })
}

func (b *notesBot) ask(method, path string) string {
	url := fmt.Sprintf("http://127.0.0.1:%d/%s", b.port, path)
	request := testenv.Must(http.NewRequestWithContext(b.t.Context(), method, url, nil))
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	return string(testenv.Must(io.ReadAll(response.Body)))
}

func (b *notesBot) add() {
	note := "n" + strconv.Itoa(len(b.notes))
	if answer := b.ask(http.MethodPost, note); answer != "kept" {
		b.t.Errorf("the answer to %s is %q", note, answer)
	}
	b.notes = append(b.notes, note)
}

// expect checks the notes, and adds one.
func (b *notesBot) expect(when string) {
	b.t.Helper()
	if got, want := b.ask(http.MethodGet, ""), strings.Join(b.notes, " "); got != want {
		b.t.Fatalf("%s the notes are %q, want %q", when, got, want)
	}
	b.add()
}

// underLoad adds notes for as long as a step takes.
func (b *notesBot) underLoad(step func()) {
	ctx, stop := context.WithCancel(b.t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for retry.Sleep(ctx, 20*time.Millisecond) && !b.t.Failed() {
			b.add()
		}
	})
	step()
}

func (b *notesBot) upgradeTo(head netcache.Head) {
	b.t.Helper()
	job := netcache.Job{ID: "up-" + head.Short(), Kind: netcache.JobUpgrade, To: head}
	b.do(Task{Job: job, Branch: "main"}, netcache.Passed)
}

func (b *notesBot) release(n int) { b.upgradeTo(b.commit("version", strconv.Itoa(n))) }

func (b *notesBot) warning(code string) string {
	b.store.WarnOfUnkept()
	for _, w := range b.opts.Health.List() {
		if w.Code == code {
			return w.Text
		}
	}
	return ""
}

func (b *notesBot) expectNoWarning() {
	b.t.Helper()
	if text := b.warning("unkept") + b.warning("rescued") + b.warning("persist"); text != "" {
		b.t.Error(text)
	}
}

func TestDataOutlivesReleasesAndARollback(t *testing.T) {
	eachNotesBot(t, func(t *testing.T, b *notesBot) {
		b.start(b.kind.persist)
		b.expect("at first")
		if b.mayOverlap(b.kit.Load()) {
			t.Error("a second bot may start, though the first has made its data in its own folder")
		}
		for n := range 3 {
			b.underLoad(func() { b.release(n) })
			b.expect("after a release")
		}
		if got := b.mayOverlap(b.kit.Load()); got != b.kind.overlaps {
			t.Errorf("two bots may overlap: %v", got)
		}
		b.underLoad(func() {
			if result, err := b.Rollback(t.Context(), ""); err != nil || !result.State.Good() {
				t.Errorf("the rollback gave %+v, %v", result, err)
			}
		})
		b.expect("after the rollback")
		b.underLoad(func() { testenv.Must(b.Restart(t.Context())) })
		b.expect("after a restart")
		b.close()
		b.start(b.kind.persist + "\n  build: 'true'")
		b.expect("after a rebuild")
		b.release(4)
		b.expect("at last")
		b.expectNoWarning()
	})
}

func TestUnmergedCodeWorksOnACopyOfTheData(t *testing.T) {
	eachNotesBot(t, func(t *testing.T, b *notesBot) {
		b.start(b.kind.persist)
		b.expect("at first")
		before := len(b.notes)
		b.do(b.pull(1, "one", "1"), netcache.Passed)
		b.expect("in a trial")
		b.do(Task{Job: netcache.Job{ID: "recall", Kind: netcache.JobRecall}}, netcache.Passed)
		b.notes = b.notes[:before]
		b.expect("after the recall")

		task := b.pull(2, "two", "2")
		b.underLoad(func() { b.do(task, netcache.Passed) })
		b.expect("in the second trial")
		b.git("merge", "--no-ff", "-m", "Merge", string(task.Ref.Head))
		b.upgradeTo(netcache.Head(b.git("rev-parse", "HEAD")))
		b.expect("after the merge")
		if result, err := b.Rollback(t.Context(), ""); err != nil || !result.State.Good() {
			t.Errorf("the rollback gave %+v, %v", result, err)
		}
		b.expect("after the rollback")
		b.expectNoWarning()
	})
}

func TestShadowModeLeavesTheDataAlone(t *testing.T) {
	eachNotesBot(t, func(t *testing.T, b *notesBot) {
		b.start(b.kind.persist)
		b.expect("at first")
		cfg := b.parse(b.kind.persist)
		cfg.Trial.Mode = config.ModeShadow
		cfg.Trial.Requests = []config.Request{{Method: http.MethodPost, Path: "/replayed"}}
		testenv.Must(b.Reload(t.Context(), cfg))
		// The candidate starts only if it has the data.
		code := string(testenv.Must(os.ReadFile("testdata/" + b.kind.file)))
		needsData := `open("notes.db").close()`
		if b.kind.journal == "" {
			needsData = `require("node:fs").statSync("notes.json");`
		}
		task := b.pull(1, "app/"+b.kind.file, needsData+"\n"+code)
		b.underLoad(func() {
			if result := b.do(task, netcache.Passed); result.Checked.Requests == 0 {
				t.Errorf("the verdict rests on %s", result.Checked.Summary)
			}
		})
		b.expect("after the trial")
		b.git("merge", "--no-ff", "-m", "Merge", string(task.Ref.Head))
		b.upgradeTo(netcache.Head(b.git("rev-parse", "HEAD")))
		b.expect("after the merge")
		b.expectNoWarning()
	})
}

func TestPersistMayBeAddedToARunningBot(t *testing.T) {
	eachNotesBot(t, func(t *testing.T, b *notesBot) {
		b.start("")
		b.expect("at first")
		if text := b.warning("unkept"); !strings.Contains(text, `"notes.`) || !strings.Contains(text, "bot.persist") {
			t.Errorf("the warning is %q", text)
		}
		more := b.kind.persist
		if b.kind.journal != "wal" {
			more += "\n  build: sleep 0.2" // so that the bot moves to another folder, and writes meanwhile
		}
		b.underLoad(func() {
			if _, err := b.Reload(t.Context(), b.parse(more)); err != nil {
				t.Error(err)
			}
		})
		b.expect("after the reload")
		b.release(1)
		b.release(2)
		b.expect("two releases later")
		b.expectNoWarning()
	})
}

func TestWhatABotWroteIsNotDeletedWithItsRelease(t *testing.T) {
	eachNotesBot(t, func(t *testing.T, b *notesBot) {
		b.start("")
		b.expect("at first")
		first := b.live()
		b.release(1)
		b.release(2)
		if _, err := os.Stat(b.store.Folders(first).Release); err == nil {
			t.Fatal("the first release is still there")
		}
		if text := b.warning("rescued"); !strings.Contains(text, b.path("data/rescued")) {
			t.Errorf("the warning is %q", text)
		}
		// The files are whole: a new host starts from a clone that has them, and so does a lone trial.
		b.close()
		rescued := b.path(filepath.Join("data/rescued", first.Dir, "app"))
		testenv.OK(t, os.CopyFS(b.path("clone/app"), os.DirFS(rescued)))
		testenv.OK(t, os.RemoveAll(b.path("data")))
		testenv.OK(t, os.Mkdir(b.path("data"), 0o700))
		stamp := testenv.Must(folder.Stamp(t.Context(), b.path("clone/app")))
		b.start(b.kind.persist)
		b.expect("from the clone")
		opts := b.opts
		opts.Config = b.parse(b.kind.persist + "\n  build: test -s notes.db -o -s notes.json")
		trial := testenv.Must(Once(t.Context(), opts, b.first, netcache.PullRef{Head: b.first}))
		if trial.State != netcache.Passed {
			t.Errorf("the lone trial gave %+v", trial.Result)
		}
		if testenv.Must(folder.Stamp(t.Context(), b.path("clone/app"))) != stamp {
			t.Error("the clone was changed")
		}
	})
}
