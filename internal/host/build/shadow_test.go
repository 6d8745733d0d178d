package build

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestAShadowWritesOnlyToItsOwnFolders(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	b := &Builder{Config: config.Default(), Store: release.New(t.TempDir(), health.NewBoard(log, nil)), Log: log}
	live, done := b.Store.Draft(release.Accepted("0123456789012345678901234567890123456789"), "")
	defer done()
	from := b.Store.Folders(live)
	testenv.OK(t, from.Make())
	testenv.OK(t, os.MkdirAll(from.Release, 0o700))
	originals := []string{from.State + "/db", from.Release + "/db", from.Home + "/db"}
	for _, file := range originals {
		testenv.OK(t, os.WriteFile(file, []byte("live"), 0o600))
	}
	links := map[string]string{
		"state": from.State + "/db", "relative": testenv.Must(filepath.Rel(from.Release, from.State+"/db")),
		"release": from.Release + "/db", "home": from.Home + "/db", "local": "db",
	}
	for name, target := range links {
		testenv.OK(t, os.Symlink(target, filepath.Join(from.Release, name)))
	}
	testenv.OK(t, os.Symlink(from.State+"/later", from.Release+"/later"))
	testenv.OK(t, os.Symlink(from.State+"/db", from.State+"/current"))
	testenv.OK(t, os.Symlink(from.State+"/db", from.Home+"/state"))

	in, over, err := b.Shadow(t.Context(), live, live)
	testenv.OK(t, err)
	to := b.Store.Folders(in.Install)
	paths := []string{to.State + "/current", to.Home + "/state"}
	for name := range links {
		paths = append(paths, filepath.Join(to.Release, name))
	}
	for _, path := range paths {
		if len(testenv.Must(os.ReadFile(path))) == 0 {
			t.Errorf("%s is empty", path)
		}
		testenv.OK(t, os.WriteFile(path, []byte(path), 0o600))
		for _, file := range originals {
			if string(testenv.Must(os.ReadFile(file))) == path {
				t.Errorf("a write to %s went to %s", path, file)
			}
		}
	}
	if got := testenv.Must(os.Readlink(to.Release + "/later")); got != to.State+"/later" {
		t.Errorf("the link to a file that is not there yet leads to %s", got)
	}

	over()
	b.RemoveShadow(in.Install)
	for _, dir := range to.All() {
		if _, err := os.Lstat(dir); err == nil {
			t.Errorf("%s is left", dir)
		}
	}
	if missing := from.Missing(); missing != "" {
		t.Errorf("%s is gone", missing)
	}
}

func TestAnInstallThatIsItsOwnShadowCannotReachItsParent(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	b := &Builder{Config: config.Default(), Store: release.New(t.TempDir(), health.NewBoard(log, nil)), Log: log}
	code := release.Accepted("0123456789012345678901234567890123456789")
	live, _ := b.Store.Draft(code, "")
	in, _ := b.Store.Draft(code, "")
	from, to := b.Store.Folders(live), b.Store.Folders(in)
	testenv.OK(t, from.Make())
	testenv.OK(t, os.WriteFile(from.State+"/db", []byte("live"), 0o600))
	testenv.OK(t, os.Symlink(from.State+"/db", from.Home+"/db"))
	testenv.Must(b.Inherit(t.Context(), in, live))
	testenv.OK(t, os.MkdirAll(to.Release, 0o700))

	if shadow := testenv.Must(b.AsShadow(in, live)); shadow.ShadowOf == nil || shadow.Dir != in.Dir {
		t.Errorf("the shadow is %+v", shadow)
	}
	testenv.OK(t, os.WriteFile(to.Home+"/db", []byte("shadow"), 0o600))
	for file, want := range map[string]string{from.State + "/db": "live", to.State + "/db": "shadow"} {
		if got := string(testenv.Must(os.ReadFile(file))); got != want {
			t.Errorf("%s holds %q", file, got)
		}
	}
}
