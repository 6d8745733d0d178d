package behavior

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

func TestABehaviorWaitsForTheSlothAndIsPosted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := testcluster.New(t).Join(testcluster.Head)
		var posts []bwaadcast.Post
		bot := NewPerformer(n.Member, sloth.NewDelay(time.Minute), func(p bwaadcast.Post) (<-chan struct{}, error) {
			posts = append(posts, p)
			return make(chan struct{}), nil
		})
		began := time.Now()
		testenv.OK(t, bot.Perform(t.Context(), netcache.Tester, PerformTrial, "PR 7"))
		testenv.OK(t, bot.Perform(t.Context(), netcache.New, BecomeTester, ""))
		if time.Since(began) != 2*time.Minute || posts[0].Behavior != "tester-perform-trial" || posts[0].Rank != 1 {
			t.Errorf("after %v it has posted %+v", time.Since(began), posts)
		}
		if changes := bot.RoleChanges(); len(changes) != 1 || changes[0].Name != "new-become-tester" {
			t.Errorf("its role changes are %v", changes)
		}
	})
}

func TestWhoGivesSlothOrders(t *testing.T) {
	net, other := testcluster.New(t), netcache.Head(strings.Repeat("b", 40))
	dispatcher, tester := net.Join(other), net.Join(other)
	ordersOf := func(n *testcluster.Node) *Orders {
		return testenv.Must(NewOrders(n.Member, NewPerformer(n.Member, sloth.NewDelay(0), nil)))
	}
	give := func(n *testcluster.Node, order sloth.Order) error {
		_, err := ordersOf(n).Give(t.Context(), order)
		return err
	}
	due := func(n *testcluster.Node) time.Duration {
		n.CatchUp()
		return ordersOf(n).Due(n.Look(nil))
	}
	if err := give(tester, sloth.Order{Delay: time.Second}); peer.CodeOf(err) != peer.Forbidden {
		t.Errorf("a tester's order gives %v", err)
	}
	if testenv.OK(t, give(dispatcher, sloth.Order{Delay: time.Second})); due(dispatcher) != time.Second {
		t.Error("a dispatcher's order should hold, and outlive a restart")
	}
	testenv.OK(t, give(net.Clerk, sloth.Order{Delay: time.Minute, Heads: []string{"bbbb"}}))
	if due(dispatcher) != time.Minute || due(net.Clerk) == time.Minute {
		t.Error("the clerk's later order should win, for the class that it names")
	}
}
