package roles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// A clerkSearch finds the clerk.
type clerkSearch struct {
	n                        *Node
	askDeputies, readNetinit retry.Bell // ring while the clerk does not answer

	mu        sync.Mutex
	announced []peer.Target // from NETINIT, newest first
	unread    error         // why the last reading of it failed
}

// maxCandidates bounds the nodes that one check-in tries.
const maxCandidates = 16

// checkIn tries each node that may be the clerk, and returns the one that answered.
func (s *clerkSearch) checkIn(ctx context.Context, v *view, request checkInRequest) (peer.Target, checkInReply, error) {
	ctx, stop := s.n.while(ctx, errors.New("another node has taken the office"), func(now *view, _ *netcache.State) bool { return now.clerk == v.clerk })
	defer stop()
	var failure error
	var tried []peer.Target
	announced, unread := s.lastRead()
	for queue := append(s.known(v), announced...); len(queue) > 0; {
		to := queue[0]
		to.Key = cmp.Or(to.Key, s.pinned(v))
		if queue = queue[1:]; slices.Contains(tried, to) || len(tried) == maxCandidates || to.Addr == s.n.addr && !v.office {
			continue
		}
		tried = append(tried, to)
		clerk, news, err := s.n.checkInAt(ctx, to, request)
		refusal, _ := errors.AsType[*peer.Error](err)
		switch {
		case err == nil:
			return clerk, news, nil
		case refusal != nil && refusal.Code == peer.NotClerk:
			if refusal.Clerk != nil { // believed about the address only
				queue = append(queue, peer.Target{Addr: refusal.Clerk.Addr})
			}
		case refusal != nil && refusal.Code != peer.WrongKey:
			return clerk, news, err // the clerk itself has answered
		}
		failure = cmp.Or(failure, fmt.Errorf("%s: %w", to.Addr, err))
		s.askDeputies.Ring()
	}
	s.readNetinit.Ring() // for the next try
	return peer.Target{}, checkInReply{}, cmp.Or(failure, unread, errors.New("network.clerk is not set, so the node is looking for the clerk in NETINIT"))
}

// pinned returns the key that a clerk must have if nothing vouches for another. It is empty
// for a node that has never trusted one, and then the secret decides.
func (s *clerkSearch) pinned(v *view) netcache.Key {
	if v.clerk.Addr == s.n.addr && len(s.n.deputies()) == 0 {
		return "" // it was a lone clerk itself
	}
	return v.clerk.Key
}

// known lists where the node has reason to expect the clerk.
func (s *clerkSearch) known(v *view) []peer.Target {
	cfg := s.n.cfg.Network
	list := append([]peer.Target{v.clerk, {Addr: netcache.Addr(cfg.Clerk), Key: netcache.Key(cfg.ClerkKey)}}, s.n.deputies()...)
	for _, addr := range cfg.Deputies {
		list = append(list, peer.Target{Addr: addr})
	}
	return slices.DeleteFunc(list, func(t peer.Target) bool { return t.Addr == "" })
}

