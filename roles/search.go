package roles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/peer"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// A clerkSearch finds the clerk.
type clerkSearch struct {
	n    *Node
	lost retry.Bell // rings while the clerk does not answer

	mu        sync.Mutex
	announced []peer.Target // from NETINIT, newest first
	readAt    time.Time     // when NETINIT may be read again
	pace      retry.Backoff
}

// checkIn tries each node that may be the clerk, and returns the one that answered.
func (s *clerkSearch) checkIn(ctx context.Context, v *view, request checkInRequest) (peer.Target, netcache.News, error) {
	var failure error
	var tried []peer.Target
	queue := s.known(v)
	for read := false; ; {
		if len(queue) == 0 && !read {
			read = true
			var err error
			queue, err = s.netinit(ctx)
			failure = cmp.Or(failure, err)
		}
		if len(queue) == 0 {
			return peer.Target{}, netcache.News{}, cmp.Or(failure, errors.New("network.clerk is not set, and no clerk has posted in NETINIT"))
		}
		to := queue[0]
		if queue = queue[1:]; slices.Contains(tried, to) || len(tried) > 16 || to.Addr == s.n.addr && !v.office {
			continue
		}
		tried = append(tried, to)
		clerk, news, err := s.n.checkInAt(ctx, to, request)
		refusal, _ := errors.AsType[*peer.Error](err)
		switch {
		case err == nil:
			return clerk, news, nil
		case refusal != nil && refusal.Code == peer.NotClerk:
			if refusal.Clerk != nil && to.Key == "" { // no key is pinned yet, so the secret decides
				queue = append(queue, peer.Target{Addr: refusal.Clerk.Addr})
			}
		case refusal != nil && refusal.Code != peer.WrongKey:
			return clerk, news, err // the clerk itself has answered
		}
		failure = cmp.Or(failure, fmt.Errorf("%s: %w", to.Addr, err))
	}
}

// known lists where the node has reason to expect the clerk.
func (s *clerkSearch) known(v *view) []peer.Target {
	cfg := s.n.cfg.Network
	var list []peer.Target
	if v.clerk.Addr != "" {
		list = append(list, v.clerk)
	}
	if cfg.Clerk != "" {
		pinned := v.clerk.Key
		if v.clerk.Addr == s.n.addr && !v.office {
			pinned = "" // this node was the clerk, and has never trusted another
		}
		list = append(list, peer.Target{Addr: netcache.Addr(cfg.Clerk), Key: cmp.Or(netcache.Key(cfg.ClerkKey), pinned)})
	}
	return append(list, s.n.deputies()...)
}

// netinit returns the clerks announced in NETINIT, newest first. It reads the channel
// ever less often while a search goes on.
func (s *clerkSearch) netinit(ctx context.Context) ([]peer.Target, error) {
	s.mu.Lock()
	due, known := time.Now().After(s.readAt), slices.Clone(s.announced)
	if due {
		s.pace.Min, s.pace.Max = 250*time.Millisecond, max(s.n.cfg.GitHub.Poll, time.Second)
		if time.Since(s.readAt) > s.pace.Max {
			s.pace.Reset()
		}
		s.readAt = time.Now().Add(s.pace.Next())
	}
	s.mu.Unlock()
	if !due {
		return known, nil
	}
	ctx, cancel := context.WithTimeout(ctx, directoryTimeout)
	defer cancel()
	clerks, err := s.n.opts.Directory.Clerks(ctx)
	if err != nil {
		return known, fmt.Errorf("reading NETINIT: %w", err)
	}
	slices.Reverse(clerks)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.announced = slices.Clone(clerks)
	return clerks, nil
}

// directoryTimeout is how long a node waits for a channel to be read.
const directoryTimeout = 5 * time.Second

// seek looks for another clerk whenever the node has lost its own. It is a loop of its
// own so that a slow search never delays the heartbeats to a clerk that comes back.
func (s *clerkSearch) seek(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.lost:
		}
		v := s.n.look(nil)
		if s.n.adoptClerk(ctx, v, s.known(v)) {
			continue
		}
		if announced, _ := s.netinit(ctx); !s.n.adoptClerk(ctx, v, announced) { // the warning about the clerk stands
			retry.Sleep(ctx, min(50*time.Millisecond, s.n.cfg.Network.FailAfter/10))
		}
	}
}

