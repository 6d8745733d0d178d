package sandbox

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// filtered runs fn on a thread that has the filter. What fn starts inherits it.
func filtered(t *testing.T, fn func()) {
	t.Helper()
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "arm64" {
		t.Skip("there is no filter for this architecture")
	}
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		if err = errors.Join(err, forbidTruncating()); err == nil {
			fn()
		}
		done <- err
	}()
	testenv.OK(t, <-done)
}

func TestAFileIsTruncatedOnlyIfItIsOpenedForWriting(t *testing.T) {
	open := func(flags int) func(string) error {
		return func(path string) error {
			fd, err := unix.Open(path, flags, 0)
			if err == nil {
				err = unix.Close(fd)
			}
			return err
		}
	}
	for name, c := range map[string]struct {
		do               func(path string) error
		refused, emptied bool
	}{
		"by name":            {do: func(path string) error { return unix.Truncate(path, 0) }, refused: true},
		"opened for reading": {do: open(unix.O_RDONLY | unix.O_TRUNC), refused: true},
		"opened for nothing": {do: open(unix.O_ACCMODE | unix.O_TRUNC), refused: true},
		"opened for writing": {do: open(unix.O_WRONLY | unix.O_TRUNC), emptied: true},
		"opened for both":    {do: open(unix.O_RDWR | unix.O_TRUNC), emptied: true},
		"only read":          {do: open(unix.O_RDONLY)},
	} {
		path := filepath.Join(t.TempDir(), "file")
		testenv.OK(t, os.WriteFile(path, []byte("text"), 0o600))
		var err error
		filtered(t, func() { err = c.do(path) })
		if size := testenv.Must(os.Stat(path)).Size(); (err != nil) != c.refused || (size == 0) != c.emptied {
			t.Errorf("%s: the error is %v, and %d bytes are left", name, err, size)
		}
	}
}

func TestOrdinaryToolsWorkUnderTheFilter(t *testing.T) {
	cmd := exec.Command("sh", "-ec", `echo one >a; echo two >a; cp a b; cp a b; sed -i s/two/three/ b; truncate -s 2 a
		mkdir d; tar cf t a b; tar xf t -C d; git init -q; git add .; git checkout-index -af; grep -q three d/b`)
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + cmd.Dir}
	filtered(t, func() {
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	})
}
