package council

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/netcache"
)

// An entry of the Raft log is the state that a council starts from, or an update.
type entry struct {
	Seed   *netcache.Snapshot `json:"seed,omitempty"`
	Update *netcache.Update   `json:"update,omitempty"`
}

// A stateMachine is the state that the log adds up to. It is a raft.FSM, and apart from the
// deputy's own cache, which follows the clerk as any node's does.
type stateMachine struct {
	mu    sync.Mutex
	state *netcache.State // nil until it is seeded
}

func (l *stateMachine) seeded() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state != nil
}

func (l *stateMachine) copy() netcache.Snapshot {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state.Copy()
}

// Apply returns an error for an entry that changes nothing.
func (l *stateMachine) Apply(log *raft.Log) any {
	var e entry
	if err := json.Unmarshal(log.Data, &e); err != nil {
		return fmt.Errorf("decoding entry %d of the Raft log: %w", log.Index, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case e.Seed != nil && l.state == nil:
		l.state = netcache.NewState(*e.Seed)
		return nil
	case e.Update != nil && l.state != nil:
		return l.state.Replay(*e.Update)
	}
	return errors.New("the entry does not fit the ledger")
}

func (l *stateMachine) Snapshot() (raft.FSMSnapshot, error) {
	if !l.seeded() {
		return stateSnapshot{}, nil
	}
	return stateSnapshot{Seed: new(l.copy())}, nil
}

func (l *stateMachine) Restore(r io.ReadCloser) error {
	var p stateSnapshot
	if err := json.NewDecoder(r).Decode(&p); err != nil {
		return fmt.Errorf("decoding a Raft snapshot: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.state = nil; p.Seed != nil {
		l.state = netcache.NewState(*p.Seed)
	}
	return nil
}

// A stateSnapshot is a raft.FSMSnapshot: the one entry that would rebuild the state.
type stateSnapshot entry

func (p stateSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := json.NewEncoder(sink).Encode(p); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (stateSnapshot) Release() {}
