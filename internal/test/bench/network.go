package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/netcache"
)

// idleBot leaves every setting of the node at its default.
var idleBot = botworld.NodeSpec{Layers: []string{"bot: {run: exec sleep 100000}"}}

// network starts that many nodes together, and returns how long they took to hold their roles.
func (b *bench) network(w *botworld.World, size int) time.Duration {
	nodes := make([]*botworld.Node, size)
	for i := range nodes {
		nodes[i] = must(w.AddNode(idleBot))
	}
	start := time.Now()
	for _, n := range nodes {
		check(n.Start())
	}
	took := b.logged(nodes, "new-become-", start).Sub(start)
	b.await("the clerk lists them all, as healthy", func() bool {
		time.Sleep(200 * time.Millisecond)
		bots := must(w.Nodes()[0].Netinit(b.ctx)).Snapshot.Bots
		return len(bots) == len(w.Nodes()) && !slices.ContainsFunc(bots, func(bot api.Bot) bool { return !bot.Healthy })
	})
	return took
}

// logged returns when the last of the nodes first logged some text after a time. It looks
// seldom and reads the logs' own times, so that it takes no CPU from them.
func (b *bench) logged(nodes []*botworld.Node, text string, after time.Time) (last time.Time) {
	after = after.Truncate(time.Millisecond)
	time.Sleep(300 * time.Millisecond)
	for _, n := range nodes {
		b.await(fmt.Sprintf("%s logs %q", n.Addr, text), func() bool {
			for line := range strings.Lines(n.Log()) {
				if !strings.Contains(line, text) {
					continue
				}
				stamp := line[:23]
				if at := must(time.ParseInLocation("2006-01-02 15:04:05.000", stamp, time.Local)); !at.Before(after) {
					last = slices.MaxFunc([]time.Time{last, at.Add(time.Millisecond)}, time.Time.Compare)
					return true
				}
			}
			time.Sleep(200 * time.Millisecond)
			return false
		})
	}
	return last
}

// gossip measures a join and an order in a network of that size, and the same in Serf.
func (b *bench) gossip(size int) {
	agents, stop := b.serf(size)
	serfJoin, serfEvent := agents.join(), agents.event()
	stop()

	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	b.network(w, size-1)
	members := w.Nodes()
	join := b.median(func() time.Duration {
		n := must(w.AddNode(idleBot))
		time.Sleep(time.Second)
		start := time.Now()
		check(n.Start())
		took := b.logged(members, string(n.Addr)+" joins", start).Sub(start)
		n.Stop()
		return took
	})
	b.start(w, idleBot)
	members = append(members, w.Nodes()[len(w.Nodes())-1])
	delay := 1
	order := b.median(func() time.Duration {
		time.Sleep(2 * time.Second)
		delay++
		start := time.Now()
		execute(members[0].Command(b.ctx, "sloth", fmt.Sprint(delay, "ms")))
		return b.logged(members, fmt.Sprintf("update-sloth: %dms", delay), start).Sub(start)
	})
	b.show(figure{
		fmt.Sprintf("A new node is known to all, from its start, %d nodes", size), "ms",
		join, serfJoin, "Serf", "a fifth", serfJoin / 5,
	})
	b.show(figure{
		fmt.Sprintf("An order reaches all, from the command's start, %d nodes", size), "ms",
		order, serfEvent, "Serf", "a fifth", serfEvent / 5,
	})
}

// liveness measures an idle tester, and the replacement of a dispatcher, among 25 nodes.
func (b *bench) liveness() {
	agents, stop := b.serf(25)
	serfCPU := b.idleCPU(agents.list[1].cmd.Process.Pid)
	serfNotices := agents.failure()
	stop()

	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	clerk := b.start(w, botworld.NodeSpec{Layers: append(idleBot.Layers, "upgrade: {when: never}")})
	must(w.Origin.Push("Another class", botworld.Files{"README": "newer\n"}))
	b.network(w, 24)
	inRole := func(role netcache.Role) *botworld.Node {
		return w.Nodes()[slices.IndexFunc(w.Nodes(), func(n *botworld.Node) bool {
			return must(n.Netinit(b.ctx)).Role == role
		})]
	}
	bots := must(clerk.Netinit(b.ctx)).Snapshot.Bots
	tester := w.Nodes()[slices.IndexFunc(w.Nodes(), func(n *botworld.Node) bool {
		return n.Addr == bots[len(bots)-1].Addr
	})]
	cpu := b.idleCPU(tester.Pid())
	b.show(figure{"Idle CPU of a tester, of one core", "%", cpu, serfCPU, "Serf", "a half", serfCPU / 2})

	replace := func(signal syscall.Signal) float64 {
		return b.median(func() time.Duration {
			time.Sleep(time.Second)
			n, start := inRole(netcache.Dispatcher), time.Now()
			n.Signal(signal)
			took := b.logged(w.Nodes()[:1], "takes over as dispatcher", start).Sub(start)
			n.Kill()
			start = time.Now()
			check(n.Start())
			b.logged([]*botworld.Node{n}, "new-become-tester", start)
			return took
		})
	}
	b.show(figure{
		"A killed dispatcher is replaced", "ms", replace(syscall.SIGKILL), serfNotices,
		"Serf notices in", "a tenth", serfNotices / 10,
	})
	b.show(figure{
		"A frozen dispatcher is replaced", "ms", replace(syscall.SIGSTOP), serfNotices,
		"Serf notices in", "`fail_after` + 0.5 s", 3500,
	})

	before := strings.Count(clerk.Log(), "is gone")
	b.load(20 * time.Second)
	b.show(figure{
		what:  "False alarms among 25 nodes, with 16 busy processes for 20 s",
		value: float64(strings.Count(clerk.Log(), "is gone") - before), goal: "none",
	})
}

