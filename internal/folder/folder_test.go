package folder

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/testenv"
)

func TestACopyIsItsOwn(t *testing.T) {
	dir := t.TempDir()
	from, to := dir+"/from", dir+"/to"
	testenv.OK(t, errors.Join(os.MkdirAll(from+"/sub", 0o700), os.WriteFile(from+"/sub/db", []byte("v1"), 0o600), os.WriteFile(dir+"/secret", make([]byte, 1<<20), 0o600),
		os.Symlink(dir+"/secret", from+"/out"), os.Symlink(from+"/sub/db", from+"/in"), syscall.Mkfifo(from+"/pipe", 0o600), os.Chmod(from+"/sub", 0o500)))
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
