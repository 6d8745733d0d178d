package council

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// fillDisk makes every write to a file fail, in this whole process, until free is called.
func fillDisk(t *testing.T) (free func()) {
	var was syscall.Rlimit
	testenv.OK(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &was))
	testenv.OK(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Max: was.Max}))
	free = func() { _ = syscall.Setrlimit(syscall.RLIMIT_FSIZE, &was) }
	t.Cleanup(free)
	return free
}

func TestAFullDiskOnlyDelaysADeputy(t *testing.T) {
	if os.Getenv("BWAA_TEST_ALONE") == "" { // go test's own files must stay writable
		alone := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=3m")
		alone.Env = append(os.Environ(), "BWAA_TEST_ALONE=1")
		if out, err := alone.CombinedOutput(); err != nil {
			t.Errorf("%v:\n%s", err, out)
		}
		return
	}
	opts := options(t)
	lead := func(c *Council) netcache.Version {
		_, state, err := c.Lead(t.Context(), func() netcache.Snapshot {
			return netcache.Snapshot{Version: netcache.Version{Seq: 7}}
		})
		testenv.OK(t, err)
		return state.Version
	}
	c := testenv.Must(Open(opts))
	testenv.OK(t, c.Found())
	seeded := lead(c)
	testenv.OK(t, c.Close())

	free := fillDisk(t)
	c, err := Open(opts)
	if err != nil || c.Reopen() == nil || !c.Founded() {
		t.Fatalf("on a full disk the deputy should start, shut and not as a new one: %v", err)
	}
	free()
	testenv.OK(t, c.Reopen())

	for _, closes := range []bool{true, false} {
		free = fillDisk(t)
		v := c.voter.Load()
		go v.stand() // a new term, which Raft has to write down
		await(t, "the deputy waits for the disk", v.terms.stalled.Load)
		if closes {
			testenv.OK(t, c.Close())
		}
		if free(); closes {
			c = testenv.Must(Open(opts))
		}
	}
	defer c.Close()
	if aside := testenv.Must(filepath.Glob(opts.Dir + ".damaged-*")); lead(c) != seeded || len(aside) > 0 {
		t.Errorf("the log is lost, or set aside as %v", aside)
	}
}