// load keeps every core busy several times over, as builds do.
func (b *bench) load(d time.Duration) {
	ctx, cancel := context.WithTimeout(b.ctx, d)
	defer cancel()
	for range 16 {
		spinner := exec.CommandContext(ctx, "sh", "-c", "while :; do :; done")
		check(spinner.Start())
		defer func() { _ = spinner.Wait() }() // it is killed
	}
}

// failover measures from the kill of a clerk to the next order that is accepted.
func (b *bench) failover() {
	etcd := b.etcdFailover()
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	var addrs []string
	for range 3 {
		addrs = append(addrs,
			string(must(w.AddNode(botworld.NodeSpec{Layers: idleBot.Layers, User: botworld.Owner})).Addr))
	}
	for _, n := range w.Nodes() {
		check(n.Configure("network: {deputies: [" + strings.Join(addrs, ", ") + "]}"))
		check(n.Start())
	}
	paused := false
	takesAnOrder := func(n *botworld.Node) bool {
		_, err := control.Pause.Send(b.ctx, must(n.Config()), !paused)
		paused = paused != (err == nil)
		return err == nil
	}
	took := b.median(func() time.Duration {
		time.Sleep(3 * time.Second) // for the last one to take its seat again
		clerk := w.Nodes()[slices.IndexFunc(w.Nodes(), takesAnOrder)]
		others := slices.DeleteFunc(w.Nodes(), func(n *botworld.Node) bool { return n == clerk })
		start := time.Now()
		clerk.Kill()
		took := b.await("a deputy takes an order", func() bool {
			return slices.ContainsFunc(others, takesAnOrder)
		}).Sub(start)
		check(clerk.Start())
		return took
	})
	b.show(figure{"A killed clerk's office takes orders again", "ms", took, etcd, "etcd", "no slower", etcd})
}

func (b *bench) webhook() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	spec := botworld.NodeSpec{Layers: []string{
		b.botConfig(), `bot: {build: 'printf %s $(date +%s%N) >"$MARKS/build"; [ -z "$BWAA_PR" ]'}`,
	}}
	w.Deliver(b.start(w, spec))
	b.start(w, spec)
	b.await("the channels are open", func() bool { return len(w.GitHub.Issues()) == 6 })
	round := 0
	took := b.median(func() time.Duration {
		time.Sleep(8 * time.Second) // until every post of the last round is out
		round++
		check(os.Remove(b.dir + "/build"))
		must(w.OpenPull(botworld.Change{Title: "A change", Files: botworld.Files{"change": fmt.Sprintln(round)}}))
		sent := time.Now()
		time.Sleep(time.Second)
		b.await("the build starts", func() bool { _, err := os.Stat(b.dir + "/build"); return err == nil })
		return b.stamp("build").Sub(sent)
	})
	b.show(figure{
		what: "From a webhook to an idle tester's build", unit: "ms", value: took, goal: "250 ms", limit: 250,
	})
}

func (b *bench) crowd() {
	few := b.median(func() time.Duration {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		return b.network(w, 25)
	}) / 1000
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	took := b.network(w, 250)
	b.show(figure{
		"250 nodes, started together, all hold their roles", "s", took.Seconds(), few, "25 nodes",
		"12 times that", 12 * few,
	})
	busy := func() (total time.Duration) {
		for _, n := range w.Nodes() {
			total += cpuOf(n.Pid())
		}
		return total
	}
	start, before := time.Now(), busy()
	time.Sleep(10 * time.Second)
	b.show(figure{
		what: "The CPU of all 250 over the next 10 s, of one core", unit: "%",
		value: 100 * float64(busy()-before) / float64(time.Since(start)), goal: "a half", limit: 50,
	})
	b.show(figure{
		what: "False alarms meanwhile", value: float64(strings.Count(w.Nodes()[0].Log(), "is gone")), goal: "none",
	})
	b.show(figure{
		what: "Their clerk's peak memory (RSS)", unit: "MiB",
		value: memoryOf(w.Nodes()[0].Pid(), "VmHWM"), goal: "100 MiB", limit: 100,
	})
}
