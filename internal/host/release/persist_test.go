package release

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const someHead = "0123456789012345678901234567890123456789"

// A dataHost takes a store through the steps that a host does, and plays the bot.
type dataHost struct {
	*Store
	t       *testing.T
	persist Persist
	stop    func()
}

func newDataHost(t *testing.T, paths ...string) *dataHost {
	h := &dataHost{t: t, persist: Persist{Paths: paths, Clone: t.TempDir()}}
	h.open(t.TempDir())
	return h
}

// open starts a node. The last one has had no chance to tidy up.
func (h *dataHost) open(dir string) {
	h.Store, h.stop = New(dir, health.NewBoard(slog.New(slog.DiscardHandler), redact.New())), func() {}
	testenv.Must(h.Load(someHead))
}

// build makes a release whose repository has the files, given as names and contents.
func (h *dataHost) build(files ...string) Install {
	in, done := h.Draft(Accepted(someHead), h.Record().Live.Work)
	defer done()
	testenv.OK(h.t, h.Begin(in))
	testenv.OK(h.t, h.Folders(in).Make())
	h.put(h.Folders(in).Release, append(files, ".git/index", "")...)
	testenv.OK(h.t, h.Lend(in, h.persist))
	h.MarkBuilt(&in, "", "")
	return in
}

func (h *dataHost) run(in Install) Install {
	h.t.Helper()
	h.stop()
	var err error
	h.stop, err = h.Attach(in, h.persist)
	testenv.OK(h.t, err)
	h.Edit(func(r *Record) {
		if old := r.Live; old.Dir != in.Dir {
			r.Live, r.Previous = in, &old
		}
	})
	testenv.Must(h.Prune())
	return in
}

func (h *dataHost) live(name string) string {
	return filepath.Join(h.Folders(h.Record().Live).Release, name)
}

// put writes each file by a rename.
func (h *dataHost) put(dir string, files ...string) {
	for file := range slices.Chunk(files, 2) {
		name, text := file[0], file[1]
		path := filepath.Join(dir, name)
		testenv.OK(h.t, os.MkdirAll(filepath.Dir(path), 0o700))
		testenv.OK(h.t, os.WriteFile(path+".tmp", []byte(text), 0o600))
		testenv.OK(h.t, os.Rename(path+".tmp", path))
	}
}

func (h *dataHost) write(files ...string) { h.put(h.live(""), files...) }

// expect takes "" for a file that must not be there.
func (h *dataHost) expect(files ...string) {
	h.t.Helper()
	for file := range slices.Chunk(files, 2) {
		name, text := file[0], file[1]
		got, _ := os.ReadFile(h.live(name))
		if string(got) != text || text == "" && exists(h.live(name)) {
			h.t.Errorf("%s has %q, want %q", name, got, text)
		}
	}
}

func (h *dataHost) warnings() (text string) {
	h.WarnOfUnkept()
	for _, w := range h.health.List() {
		text += w.Text + "\n"
	}
	return text
}

func TestDataSurvivesAKilledNode(t *testing.T) {
	h := newDataHost(t, "a/notes.json", "uploads", "db")
	first := h.run(h.build())
	h.write("a/notes.json", "1", "uploads/x", "x", "db", "SQLite format 3\x00", "db-wal", "log")
	h.open(h.dir)
	h.run(h.build())
	h.expect("a/notes.json", "1", "uploads/x", "x", "db-wal", "")
	if wal, _ := os.ReadFile(testenv.Must(filepath.EvalSymlinks(h.live("db"))) + "-wal"); string(wal) != "log" {
		t.Errorf("beside the database is the log %q", wal)
	}
	h.write("a/notes.json", "2")
	h.open(h.dir)
	h.run(first)
	h.expect("a/notes.json", "2", "db-wal", "")
	h.write("a/notes.json", "3")
	h.open(h.dir)
	h.run(first)
	h.expect("a/notes.json", "3")
}

func TestTheRepositoryOnlyAddsWhatTheDataLacks(t *testing.T) {
	h := newDataHost(t, "settings", "data")
	h.run(h.build("settings", "default", "data/a", "default", "data-journal/code", "code"))
	h.expect("settings", "default", "data/a", "default", "data-journal/code", "code")
	h.write("settings", "mine", "data/a", "mine")
	h.run(h.build("settings", "new", "data/a", "new", "data/b", "new"))
	h.expect("settings", "mine", "data/a", "mine", "data/b", "new")
}

