package discovery

import (
	"context"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
)

func announcing(n *testcluster.Node, clerks ...peer.Target) *Finder {
	return New(n.Member, n.Router, func(context.Context) ([]peer.Target, error) { return slices.Clone(clerks), nil })
}

func TestALostClerkIsReplacedOnlyByOneThatIsVouchedFor(t *testing.T) {
	for _, vouched := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			net := testcluster.New(t)
			n, heir := net.Join(testcluster.Head), net.Join(testcluster.Head)
			net.Clerk.Kill()
			heir.BecomeClerk()
			announced := heir.Target()
			if !vouched {
				announced.Key = ""
			}
			f := announcing(n, announced)
			testcluster.Start(t, f.Run)
			f.Lost()
			time.Sleep(time.Minute)
			if moved := n.Standing().Clerk == heir.Target(); moved != vouched || len(f.Found()) == 1 != vouched {
				t.Errorf("vouched for is %v, and it trusts %v", vouched, n.Standing().Clerk)
			}
		})
	}
}

func TestTheForgeIsReadAtOnceOnlyForAClerkThatIsGone(t *testing.T) {
	waits := map[error]int{syscall.ECONNREFUSED: 0, context.DeadlineExceeded: silenceToRead}
	for failure, want := range waits {
		synctest.Test(t, func(t *testing.T) {
			n := testcluster.New(t).Join(testcluster.Head)
			var reads atomic.Int32
			f := New(n.Member, n.Router, func(context.Context) ([]peer.Target, error) {
				reads.Add(1)
				return nil, nil
			})
			testcluster.Start(t, f.Run)
			patience := n.Config.Network.FailAfter
			f.Failed(context.DeadlineExceeded) // a silence that has ended does not count
			f.Heard()
			time.Sleep(time.Hour)
			start := time.Now()
			for f.Failed(failure); time.Since(start) < time.Hour; f.Failed(failure) {
				if synctest.Wait(); reads.Load() > 0 {
					break
				}
				time.Sleep(patience)
			}
			if waited := time.Since(start); waited != time.Duration(want)*patience {
				t.Errorf("after %q it waits %v", failure, waited)
			}
		})
	}
}

func TestASlowClerkGetsLongerForEachCheckIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := testcluster.New(t)
		n := net.Join(testcluster.Head)
		lag := 4 * n.Config.Network.FailAfter
		protocol.Handle(net.Clerk.Router, protocol.CheckIn, protocol.Anyone,
			func(ctx context.Context, _ peer.Request, _ protocol.CheckInRequest) (protocol.CheckInReply, error) {
				retry.Sleep(ctx, lag)
				return protocol.CheckInReply{}, ctx.Err()
			})
		protocol.Handle(net.Clerk.Router, protocol.Ping, protocol.Anyone,
			func(ctx context.Context, _ peer.Request, _ struct{}) (control.Pong, error) {
				retry.Sleep(ctx, lag)
				return control.Pong{}, ctx.Err()
			})
		f := announcing(n)
		for tries := 1; ; tries++ {
			_, _, err := f.CheckIn(t.Context(), n.Look(nil), protocol.CheckInRequest{})
			if (err == nil) != (tries == 3) {
				t.Fatalf("try %d ends with %v", tries, err)
			}
			if err == nil {
				return
			}
		}
	})
}

func TestACheckInIsSentOnToTheClerk(t *testing.T) {
	net := testcluster.New(t)
	tester, newcomer := net.Join(testcluster.Head), net.Add(testcluster.Head)
	for _, n := range []*testcluster.Node{net.Clerk, tester} {
		protocol.Handle(n.Router, protocol.CheckIn, protocol.Anyone,
			func(context.Context, peer.Request, protocol.CheckInRequest) (protocol.CheckInReply, error) {
				return protocol.CheckInReply{}, n.NeedOffice()
			})
	}
	f := announcing(newcomer)
	if _, _, err := f.CheckIn(t.Context(), newcomer.Look(nil), protocol.CheckInRequest{}); err == nil {
		t.Error("it has checked in with nobody")
	}
	newcomer.Config.Network.Clerk = string(tester.Addr)
	clerk, _, err := f.CheckIn(t.Context(), newcomer.Look(nil), protocol.CheckInRequest{})
	if err != nil || clerk != net.Clerk.Target() {
		t.Errorf("it finds %v, %v", clerk, err)
	}
}

func TestTheClerkThatPostedFirstIsTheRival(t *testing.T) {
	net := testcluster.New(t)
	first, second := net.Clerk, net.Add(testcluster.Head)
	second.BecomeClerk()
	rivalOf := func(n *testcluster.Node) peer.Target {
		return announcing(n, first.Target(), second.Target()).Rival(t.Context())
	}
	if rivalOf(second) != first.Target() || rivalOf(first).Addr != "" {
		t.Error("only the second should yield")
	}
	if first.Kill(); rivalOf(second).Addr != "" {
		t.Error("it yields to a dead clerk")
	}
}
