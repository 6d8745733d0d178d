package roles

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/cluster/behavior"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

var newTip = netcache.Head(strings.Repeat("b", 40))

func partsOf(n *testcluster.Node) common {
	discard := func(bwaadcast.Post) (<-chan struct{}, error) { return make(chan struct{}), nil }
	return common{n.Member, n.Router, behavior.NewPerformer(n.Member, sloth.NewDelay(0), discard)}
}

// inAWave returns a network whose one other node has been told to upgrade.
func inAWave(t *testing.T) (*testcluster.Network, *clerk, *testcluster.Node) {
	net := testcluster.New(t)
	c := &clerk{common: partsOf(net.Clerk)}
	c.route(nil)
	n := net.Join(testcluster.Head)
	n.Host.Tests = false
	net.Commit(netcache.CheckIn{Bot: n.Bot()}, netcache.Survey{
		Base:    netcache.Base{Branch: "main", Tip: newTip, Tree: newTip},
		Lineage: map[netcache.Head]int{testcluster.Head: 1, newTip: 0},
	}, netcache.Plan{})
	n.CatchUp()
	testcluster.Start(t, (&decider{common: partsOf(n)}).run)
	synctest.Wait()
	net.Commit(netcache.Plan{})
	if n.CatchUp(); n.State().Jobs[n.Addr] == nil {
		t.Fatal("a willing node is given no job")
	}
	return net, c, n
}

func TestAnUpgradeEndsWhenItsCommitIsWithdrawn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, c, n := inAWave(t)
		host := &idleHost{tasks: make(chan trial.Task, 1)}
		testcluster.Start(t, (&worker{partsOf(n), host}).run)
		if task := <-host.tasks; task.Job.To != newTip || !net.Clerk.State().Jobs[n.Addr].Begun {
			t.Errorf("the host has %+v, and the clerk should know", task)
		}
		testenv.OK(t, c.standstill())
		testenv.Must(rollBackAll(c.self))
		n.CatchUp()
		if _, more := <-host.tasks; more || !strings.Contains(c.standstill().Error(), "a new tip") {
			t.Errorf("the job goes on, or the standstill is %v", c.standstill())
		}
	})
}

func TestNoUpgradeBeginsOnStaleNews(t *testing.T) {
	for name, event := range map[string]func(*testcluster.Network){
		"the clerk is away":        func(net *testcluster.Network) { net.Clerk.Kill() },
		"the clerk knows it's bad": func(net *testcluster.Network) { net.Commit(netcache.RollBack{}) },
	} {
		synctest.Test(t, func(t *testing.T) {
			net, _, n := inAWave(t)
			event(net)
			host := &idleHost{tasks: make(chan trial.Task, 1)}
			testcluster.Start(t, (&worker{partsOf(n), host}).run)
			if time.Sleep(time.Minute); len(host.tasks) > 0 {
				t.Errorf("it upgrades although %s", name)
			}
		})
	}
}

func TestCodeThatBrokeLateIsSoakedForLonger(t *testing.T) {
	s := netcache.NewState(netcache.Snapshot{})
	s.Network.Base.Tree = newTip
	revised := netcache.Result{Tree: newTip, Lasted: netcache.Duration(time.Minute)}
	s.Trials = map[string]*netcache.Trial{"1": {PR: 7, Result: revised}}
	for pr, want := range map[int]time.Duration{7: 90 * time.Second, 0: 90 * time.Second, 8: 0} {
		if got := longerSoak(s, &netcache.Trial{PR: pr}); got != want {
			t.Errorf("PR %d soaks for %v, want %v", pr, got, want)
		}
	}
}

func TestTheClerkNamesTheNodesToUpgrade(t *testing.T) {
	net := testcluster.New(t)
	c, old := &clerk{common: partsOf(net.Clerk)}, net.Join(testcluster.Head).Bot()
	testenv.OK(t, c.oldNodes())
	old.Condition = netcache.Condition{}
	net.Commit(netcache.CheckIn{Bot: old})
	if err := c.oldNodes(); err == nil || !strings.HasSuffix(err.Error(), string(old.Addr)) {
		t.Errorf("the warning is %v", err)
	}
}
