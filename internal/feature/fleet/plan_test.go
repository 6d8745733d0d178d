package fleet

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

var now = time.Unix(1e9, 0)

// newView has one network with so many channels, and a node on each of the IPs.
func newView(channels, perConnection int, ips ...string) *view {
	network := networkSpec{Name: "net", PerIP: 3, PerConnection: perConnection}
	for i := range channels {
		network.Channels = append(network.Channels, fmt.Sprint("#", i))
	}
	v := &view{
		spec:    &spec{Networks: []networkSpec{network}},
		reports: map[netcache.Addr]*report{}, left: map[netcache.Addr]time.Time{},
	}
	for _, ip := range ips {
		v.add(ip)
	}
	v.plan = nextPlan(v, now)
	return v
}

func (v *view) add(ip string) netcache.Addr {
	addr := netcache.Addr(fmt.Sprint("n", len(v.reports)))
	v.reports[addr] = &report{IP: ip, Willing: true}
	return addr
}

func (v *view) assignments() []assignment { return v.plan.Networks["net"].Assignments }

// replan returns the nodes to which channels have moved, one for each.
func (v *view) replan() (to []netcache.Addr) {
	was := map[string]netcache.Addr{}
	for _, b := range v.assignments() {
		for _, name := range b.Channels {
			was[name] = b.Node
		}
	}
	v.plan = nextPlan(v, now)
	for _, b := range v.assignments() {
		for _, name := range b.Channels {
			if was[name] != "" && was[name] != b.Node {
				to = append(to, b.Node)
			}
		}
	}
	return to
}

func (v *view) expect(t *testing.T, moves int, want string) {
	t.Helper()
	moved := v.replan()
	var got []string
	for _, b := range v.assignments() {
		got = append(got, fmt.Sprint(b.Node, ":", len(b.Channels)))
	}
	if slices.Sort(got); strings.Join(got, " ") != want || len(moved) != moves {
		t.Fatalf("%d moves give %v, want %d and %s", len(moved), got, moves, want)
	}
}

func TestNodesComeAndGo(t *testing.T) {
	v := newView(60, 25, "a")
	v.expect(t, 0, "n0:10 n0:25 n0:25")
	v.add("a")
	v.expect(t, 25, "n0:10 n0:25 n1:25")
	v.add("a")
	v.expect(t, 20, "n0:20 n1:20 n2:20")
	v.add("a") // its IP has no connection to spare
	v.expect(t, 0, "n0:20 n1:20 n2:20")
	v.left["n1"] = now.Add(-grace / 2)
	v.expect(t, 0, "n0:20 n1:20 n2:20")
	v.left["n1"] = now.Add(-grace)
	v.expect(t, 20, "n0:20 n2:20 n3:20")
}

func TestReportsChangeThePlan(t *testing.T) {
	v := newView(10, 0, "a", "b")
	first := v.assignments()[0]
	v.reports["n0"].Conns = []connReport{{
		Network: "net", ID: first.ID, State: api.Connected, ChanLimit: 3, Kicked: []string{"#0", "#9"},
	}}
	v.expect(t, 0, "n0:1 n0:3 n1:2 n1:3") // #9 was not its to be kicked from
	v.reports["n0"].Resting, v.reports["n0"].Conns = []string{"net"}, nil
	v.expect(t, 4, "n1:3 n1:3 n1:3")
	v.reports["n1"].Willing = false
	v.expect(t, 0, "")
	missing := statusOf(v).Networks[0].Missing
	if len(missing) != 10 || missing[0].Cause != api.Kicked || missing[1].Cause != api.NoRoom ||
		!strings.Contains(missing[1].Reason, "sunk") {
		t.Errorf("%+v", missing)
	}
}

func TestTheStatusSaysWhatDidNotFit(t *testing.T) {
	v := newView(7, 2, "a", "a")
	b := v.assignments()[0]
	v.reports[b.Node].Conns = []connReport{{
		Network: "net", ID: b.ID, State: api.Connected, Lag: 5, Joined: b.Channels[:1],
		Refused: map[string][]string{"banned": b.Channels[1:]},
	}}
	status := statusOf(v)
	missing := status.Networks[0].Missing
	if status.Coverage != 1.0/7 || status.Lag != 5 ||
		missing[0] != (api.Missing{Channel: "#1", Cause: api.Refused, Reason: "banned"}) ||
		missing[1].Cause != api.Joining ||
		missing[5] != (api.Missing{
			Channel: "#6", Cause: api.NoRoom,
			Reason: "no room: a connection holds 2 channels, an IP has 3 connections, and the number of IPs is 1",
		}) {
		t.Errorf("%+v", status)
	}
}

