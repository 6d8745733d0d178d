package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A lan is hosts in network namespaces of their own. Their cables end in one more
// namespace, on one of two bridges. Nothing leads outside, so there is no GitHub.
type lan struct {
	*network
	ip, curl, name string
}

func (l *lan) try(format string, args ...any) error {
	out, err := exec.Command(l.ip, strings.Fields(fmt.Sprintf(format, args...))...).CombinedOutput()
	return unless(err == nil, "ip %s: %s", fmt.Sprintf(format, args...), out)
}

func (l *lan) must(format string, args ...any) { testenv.OK(l.t, l.try(format, args...)) }

func (l *lan) namespace(suffix any) string {
	name := fmt.Sprint(l.name, suffix)
	testenv.Need(l.t, l.try("netns add %s", name))
	l.t.Cleanup(func() { l.must("netns delete %s", name) })
	return name
}

func newLAN(t *testing.T) *lan {
	l := &lan{
		ip: testenv.Program(t, "ip"), curl: testenv.Program(t, "curl"),
		name: fmt.Sprint("bwaa-test-", os.Getpid(), "-", t.Name(), "-"), network: newWorld(t),
	}
	hub := l.namespace("hub")
	for _, bridge := range []string{"east", "west"} {
		l.must("-n %s link add %s up type bridge", hub, bridge)
	}
	return l
}

func (l *lan) host(final ...string) *node {
	i := len(l.Nodes())
	spec := l.spec("bot: {build: '', run: sleep 1000, services: null}\nupgrade: {when: never}\nnetwork: " +
		"{fail_after: 3s}")
	spec.Addr, spec.User = netcache.Addr(fmt.Sprintf("192.0.2.%d:3000", i+1)), botworld.Owner
	spec.Final = strings.Join(final, "\n")
	n, ns := l.add(spec), l.namespace(i)
	l.must("-n %shub link add cable%d up master east type veth peer name eth0 netns %s", l.name, i, ns)
	l.must("-n %s address add 192.0.2.%d/24 dev eth0", ns, i+1)
	l.must("-n %s link set eth0 up", ns)
	l.must("-n %s link set lo up", ns)
	n.Prefix = []string{l.ip, "netns", "exec", ns}
	return n
}

func (l *lan) plug(bridge string, nodes ...*node) {
	for _, n := range nodes {
		l.must("-n %shub link set cable%d master %s", l.name, n.Index, bridge)
	}
}

func (l *lan) page(n *node) (page api.Netinit) {
	out, _ := exec.Command(l.ip,
		append(n.Prefix[1:], l.curl, "-s", "--noproxy", "*", "http://"+string(n.Addr)+"/netinit")...).Output()
	_ = json.Unmarshal(out, &page) // it is empty until the node listens
	return page
}

// awaitWhole waits until the nodes are one network, in which each is what the others take it for.
func (l *lan) awaitWhole(nodes ...*node) {
	l.t.Helper()
	l.await(func() error {
		var ids, seats []string
		var views [][]string
		for _, n := range nodes {
			page := l.page(n)
			var view []string
			for _, b := range page.Snapshot.Bots {
				view = append(view, b.ID)
			}
			if slices.Sort(view); page.Role.Dispatches() {
				seats = append(seats, string(page.Head))
			}
			if page.Role == netcache.Clerk && len(nodes) == len(l.Nodes()) &&
				strings.Contains(fmt.Sprint(page.Warnings), "deputies") {
				return fmt.Errorf("the clerk warns: %v", page.Warnings)
			}
			ids, views = append(ids, page.ID), append(views, view)
		}
		slices.Sort(ids)
		agreed := !slices.ContainsFunc(views, func(view []string) bool { return !slices.Equal(view, ids) })
		return unless(agreed && strings.Count(fmt.Sprint(ids), "CLERK") == 1 && len(seats) == 2 && seats[0] != seats[1],
			"they should be one clerk and one dispatcher for each HEAD, but are %v and see %v", ids, views)
	})
}

func TestAPartitionHeals(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	clerk, second, third := l.host(), l.host(), l.host()
	l.deputise()
	l.push(good("another class"))
	dispatcher, tester := l.host(), l.host()
	for _, n := range l.Nodes() {
		testenv.OK(t, n.Start())
		l.eventually("it joins", func() bool { return l.page(n).Role != "" && l.page(n).Role != netcache.New })
	}
	l.awaitWhole(l.Nodes()...)

	l.plug("west", clerk, dispatcher)
	l.awaitWhole(second, third, tester)
	l.run(clerk, 1, "sloth", "5s")
	if page := l.page(dispatcher); !page.Healthy || page.Sloth.String() != "1ms" {
		t.Errorf("on the minority side a bot should run on, under no new order: %+v", page)
	}

	l.plug("east", clerk, dispatcher)
	l.awaitWhole(l.Nodes()...)
	if got := l.page(dispatcher).Role + " " + l.page(tester).Role; got != "TEST DISPATCH" {
		t.Errorf("the old dispatcher and its heir are %s", got)
	}
}
