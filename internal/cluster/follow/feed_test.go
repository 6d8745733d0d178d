package follow

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/cluster/discovery"
	"github.com/bwaa-net/bwaa/internal/cluster/liveness"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// following runs a node's follower, and has it serve news.
func following(t *testing.T, n *testcluster.Node) *Follower {
	bot := behavior.NewPerformer(n.Member, sloth.NewDelay(0), nil)
	finder := discovery.New(n.Member, n.Router, nil)
	f := NewFollower(n.Member, n.Router, finder, testenv.Must(behavior.NewOrders(n.Member, bot)))
	NewFeed(f, liveness.New(n.Member, n.Router))
	testcluster.Start(t, f.Run, f.CatchUp)
	return f
}

func TestNewsComesByWayOfTheDispatcherOrElseFromTheClerk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, other := testcluster.New(t), netcache.Head(strings.Repeat("b", 40))
		dispatcher, tester := net.Join(other), net.Join(other)
		following(t, net.Clerk)
		following(t, dispatcher)
		f := following(t, tester)
		for _, leader := range []*testcluster.Node{dispatcher, net.Clerk} {
			time.Sleep(testcluster.FailAfter)
			paused := leader == dispatcher
			net.Commit(netcache.Pause(paused))
			synctest.Wait()
			heard := api.Interaction{Peer: leader.Addr, What: "update"}
			fromLeader := slices.ContainsFunc(tester.Router.Interactions(), func(i api.Interaction) bool {
				return i.Peer == heard.Peer && i.What == heard.What
			})
			if tester.State().Network.Paused != paused || !fromLeader || !f.InTouch() {
				t.Errorf("the news from %s has not come: %v", leader.Addr, tester.Router.Interactions())
			}
			dispatcher.Kill()
		}
		net.Clerk.Kill()
		if time.Sleep(2 * testcluster.FailAfter); f.InTouch() {
			t.Error("it is in touch with nobody")
		}
	})
}

func TestRoutineNewsIsHeldAndUrgentNewsIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := testcluster.New(t)
		n := net.Join(testcluster.Head)
		following(t, net.Clerk)
		request := protocol.FollowRequest{Since: n.Look(nil).Version, Wait: 2 * time.Second, Hold: time.Second}
		waited := func() time.Duration {
			began := time.Now()
			testenv.Must(protocol.Call(t.Context(), n.Router, net.Clerk.Target(), protocol.Follow, request))
			return time.Since(began)
		}
		none := waited()
		net.Join(testcluster.Head)
		routine := waited()
		net.Commit(netcache.Pause(true))
		if urgent := waited(); none != request.Wait || routine != request.Hold || urgent != 0 {
			t.Errorf("with no news it waits %v, with routine news %v, and with urgent news %v", none, routine, urgent)
		}
	})
}