func TestEveryPlanKeepsTheRules(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		channels, limit := rapid.IntRange(1, 80).Draw(t, "channels"), rapid.IntRange(1, 30).Draw(t, "limit")
		v := newView(channels, limit)
		for range rapid.IntRange(1, 12).Draw(t, "steps") {
			if assignments := v.assignments(); len(assignments) > 0 && rapid.IntRange(0, 2).Draw(t, "loss") == 0 {
				v.left[rapid.SampledFrom(assignments).Draw(t, "lost").Node] = time.Time{}
				v.replan()
			} else {
				ip := rapid.SampledFrom([]string{"a", "b", "c", "d", "e", "f"}).Draw(t, "ip")
				alone := !slices.ContainsFunc(assignments, func(b assignment) bool {
					return v.reports[b.Node].IP == ip
				})
				newcomer := v.add(ip)
				if to := v.replan(); alone &&
					slices.ContainsFunc(to, func(addr netcache.Addr) bool { return addr != newcomer }) {
					t.Fatalf("%s joins, and channels move to %v", newcomer, to)
				}
			}
			perIP, placed, ips := map[string]int{}, []string{}, map[string]bool{}
			for addr, r := range v.reports {
				if v.listed(addr) {
					ips[r.IP] = true
				}
			}
			for _, b := range v.assignments() {
				ip := v.reports[b.Node].IP
				if perIP[ip]++; perIP[ip] > 3 || len(b.Channels) == 0 || len(b.Channels) > limit || !v.listed(b.Node) {
					t.Fatalf("%+v breaks a limit", b)
				}
				placed = append(placed, b.Channels...)
			}
			if want := min(channels, len(ips)*3*limit); len(placed) != want || len(setOf(placed)) != want {
				t.Fatalf("%d channels fit, and it places %v", want, placed)
			}
			if diff := cmp.Diff(v.plan.Networks, nextPlan(v, now).Networks); diff != "" {
				t.Fatalf("the plan does not settle:\n%s", diff)
			}
		}
	})
}

func TestConnectionsOnOneIPTakeTurnsToConnect(t *testing.T) {
	v := newView(4, 0, "a", "b", "a", "a")
	places := func() (list []int) {
		for _, b := range v.assignments() {
			list = append(list, newNetworkView(v, v.spec.Networks[0], b.Node, v.reports[b.Node].IP, true).ahead(b.ID))
		}
		return list
	}
	if got := places(); !slices.Equal(got, []int{0, 0, 1, 2}) {
		t.Errorf("their places are %v", got)
	}
	v.reports["n0"].Conns = []connReport{{Network: "net", ID: 1, State: api.Connected, Nick: "log"}}
	if got := places(); !slices.Equal(got, []int{0, 0, 0, 1}) {
		t.Errorf("once the first is connected, their places are %v", got)
	}
}

func TestASharedUserHasOneConnectionThatMovesWhenItsNodeGoes(t *testing.T) {
	v := newView(6, 0, "a", "b", "c")
	for _, b := range v.assignments() {
		v.reports[b.Node].Conns = []connReport{{Network: "net", ID: b.ID, State: api.Connected, Shared: true}}
	}
	for _, node := range []netcache.Addr{"n0", "n1"} {
		v.replan()
		got := v.assignments()
		if len(got) != 1 || got[0].Node != node || len(got[0].Channels) != 6 || v.replan() != nil {
			t.Fatalf("%s should have all, in %+v", node, got)
		}
		delete(v.reports, node)
	}
}

func TestACopyOfTheSecretsThatHasLostItsKeysIsFetchedAgain(t *testing.T) {
	wanted, held := &spec{Secrets: "1", Extended: true}, secrets{Revision: "1"}
	if held.match(wanted) {
		t.Error("a copy without the keys will do")
	}
	if held.Keys = map[string]map[string]string{"net": {"#a": "key"}}; !held.match(wanted) {
		t.Error("a whole copy will not do")
	}
}
