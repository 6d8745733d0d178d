package member_test

import (
	"context"
	"errors"
	"testing"

	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestOnlyTheClerkCommitsAndOthersSayWhoItIs(t *testing.T) {
	net := testcluster.New(t)
	refusal, _ := errors.AsType[*peer.Error](net.Join(testcluster.Head).Commit(netcache.Pause(true)))
	if refusal == nil || refusal.Code != peer.NotClerk || *refusal.Clerk != net.Clerk.Target() {
		t.Errorf("a tester's commit gives %v", refusal)
	}
}

func TestOnlyTheClerksOwnNewsIsBelieved(t *testing.T) {
	net := testcluster.New(t)
	n, impostor := net.Join(testcluster.Head), net.Join(testcluster.Head)
	n.CatchUp()
	since := n.Look(nil).Version
	impostor.BecomeClerk()
	for _, from := range []netcache.Version{since, {}} { // as updates, and as a snapshot
		if _ = n.Absorb(impostor.Target(), impostor.Cache.News(from)); n.Look(nil).Version != since {
			t.Fatal("it believes a node that it does not trust")
		}
	}
	net.Commit(netcache.Pause(true))
	testenv.OK(t, n.Absorb(impostor.Target(), net.Clerk.Cache.News(since)))
	if !n.State().Network.Paused {
		t.Error("the clerk's signed news should count, whoever brings it")
	}
}

func TestTrustOutlivesARestartAndAClerkTrustsNoOther(t *testing.T) {
	net := testcluster.New(t)
	n := net.Join(testcluster.Head)
	again := testenv.Must(member.New(n.Options))
	if v := again.Look(nil); v.Clerk != net.Clerk.Target() || v.Role() != netcache.New {
		t.Errorf("after a restart it trusts %v, and is %s", v.Clerk, v.Role())
	}
	if net.Clerk.Trust(n.Target()) == nil {
		t.Error("the clerk trusts another")
	}
}

func TestWhileEndsWithItsCondition(t *testing.T) {
	net, paused := testcluster.New(t), errors.New("paused")
	ctx, stop := net.Clerk.While(t.Context(), paused, func(_ *member.View, s *netcache.State) bool {
		return !s.Network.Paused
	})
	defer stop()
	testenv.OK(t, ctx.Err())
	net.Commit(netcache.Pause(true))
	if <-ctx.Done(); !errors.Is(context.Cause(ctx), paused) {
		t.Errorf("the cause is %v", context.Cause(ctx))
	}
}