// adoptClerk trusts the first of the candidates, other than the lost clerk, to say that
// it holds the office.
func (n *Node) adoptClerk(ctx context.Context, v *view, candidates []peer.Target) bool {
	candidates = slices.DeleteFunc(candidates, func(t peer.Target) bool { return t == v.clerk || t.Key == "" })
	clerk, found := n.firstClerk(ctx, candidates)
	return found && !n.look(nil).office && n.trust(clerk) == nil
}

// firstClerk pings other nodes side by side, and returns the first that holds the office.
func (n *Node) firstClerk(ctx context.Context, candidates []peer.Target) (peer.Target, bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := make(chan peer.Target, len(candidates))
	for _, to := range candidates {
		go func() {
			if to.Addr == n.addr {
				to = peer.Target{}
			} else if clerk, _ := n.ping(ctx, to); !clerk {
				to = peer.Target{}
			}
			answers <- to
		}()
	}
	for range candidates {
		if to := <-answers; to.Addr != "" {
			return to, true
		}
	}
	return peer.Target{}, false
}

// deputies lists the other nodes that may have taken the office.
func (n *Node) deputies() (list []peer.Target) {
	n.cache.View(func(s *netcache.State) {
		for _, addr := range s.Network.Settings.Deputies {
			if b := s.Bots[addr]; b != nil {
				list = append(list, targetOf(b))
			} else if f := s.Former[addr]; f != nil {
				list = append(list, targetOf(&f.Bot))
			}
		}
	})
	return list
}

// checkInAt checks in by key if it can, and by the secret if it must.
func (n *Node) checkInAt(ctx context.Context, to peer.Target, request checkInRequest) (_ peer.Target, news netcache.News, err error) {
	ctx, stop := n.whileAnswering(ctx, to)
	defer stop()
	if to.Key != "" && (request.Since != netcache.Version{} || to.Addr == n.addr) {
		if news, err = call(ctx, n, to, opCheckIn, request); peer.CodeOf(err) != peer.Stranger {
			return to, news, cmp.Or(context.Cause(ctx), err)
		}
	}
	to.Key, err = n.opts.Transport.Introduce(ctx, to, opCheckIn.name, request, &news)
	n.journal.addInteraction(to.Addr, opCheckIn.name, err)
	return to, news, cmp.Or(context.Cause(ctx), err)
}

// whileAnswering returns a context that lasts while a node answers pings. The clerk
// pays its sloth before it answers a check-in, and sloth counts against no timeout.
func (n *Node) whileAnswering(ctx context.Context, to peer.Target) (context.Context, context.CancelFunc) {
	ctx, limit := context.WithTimeout(ctx, 2*sloth.Longest+2*n.cfg.Network.FailAfter)
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for retry.Sleep(ctx, n.cfg.Network.FailAfter) {
			if _, err := n.ping(ctx, to); err != nil {
				cancel(errors.New("no answer"))
			}
		}
	}()
	return ctx, func() { cancel(nil); limit() }
}

// ping asks whether a node holds the office.
func (n *Node) ping(ctx context.Context, to peer.Target) (clerk bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter)
	defer cancel()
	var reply pong
	if to.Key == "" {
		_, err = n.opts.Transport.Introduce(ctx, to, opPing.name, struct{}{}, &reply)
	} else {
		reply, err = call(ctx, n, to, opPing, struct{}{})
	}
	return reply.Clerk, err
}

// trust makes a node this one's clerk, across restarts.
func (n *Node) trust(clerk peer.Target) error {
	if own, _ := n.own.get(); own.clerk == clerk {
		return nil
	}
	if err := n.cache.SetNote(clerkNote, clerk); err != nil {
		return err
	}
	n.own.update(func(o *ownState) { o.clerk = clerk })
	return nil
}