func TestWhatTheBotDeletesStaysDeleted(t *testing.T) {
	h := newDataHost(t, "flag", "cache")
	h.put(h.persist.Clone, "flag", "clone", "cache/x", "clone")
	first := h.run(h.build())
	h.expect("flag", "clone", "cache/x", "clone")
	h.run(h.build())
	testenv.OK(t, os.Remove(h.live("flag")))
	testenv.OK(t, os.RemoveAll(h.live("cache")))
	h.write("cache/y", "y")
	h.run(first)
	h.expect("flag", "", "cache/x", "", "cache/y", "y")
}

func TestADeletedReleaseDeletesNoData(t *testing.T) {
	h := newDataHost(t, "notes", "uploads")
	h.run(h.build())
	h.write("notes", "1", "uploads/x", "x")
	testenv.OK(t, h.Collect(h.Record().Live.Work))
	h.expect("notes", "1", "uploads/x", "x")
	testenv.OK(t, os.RemoveAll(h.live("")))
	h.run(h.build())
	h.expect("notes", "1", "uploads/x", "x")
}

func TestARollbackToBeforeTheKeyKeepsBothVersions(t *testing.T) {
	h := newDataHost(t)
	first := h.run(h.build())
	h.write("notes", "old")
	second := h.run(h.build())
	h.write("notes", "new")
	h.persist.Paths = []string{"notes"}
	h.run(second)
	h.run(first)
	h.expect("notes", "new")
	if got, _ := os.ReadFile(h.path(rescuedDir, first.Dir, "notes")); string(got) != "old" {
		t.Errorf("what was rescued is %q", got)
	}
}

func TestAKeyThatComesBackTakesTheNewerData(t *testing.T) {
	h := newDataHost(t, "notes")
	in := h.run(h.build())
	h.write("notes", "1")
	h.persist.Paths = nil
	h.run(in)
	h.write("notes", "2")
	h.persist.Paths = []string{"notes"}
	h.run(h.build())
	h.expect("notes", "2")
}

func TestOnlyWhatTheBotWroteIsNamedAndRescued(t *testing.T) {
	h := newDataHost(t)
	first := h.run(h.build("main.py", "code", "conf/a", "code", "uploads/.gitkeep", ""))
	if text := h.warnings(); text != "" {
		t.Errorf("before any write: %s", text)
	}
	h.write("conf/b", "b", "uploads/private", "x", "old", "x", "__pycache__/main.pyc", "x", "bot.pid", "1")
	testenv.OK(t, os.Chtimes(h.live("old"), time.Unix(1, 0), time.Unix(1, 0)))
	if text := h.warnings(); !strings.Contains(text, `written "conf/b", "old", "uploads" beside`) {
		t.Errorf("the warning is %s", text)
	}
	h.run(h.build())
	h.run(h.build())
	if got := names(h.path(rescuedDir, first.Dir)); strings.Join(got, " ") != "conf old uploads" {
		t.Errorf("it rescued %v", got)
	}
	testenv.OK(t, os.RemoveAll(h.path(rescuedDir)))
	if text := h.warnings(); text != "" {
		t.Errorf("after the operator has tidied up: %s", text)
	}
}

func TestAReleaseOfAnOlderBuildGivesUpItsData(t *testing.T) {
	h := newDataHost(t)
	in := h.run(h.build())
	h.write("notes", "1", "other", "2")
	testenv.OK(t, os.RemoveAll(h.path(ledgersDir)))
	h.open(h.dir)
	h.persist.Paths = []string{"notes"}
	h.run(h.build())
	h.run(h.build())
	h.expect("notes", "1")
	if got := names(h.path(rescuedDir, in.Dir)); strings.Join(got, " ") != "other" {
		t.Errorf("it rescued %v", got)
	}
}

func TestNoLinkOutOfAReleaseIsFollowed(t *testing.T) {
	h, outside := newDataHost(t, "a/notes"), t.TempDir()
	h.put(outside, "notes", "outside")
	in := h.run(h.build())
	testenv.OK(t, os.Symlink(outside, h.live("a")))
	h.stop()
	if _, err := h.Attach(in, h.persist); err == nil || !strings.Contains(err.Error(), "a/notes") {
		t.Errorf("the error is %v", err)
	}
	if !exists(outside+"/notes") || h.inState(in.Work, persistDir, "a/notes").taken() {
		t.Error("the file outside was taken")
	}
}

func TestAnotherBotDirMakesAReleaseUnfit(t *testing.T) {
	h := newDataHost(t)
	in := h.build()
	if same, other := h.Unfit(in, "", "."), h.Unfit(in, "", "app"); same != "" || other != "bot.dir has changed" {
		t.Errorf("got %q and %q", same, other)
	}
}