// netinit returns the clerks announced in NETINIT, newest first.
func (s *clerkSearch) netinit(ctx context.Context) []peer.Target {
	ctx, cancel := context.WithTimeout(ctx, channelTimeout)
	defer cancel()
	clerks, err := s.n.opts.Directory.Clerks(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unread = nil; err != nil {
		s.unread = fmt.Errorf("reading NETINIT: %w", err)
	} else {
		slices.Reverse(clerks)
		s.announced = clerks
	}
	return slices.Clone(s.announced)
}

func (s *clerkSearch) lastRead() ([]peer.Target, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.announced, s.unread
}

// channelTimeout is enough to read a full channel, page by page.
const channelTimeout = 2 * time.Minute

// seekDeputy and seekAnnounced look for another clerk whenever the node has lost its own.
// They are loops of their own, so that a slow GitHub delays neither a failover nor the
// heartbeats to a clerk that comes back.
func (s *clerkSearch) seekDeputy(ctx context.Context) { s.seek(ctx, s.askDeputies, s.known) }

func (s *clerkSearch) seekAnnounced(ctx context.Context) {
	// It reads ever less often while a search goes on.
	pace := retry.Backoff{Min: 250 * time.Millisecond, Max: max(s.n.cfg.GitHub.Poll, time.Second)}
	var due time.Time
	s.seek(ctx, s.readNetinit, func(*view) []peer.Target {
		if time.Since(due) > pace.Max {
			pace.Reset()
		}
		retry.Sleep(ctx, time.Until(due))
		defer func() { due = time.Now().Add(pace.Next()) }()
		return s.netinit(ctx)
	})
}

func (s *clerkSearch) seek(ctx context.Context, lost retry.Bell, candidates func(*view) []peer.Target) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-lost:
		}
		list, v := candidates(s.n.look(nil)), s.n.look(nil)
		for i := range list {
			list[i].Key = cmp.Or(list[i].Key, s.pinned(v))
		}
		// A node that has never joined trusts a clerk only once that has taken its check-in.
		list = slices.DeleteFunc(list, func(t peer.Target) bool { return t == v.clerk || t.Key == "" || v.clerk.Key == "" })
		if clerk, found := s.n.firstClerk(ctx, list); found && s.n.trust(clerk) == nil {
			s.n.behind.Ring()
		}
	}
}

// firstClerk pings other nodes side by side, and returns the first that holds the office.
func (n *Node) firstClerk(ctx context.Context, candidates []peer.Target) (peer.Target, bool) {
	// One that is frozen must not keep the search from asking the others again.
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter/2)
	defer cancel()
	candidates = slices.DeleteFunc(candidates, func(t peer.Target) bool { return t.Addr == "" || t.Addr == n.addr })
	answers := make(chan peer.Target, len(candidates))
	for _, to := range candidates {
		go func() {
			clerk, answer, _ := n.ping(ctx, to)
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

// checkInAt checks in by key if it can, and by the secret if it must.
func (n *Node) checkInAt(ctx context.Context, to peer.Target, request checkInRequest) (_ peer.Target, news checkInReply, err error) {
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
			if _, _, err := n.ping(ctx, to); err != nil {
				cancel(errors.New("no answer"))
			}
		}
	}()
	return ctx, func() { cancel(nil); limit() }
}

// ping asks how a node stands, and returns it with its key. One whose key is not known must
// prove the secret.
func (n *Node) ping(ctx context.Context, to peer.Target) (_ peer.Target, answer control.Pong, err error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter)
	defer cancel()
	if to.Key == "" {
		to.Key, err = n.opts.Transport.Introduce(ctx, to, opPing.name, struct{}{}, &answer)
	} else {
		answer, err = call(ctx, n, to, opPing, struct{}{})
	}
	return to, answer, err
}

func (n *Node) servePing(context.Context, peer.Request, struct{}) (control.Pong, error) {
	answer := control.Pong{Clerk: n.look(nil).office}
	if council := n.opts.Council; council != nil {
		answer = n.withCouncil(answer, council)
	}
	return answer, nil
}

// serveCallBack shows a host that is being set up whether its address can be reached.
func (n *Node) serveCallBack(ctx context.Context, r peer.Request, none struct{}) (struct{}, error) {
	if !r.Proved || !r.From.Valid() {
		return none, errStranger
	}
	if _, _, err := n.ping(ctx, peer.Target{Addr: r.From, Key: r.Key}); err != nil || r.From == n.addr {
		return none, peer.Errorf(peer.Refused, "%v", cmp.Or(err, errors.New("that is the clerk's own address")))
	}
	return none, nil
}

// trust makes a node this one's clerk, across restarts.
func (n *Node) trust(clerk peer.Target) error {
	n.trusting.Lock()
	defer n.trusting.Unlock()
	switch own, _ := n.own.get(); {
	case own.clerk == clerk:
		return nil
	case own.office:
		return errors.New("this node holds the office itself")
	}
	if err := n.cache.SetNote(clerkNote, clerk); err != nil {
		return err
	}
	n.own.update(func(o *ownState) { o.clerk = clerk })
	return nil
}
