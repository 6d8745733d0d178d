package folder

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestACopySharesBlocksWhereItCan(t *testing.T) {
	dir := t.TempDir()
	from, to := dir+"/from", dir+"/to"
	testenv.OK(t, os.Mkdir(from, 0o700))
	probe, twin := testenv.Must(os.Create(dir+"/probe")), testenv.Must(os.Create(dir+"/twin"))
	err := unix.IoctlFileClone(int(twin.Fd()), int(probe.Fd()))
	if testenv.OK(t, errors.Join(probe.Close(), twin.Close())); err != nil {
		t.Skipf("the file system has no reflinks (%v); set TMPDIR to a folder on XFS or btrfs", err)
	}
	data := bytes.Repeat([]byte("data"), 16<<20)
	testenv.OK(t, errors.Join(os.WriteFile(from+"/whole", data, 0o600), os.WriteFile(from+"/sparse", data, 0o600),
		os.Truncate(from+"/sparse", 1<<30)))
	free := func() int {
		var stat unix.Statfs_t
		folder := testenv.Must(os.Open(dir))
		testenv.OK(t, errors.Join(unix.Syncfs(int(folder.Fd())), folder.Close(), unix.Statfs(dir, &stat)))
		return int(stat.Bfree) * int(stat.Bsize)
	}
	before := free()
	testenv.OK(t, Copy(t.Context(), to, from))
	if taken := before - free(); taken > len(data)/2 {
		t.Errorf("the copy of two files of %d bytes has taken %d", len(data), taken)
	}
	copied := testenv.Must(os.OpenFile(to+"/whole", os.O_WRONLY, 0))
	testenv.Must(copied.WriteString("mine"))
	if testenv.OK(t, copied.Close()); !bytes.Equal(testenv.Must(os.ReadFile(from+"/whole")), data) {
		t.Error("a write to the copy has changed the original")
	}
}
