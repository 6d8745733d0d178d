package council

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func options(t *testing.T) Options {
	return Options{
		Dir: filepath.Join(t.TempDir(), "raft"), Self: peer.Target{Addr: "127.0.0.1:1", Key: "key"},
		FailAfter: time.Minute, Log: slog.New(slog.DiscardHandler),
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); retry.Sleep(t.Context(), time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func TestADeputyIsDeafWheneverItsStoreIsNew(t *testing.T) {
	opts := options(t)
	c := testenv.Must(Open(opts))
	defer func() { _ = c.Close() }()
	expect := func(when string, deaf bool) {
		t.Helper()
		before := c.Deaf()
		testenv.OK(t, c.Close())
		if c = testenv.Must(Open(opts)); before != deaf || c.Deaf() != deaf {
			t.Errorf("%s: deaf is %v, and after a restart %v", when, before, c.Deaf())
		}
	}
	expect("at first", true)
	testenv.OK(t, c.Listen())
	expect("once it listens", false)
	testenv.OK(t, errors.Join(c.Close(), os.RemoveAll(opts.Dir)))
	c = testenv.Must(Open(opts))
	expect("after a reset", true)
	testenv.OK(t, c.Found())
	expect("as a founder", false)
	testenv.OK(t, c.Dissolve())
	expect("after dissolving", true)
}

func TestRaftsLogIsPassedOnWithoutItsRepeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		logger := raftLogger(slog.New(slog.NewTextHandler(&out, nil))).With("peer", hclog.Fmt("%s:%d", "host", 1))
		for range 15 * 60 {
			logger.Error("failed to heartbeat", "error", errors.New("refused"))
			logger.Debug("a detail")
			time.Sleep(time.Second)
		}
		const want = `level=WARN msg="raft: failed to heartbeat" peer=host:1 error=refused`
		if got := out.String(); strings.Count(got, want) != 2 || strings.Count(got, "\n") != 2 {
			t.Errorf("a quarter of an hour gives:\n%s", got)
		}
	})
}
