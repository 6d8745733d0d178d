package folder

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestACopyIsItsOwn(t *testing.T) {
	dir := t.TempDir()
	from, to := dir+"/from", dir+"/to"
	testenv.OK(t,
		errors.Join(os.MkdirAll(from+"/sub", 0o700), os.WriteFile(from+"/sub/db", []byte("v1"), 0o600),
			os.WriteFile(dir+"/secret", make([]byte, 1<<20), 0o600),
			os.Symlink(dir+"/secret", from+"/out"), os.Symlink(from+"/sub/db", from+"/in"),
			syscall.Mkfifo(from+"/pipe", 0o600), os.Chmod(from+"/sub", 0o500)))
	stamp := testenv.Must(Stamp(t.Context(), from))
	testenv.OK(t, Copy(t.Context(), to, from))
	testenv.OK(t, os.WriteFile(to+"/in", []byte("v2"), 0o600))
	if string(testenv.Must(os.ReadFile(to+"/sub/db"))) != "v2" || testenv.Must(Stamp(t.Context(), from)) != stamp {
		t.Error("a link in the copy leads to the original")
	}
	if size := Size(t.Context(), to); size == 0 || size >= 1<<20 {
		t.Errorf("the copy takes %d bytes; a link out of it was followed", size)
	}
	testenv.OK(t, os.WriteFile(from+"/sub/db", []byte("v10"), 0o600))
	if testenv.Must(Stamp(t.Context(), from)) == stamp {
		t.Error("the stamp missed a change")
	}
	testenv.OK(t, Remove(from))
	if left := testenv.Must(os.ReadDir(dir)); len(left) != 2 {
		t.Errorf("Remove left %v", left)
	}
}

func TestWhatToolsLeaveBehindIsCopied(t *testing.T) {
	dir := t.TempDir()
	from, to, latin1 := dir+"/from", dir+"/to", "/caf\xe9"
	testenv.OK(t, os.Mkdir(from, 0o700))
	testenv.Need(t, os.Mkdir(from+latin1, 0o700))
	sparse := testenv.Must(os.Create(from + "/sparse"))
	testenv.Must(sparse.WriteAt([]byte("data"), 1<<30))
	testenv.OK(t, errors.Join(sparse.Truncate(2<<30), sparse.Close(),
		os.WriteFile(from+latin1+latin1, make([]byte, 1<<20), 0o600), os.Link(from+latin1+latin1, from+"/twin"),
		os.WriteFile(from+"/pip", []byte("#!"+from+"/python\nrest"), 0o700),
		os.WriteFile(from+"/locked", []byte("x"), 0)))
	testenv.OK(t, Copy(t.Context(), to, from))
	if size := Size(t.Context(), to); size < 1<<20 || size >= 2<<20 {
		t.Errorf("the copy takes %d bytes, and the original one MiB", size)
	}
	if script := string(testenv.Must(os.ReadFile(to + "/pip"))); script != "#!"+to+"/python\nrest" {
		t.Errorf("the script is %q", script)
	}
	data, copied := make([]byte, 4), testenv.Must(os.Open(to+"/sparse"))
	defer copied.Close()
	if testenv.Must(copied.ReadAt(data, 1<<30)); string(data) != "data" || testenv.Must(copied.Stat()).Size() != 2<<30 {
		t.Errorf("the sparse file holds %q", data)
	}
	testenv.Must(os.Stat(to + latin1 + latin1))
	testenv.Must(os.Stat(to + "/locked"))
}

func TestDataBetweenHolesIsCopied(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()+"/to"
	sparse := testenv.Must(os.Create(from + "/sparse"))
	for at, length := range map[int64]int{1: 10, 3*blockSize - 1: 2, 60 * blockSize: 200 * blockSize, 8<<20 + 7: 5000} {
		testenv.Must(sparse.WriteAt(bytes.Repeat([]byte("x"), length), at))
	}
	testenv.OK(t, errors.Join(sparse.Close(), Copy(t.Context(), to, from)))
	if !bytes.Equal(testenv.Must(os.ReadFile(to+"/sparse")), testenv.Must(os.ReadFile(from+"/sparse"))) {
		t.Error("the copy differs")
	}
	if size := Size(t.Context(), to); size > 2<<20 {
		t.Errorf("the copy takes %d bytes", size)
	}
}

func TestADeepTreeIsWalkedWithFewOpenFiles(t *testing.T) {
	from, to, deep := t.TempDir(), t.TempDir()+"/to", strings.Repeat("/d", 5*maxOpen)
	testenv.OK(t, errors.Join(os.MkdirAll(from+deep, 0o700), os.WriteFile(from+deep+"/file", []byte("x"), 0o600)))
	testenv.OK(t, Copy(t.Context(), to, from))
	testenv.Must(os.Stat(to + deep + "/file"))
	open := map[*os.Root]bool{}
	testenv.OK(t, walk(t.Context(), from, func(e entry) error {
		open[e.parent] = true
		return nil
	}))
	if len(open) > 2*maxOpen {
		t.Errorf("%d folders were open at once", len(open))
	}
}
