// Package testlaunch runs a bot's commands as a node would, without the node. A test that uses it
// calls supervisor.RunHelper in TestMain.
package testlaunch

import (
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/sloth"
)

// A Host has one release, whose folder is empty.
type Host struct {
	*launch.Launcher
	Config  *config.Config
	Install release.Install
	Folders release.Folders
}

// New makes a Host with a config, given as YAML.
func New(t *testing.T, text string) *Host {
	t.Helper()
	dir, data := t.TempDir(), t.TempDir()
	cfg, err := config.Parse(filepath.Join(dir, "bwaa.yaml"), "data_dir: "+data+"\n"+text)
	testenv.OK(t, err)
	testenv.OK(t, cfg.ForBot())
	const script = "git init -q && git -c user.name=t -c user.email=t@bwaa.invalid commit -q --allow-empty -m first"
	commit := exec.CommandContext(t.Context(), "sh", "-c", script)
	commit.Dir, commit.Env = dir, []string{"PATH=" + os.Getenv("PATH")}
	testenv.OK(t, commit.Run())
	clone, secrets := testenv.Must(git.OpenClone(t.Context(), dir)), redact.New(cfg.Secrets()...)
	board := health.NewBoard(slog.New(slog.DiscardHandler), secrets)
	store := release.New(data, board)
	h := &Host{Config: cfg, Install: release.Install{Dir: "r", Work: "w", Cache: "w"}}
	h.Folders = store.Folders(h.Install)
	for _, folder := range append(h.Folders.All(), store.Shared()) {
		testenv.OK(t, os.MkdirAll(folder, 0o700))
	}
	h.Launcher = testenv.Must(launch.Open(t.Context(), launch.Options{
		Config: cfg, Store: store, Clone: clone, Repo: testenv.Must(git.Borrow(filepath.Join(data, "repo"), clone)),
		Sloth: sloth.NewDelay(0), Health: board, Redact: secrets,
	}))
	t.Cleanup(func() { testenv.OK(t, h.Close()) })
	return h
}

// Start starts a copy of the bot, which ends with the test.
func (h *Host) Start(t *testing.T, in launch.Instance) launch.Instance {
	t.Helper()
	in.Install, in.Trace = h.Install, &launch.Trace{}
	t.Cleanup(testenv.Must(h.Bot(in, io.Discard)).Stop)
	return in
}
