package council

import (
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// termKey is where Raft keeps its current term.
	termKey = "CurrentTerm"
	// diskRetry is how often a write that must not fail is tried again.
	diskRetry = 250 * time.Millisecond
)

// terms is a raft.StableStore that waits for the disk where Raft would panic: when it cannot
// write down a new term.
type terms struct {
	raft.StableStore
	log     *slog.Logger
	closed  <-chan struct{} // the deputy can no longer be heard
	stalled atomic.Bool

	mu sync.Mutex
}

func (t *terms) SetUint64(key []byte, value uint64) error {
	if string(key) != termKey {
		return t.StableStore.SetUint64(key, value)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if stored, _ := t.GetUint64(key); value <= stored { // 0 if there is none; Raft writes it again at each start
		return nil
	}
	defer t.stalled.Store(false)
	for {
		err := t.StableStore.SetUint64(key, value)
		if err == nil {
			return nil
		}
		if !t.stalled.Swap(true) {
			t.log.Warn("this deputy takes no part in Raft until it can write its log", "reason", err)
		}
		select {
		case <-t.closed:
			return nil // nothing that it does in that term reaches another node
		case <-time.After(diskRetry):
		}
	}
}

// outOfSpace goes by the text, since Raft's stores do not wrap their errors.
func outOfSpace(err error) bool {
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if err != nil && strings.Contains(err.Error(), errno.Error()) {
			return true
		}
	}
	return false
}
