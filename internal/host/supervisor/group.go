package supervisor

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// OpenGroup returns once nothing is left of the group that last used lockFile. Its
// keepers get the given time to finish stopping their commands.
func OpenGroup(ctx context.Context, lockFile string, patience time.Duration) (*Group, error) {
	lock, err := os.OpenFile(lockFile, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil { // on a full or read-only disk the bot must still run
		if lock, err = os.Open(lockFile); err != nil {
			lock, err = os.Open(filepath.Dir(lockFile))
		}
	}
	if err != nil {
		return nil, err
	}
	g := &Group{lock: lock, tag: "BWAA_GROUP=" + rand.Text()}
	if err := g.takeOver(ctx, patience); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return g, nil
}

func (g *Group) takeOver(ctx context.Context, patience time.Duration) error {
	deadline := time.Now().Add(patience)
	for syscall.Flock(int(g.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil && time.Now().Before(deadline) {
		if !retry.Sleep(ctx, 10*time.Millisecond) {
			return ctx.Err()
		}
	}
	// A tag that is still there means that the node did not stop in order. Its keepers
	// may have been killed with it, or be stuck.
	if old, _ := io.ReadAll(io.LimitReader(g.lock, 100)); len(old) == len(g.tag) {
		sweep(string(old))
	}
	_, _ = g.lock.WriteAt([]byte(g.tag), 0) // without it only that sweep is lost
	return nil
}

// Close records that the group ended in order. Its commands must have been stopped.
func (g *Group) Close() error {
	_ = g.lock.Truncate(0) // at worst the next start sweeps in vain
	return g.lock.Close()
}

func keeperTag(pid int) string { return "BWAA_KEEPER=" + strconv.Itoa(pid) }

// sweep kills the processes that have all the tags in their environment.
func sweep(tags ...string) {
	for range 500 { // a process stuck in the kernel must not hold the node up for ever
		pids := tagged(tags)
		if len(pids) == 0 {
			return
		}
		signalAll(pids, syscall.SIGKILL)
		time.Sleep(10 * time.Millisecond)
	}
}

func signalAll(pids []int, sig syscall.Signal) {
	for _, pid := range pids {
		_ = syscall.Kill(pid, sig) // it may have just ended
	}
}
