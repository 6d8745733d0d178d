// Package discovery finds the clerk: where the node last saw it, where its config says, among the
// deputies, or in the NETINIT channel.
package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Finder looks for the clerk of one node.
type Finder struct {
	self       *member.Member
	router     *protocol.Router
	readClerks func(context.Context) ([]peer.Target, error)

	tryKnown, tryAnnounced retry.Bell // ring while the clerk does not answer
	found                  retry.Bell

	unanswered int // the latest check-ins in a row that were given up; only one is made at a time

	mu          sync.Mutex
	announced   []peer.Target // from NETINIT, newest first
	unread      error         // why the last reading of it failed
	silentSince time.Time     // of the first request that has failed since one was answered
}

// New returns a Finder. ReadClerks lists the clerks in NETINIT, in the order of their latest posts.
func New(
	self *member.Member, router *protocol.Router, readClerks func(context.Context) ([]peer.Target, error),
) *Finder {
	return &Finder{
		self: self, router: router, readClerks: readClerks,
		tryKnown: retry.NewBell(), tryAnnounced: retry.NewBell(), found: retry.NewBell(),
	}
}

// Run looks for another clerk whenever the node has lost its own. It has two loops, so that a slow
// forge delays neither a failover nor the heartbeats to a clerk that comes back.
func (f *Finder) Run(ctx context.Context) {
	var known sync.WaitGroup
	known.Go(func() { f.seek(ctx, f.tryKnown, f.known) })
	f.seekAnnounced(ctx)
	known.Wait()
}

// Lost starts a search, because the clerk is not where it was.
func (f *Finder) Lost() {
	f.tryKnown.Ring()
	f.tryAnnounced.Ring()
}

// silenceToRead, times network.fail_after, is how long a clerk may be silent before the node reads NETINIT.
const silenceToRead = 10

// Failed starts the search that a failed request to the clerk calls for. One that is silent is far more often
// overloaded than replaced, and if every node then read the forge, that would add to the load and use up the quota.
func (f *Finder) Failed(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.silentSince.IsZero() {
		f.silentSince = time.Now()
	}
	if timedOut(err) && time.Since(f.silentSince) < silenceToRead*f.self.Config.Network.FailAfter {
		f.Doubt()
	} else {
		f.Lost()
	}
}

// Heard notes that the node is in touch with the network.
func (f *Finder) Heard() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.silentSince = time.Time{}
}

var errNoAnswer = errors.New("no answer")

func timedOut(err error) bool {
	return errors.Is(err, errNoAnswer) || errors.Is(err, context.DeadlineExceeded)
}

// Doubt starts the cheap part of a search, because a deputy may have taken the office.
func (f *Finder) Doubt() { f.tryKnown.Ring() }

// Found delivers when a search has ended with a new clerk.
func (f *Finder) Found() <-chan struct{} { return f.found }

func (f *Finder) seekAnnounced(ctx context.Context) {
	// It reads ever less often while a search goes on.
	pace := retry.Backoff{Min: 250 * time.Millisecond, Max: max(f.self.Config.GitHub.Poll, time.Second)}
	var due time.Time
	f.seek(ctx, f.tryAnnounced, func(*member.View) []peer.Target {
		if time.Since(due) > pace.Max {
			pace.Reset()
		}
		retry.Sleep(ctx, time.Until(due))
		defer func() { due = time.Now().Add(pace.Next()) }()
		return f.netinit(ctx)
	})
}

func (f *Finder) seek(ctx context.Context, lost retry.Bell, candidates func(*member.View) []peer.Target) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-lost:
		}
		list, v := candidates(f.self.Look(nil)), f.self.Look(nil)
		for i := range list {
			list[i].Key = cmp.Or(list[i].Key, f.pinned(v))
		}
		// A node that has never joined trusts a clerk only once that has taken its check-in.
		list = slices.DeleteFunc(list, func(t peer.Target) bool {
			return t == v.Clerk || t.Key == "" || v.Clerk.Key == ""
		})
		if clerk, found := f.FirstClerk(ctx, list); found && f.self.Trust(clerk) == nil {
			f.found.Ring()
		}
	}
}

// pinned returns the key that a clerk must have if nothing vouches for another. It is empty
// for a node that has never trusted one, and then the secret decides.
func (f *Finder) pinned(v *member.View) netcache.Key {
	if v.Clerk.Addr == f.self.Addr && len(f.self.Deputies()) == 0 {
		return "" // it was a lone clerk itself
	}
	return v.Clerk.Key
}

// known lists where the node has reason to expect the clerk.
func (f *Finder) known(v *member.View) []peer.Target {
	cfg := f.self.Config.Network
	list := []peer.Target{v.Clerk}
	for _, addr := range cfg.ClerkAddrs() {
		list = append(list, peer.Target{Addr: addr, Key: netcache.Key(cfg.ClerkKey)})
	}
	list = append(list, f.self.Deputies()...)
	for _, addr := range cfg.Deputies {
		list = append(list, peer.Target{Addr: addr})
	}
	return slices.DeleteFunc(list, func(t peer.Target) bool { return t.Addr == "" })
}

// ChannelTimeout is enough to read a full channel, page by page.
const ChannelTimeout = 2 * time.Minute

// netinit returns the clerks announced in NETINIT, newest first.
func (f *Finder) netinit(ctx context.Context) []peer.Target {
	ctx, cancel := context.WithTimeout(ctx, ChannelTimeout)
	defer cancel()
	clerks, err := f.readClerks(ctx)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.unread = nil; err != nil {
		f.unread = fmt.Errorf("reading NETINIT: %w", err)
	} else {
		slices.Reverse(clerks)
		f.announced = clerks
	}
	return slices.Clone(f.announced)
}

func (f *Finder) lastRead() ([]peer.Target, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.announced, f.unread
}

// FirstClerk pings other nodes side by side, and returns the first that holds the office.
func (f *Finder) FirstClerk(ctx context.Context, candidates []peer.Target) (peer.Target, bool) {
	// One that is frozen must not keep the search from asking the others again.
	ctx, cancel := context.WithTimeout(ctx, f.self.Config.Network.FailAfter/2)
	defer cancel()
	candidates = slices.DeleteFunc(candidates, func(t peer.Target) bool {
		return t.Addr == "" || t.Addr == f.self.Addr
	})
	answers := make(chan peer.Target, len(candidates))
	for _, to := range candidates {
		go func() {
			clerk, answer, _ := f.router.Ping(ctx, to)
			if !answer.Clerk {
				clerk = peer.Target{}
			}
			answers <- clerk
		}()
	}
	for range candidates {
		if to := <-answers; to.Addr != "" {
			return to, true
		}
	}
	return peer.Target{}, false
}
