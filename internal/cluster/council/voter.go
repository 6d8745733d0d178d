package council

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A voter is this deputy's Raft server, on one log.
type voter struct {
	opts         Options
	raft         *raft.Raft
	store        *store
	terms        *terms
	deaf         atomic.Bool
	stateMachine *stateMachine
	stream       *stream
	transport    *raft.NetworkTransport
	elected      retry.Bell
	end          context.CancelFunc
	tasks        sync.WaitGroup

	mu      sync.Mutex
	endTerm context.CancelFunc
}

func openVoter(opts Options) (_ *voter, err error) {
	v := &voter{opts: opts, stateMachine: &stateMachine{}, elected: retry.NewBell(), endTerm: func() {}}
	logger := raftLogger(opts.Log)
	if v.store, err = openStore(opts.Dir, logger); err != nil {
		return nil, err
	}
	complete, err := v.store.complete()
	if err != nil { // such as a folder that cannot be read, which is no damage
		return nil, errors.Join(fmt.Errorf("reading the Raft log in %s: %w", opts.Dir, err), v.store.log.Close())
	}
	v.deaf.Store(!complete)
	v.stream = newStream(opts)
	v.terms = &terms{StableStore: v.store.log, log: opts.Log, closed: v.stream.closed}
	v.transport = raft.NewNetworkTransportWithLogger(v.stream, 2, opts.FailAfter, logger)
	leading := make(chan bool, 16)
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger, cfg.NotifyCh = raft.ServerID(opts.Self.Key), logger, leading
	timeout := opts.FailAfter / 2
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = timeout, timeout, timeout
	cfg.CommitTimeout = opts.FailAfter / 3 // followers read nothing from their copy until they lead
	cfg.SnapshotThreshold, cfg.TrailingLogs, cfg.SnapshotInterval = 2048, 1024, 30*time.Second
	cfg.ShutdownOnRemove = false
	if err = v.start(cfg); err != nil {
		return nil, v.store.setAside(errors.Join(err, v.transport.Close()))
	}
	var ctx context.Context
	ctx, v.end = context.WithCancel(context.Background())
	v.tasks.Go(func() { v.watchLeadership(ctx, leading) })
	v.tasks.Go(func() { v.watchLeader(ctx) })
	return v, nil
}

// start only reads the store, so a full disk cannot fail it.
func (v *voter) start(cfg *raft.Config) (err error) {
	defer func() {
		if r := recover(); r != nil { // how Raft meets a gap in its log
			err = fmt.Errorf("%v", r)
		}
	}()
	v.raft, err = raft.NewRaft(cfg, v.stateMachine, v.store.log, v.terms, v.store.snapshots, v.transport)
	return err
}

func (v *voter) listen() error {
	if err := v.store.log.SetUint64(listeningKey, 1); err != nil {
		return fmt.Errorf("marking the Raft log: %w", err)
	}
	v.deaf.Store(false)
	return nil
}

func (v *voter) close() error {
	err := errors.Join(v.transport.Close(), v.raft.Shutdown().Error())
	v.end()
	v.tasks.Wait()
	return errors.Join(err, v.store.log.Close())
}

func (v *voter) servers() []raft.Server { return v.raft.GetConfiguration().Configuration().Servers }

func (v *voter) found() error {
	if err := v.listen(); err != nil {
		return err
	}
	self := raft.Server{ID: raft.ServerID(v.opts.Self.Key), Address: addressOf(v.opts.Self)}
	return v.raft.BootstrapCluster(raft.Configuration{Servers: []raft.Server{self}}).Error()
}

func (v *voter) watchLeadership(ctx context.Context, leading <-chan bool) {
	for {
		select {
		case <-ctx.Done():
			return
		case is := <-leading:
			if is {
				v.elected.Ring()
			} else {
				v.resign()
			}
		}
	}
}

func (v *voter) resign() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.endTerm()
}

func (v *voter) lead(ctx context.Context, seed func() netcache.Snapshot) (context.Context, netcache.Snapshot, error) {
	for ctx.Err() == nil {
		if v.raft.State() != raft.Leader {
			if servers := v.servers(); len(servers) == 1 && servers[0].Address == addressOf(v.opts.Self) {
				v.stand() // there is nobody to wait for
			}
			retry.Await(ctx, v.elected)
			continue
		}
		term, end := context.WithCancel(ctx)
		v.mu.Lock()
		v.endTerm()
		v.endTerm = end
		v.mu.Unlock()
		err := v.raft.Barrier(v.opts.FailAfter).Error()
		if err == nil && !v.stateMachine.seeded() {
			err = v.append(entry{Seed: new(seed())})
		}
		if err == nil {
			return term, v.stateMachine.copy(), nil
		}
		retry.Sleep(ctx, v.opts.FailAfter/30)
	}
	return nil, netcache.Snapshot{}, ctx.Err()
}

func (v *voter) replicate(u netcache.Update) error {
	if err := v.append(entry{Update: &u}); err != nil {
		v.resign()
		return peer.Errorf(peer.NotClerk, "%s has lost the majority of the deputies: %v", v.opts.Self.Addr, err)
	}
	return nil
}

func (v *voter) append(e entry) error {
	text, err := json.Marshal(e)
	if err != nil {
		return err
	}
	future := v.raft.Apply(text, v.opts.FailAfter)
	if err := future.Error(); err != nil {
		return err
	}
	err, _ = future.Response().(error)
	return err
}

func (v *voter) seat(present, absent []peer.Target, probe func(peer.Target) error) (unreached error) {
	var seated []peer.Target
	for _, s := range v.servers() {
		if deputy := targetOf(s.Address); slices.Contains(present, deputy) || slices.Contains(absent, deputy) {
			seated = append(seated, deputy)
		} else if err := v.raft.RemoveServer(s.ID, 0, v.opts.FailAfter).Error(); err != nil {
			return fmt.Errorf("unseating %s: %w", deputy.Addr, err)
		}
	}
	var waiting []peer.Target
	for _, deputy := range present {
		if slices.Contains(seated, deputy) {
			continue
		}
		// A seat counts at once, so giving the second to one that is out of reach would end the majority.
		if err := probe(deputy); err != nil {
			unreached = fmt.Errorf("%s does not answer: %w", deputy.Addr, err)
		} else {
			waiting = append(waiting, deputy)
		}
	}
	if len(seated)+len(waiting) < 3 {
		return unreached // two voters would stop if either did, which is worse than one
	}
	for _, deputy := range waiting {
		added := v.raft.AddVoter(raft.ServerID(deputy.Key), addressOf(deputy), 0, v.opts.FailAfter)
		if err := added.Error(); err != nil {
			return fmt.Errorf("seating %s: %w", deputy.Addr, err)
		}
	}
	return unreached
}

// A Raft address holds the key too, so that every connection can be checked.
func addressOf(t peer.Target) raft.ServerAddress {
	return raft.ServerAddress(string(t.Key) + "@" + string(t.Addr))
}

func targetOf(address raft.ServerAddress) peer.Target {
	key, addr, _ := strings.Cut(string(address), "@")
	return peer.Target{Addr: netcache.Addr(addr), Key: netcache.Key(key)}
}
