package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	soakNodes = 10
	pullEvery = 5 // seconds, as are the rest
	killEvery = 20
	lookEvery = 5
)

// soakConfig lifts GitHub's limits, which this stream of pull requests is far beyond.
const soakConfig = `github: {poll: 2s, writes: {gap: 0s, per_minute: 5000, per_hour: 100000}}
bot:
  run: '[ ! -f crash ] || exit 3; exec %s be-the-bot'
  services: {web: {full: {run: '[ ! -f degraded ]'}}}
trial: {soak: 1s, timeout: 1m}
`

const soakIRC = `chat: {irc: {server: %q, tls: false, nick: "bot{{bot}}", channels: ["#bots"]}}
fleet: {networks: [{name: net, server: %[1]q, tls: false, connections_per_ip: 10, ` +
	`channels: ["#bots", "#a", "#b", "#c"]}]}
`

// A soak is a network under a steady stream of pull requests and kills.
type soak struct {
	*bench
	w        *botworld.World
	open     map[netcache.PullRef]string // with the file that decides the verdict
	verdicts map[string]int              // by commit status
	wrong    int
	merges   int
	kills    int
	down     *botworld.Node
	// spared are never killed from then on, since a restart would hide a leak.
	spared map[string]*watched
}

func (b *bench) soak() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	s := &soak{bench: b, w: w, open: map[netcache.PullRef]string{}, verdicts: map[string]int{}}
	s.startNodes()
	s.spared = map[string]*watched{"A tester": {Node: w.Nodes()[soakNodes-1]}}
	start, tick := time.Now(), time.NewTicker(time.Second)
	defer tick.Stop()
	for second := 1; time.Since(start) < b.soakFor; second++ {
		<-tick.C
		check(b.ctx.Err())
		s.collect()
		if second%pullEvery == 0 {
			s.openPull(second / pullEvery)
		}
		if s.down != nil && rand.N(4) == 0 {
			s.revive()
		}
		if second%killEvery == 0 {
			s.kill(time.Since(start) < b.soakFor/4)
		}
		if second%lookEvery == 0 && time.Since(start) > b.soakFor/2 {
			for _, n := range s.spared {
				n.look(b)
			}
		}
	}
	s.revive()
	s.conclude()
}

// startNodes makes the first three deputies.
func (s *soak) startNodes() {
	s.w.GitHub.SetLimits(mockgithub.Limits{Requests: 1_000_000, WritesPerMinute: 5000, WritesPerHour: 100_000})
	var deputies []string
	irc := fmt.Sprintf(soakIRC, must(s.w.ServeIRC()))
	for i := range soakNodes {
		spec := botworld.NodeSpec{Layers: []string{s.botConfig(), fmt.Sprintf(soakConfig, s.self)}, Final: irc}
		if i < 3 {
			spec.User = botworld.Owner
		}
		if n := must(s.w.AddNode(spec)); i < 3 {
			deputies = append(deputies, string(n.Addr))
		}
	}
	for _, n := range s.w.Nodes() {
		check(n.Configure("network: {deputies: [" + strings.Join(deputies, ", ") + "]}"))
		check(n.Start())
	}
	s.awaitAllWell()
}

func (s *soak) awaitAllWell() {
	s.await("every node has a role and a healthy bot", func() bool {
		time.Sleep(100 * time.Millisecond)
		return !slices.ContainsFunc(s.w.Nodes(), func(n *botworld.Node) bool {
			page, err := n.Netinit(s.ctx)
			return err != nil || page.Role == netcache.New || !page.Healthy || len(page.Snapshot.Bots) != soakNodes
		})
	})
}

func (s *soak) openPull(number int) {
	good := fmt.Sprint("change-", number%50)
	file := []string{good, good, "degraded", "crash"}[rand.N(4)]
	s.open[must(s.w.OpenPull(botworld.Change{
		Title: "A change", Files: botworld.Files{file: fmt.Sprintln(number)},
	}))] = file
}

// collect closes the pull requests whose verdict GitHub has, and merges some good ones.
func (s *soak) collect() {
	for ref, file := range s.open {
		status := s.w.GitHub.Status(string(ref.Head)).State
		if status == "" || status == "pending" {
			continue
		}
		delete(s.open, ref)
		s.verdicts[status]++
		if status == "success" && !strings.HasPrefix(file, "change-") {
			s.wrong++
		} else if status == "success" && rand.N(6) == 0 {
			must(s.w.GitHub.Merge(ref.PR))
			s.merges++
			continue
		}
		s.w.GitHub.Close(ref.PR, true)
	}
}

// kill takes any node that is not spared. Early on, every other kill is of the clerk; after
// that the clerk is spared.
func (s *soak) kill(early bool) {
	s.revive()
	nodes := s.w.Nodes()
	clerk := slices.IndexFunc(nodes, func(n *botworld.Node) bool {
		page, _ := n.Netinit(s.ctx)
		return page.Role == netcache.Clerk
	})
	if !early && clerk >= 0 && s.spared["The clerk"] == nil {
		s.spared["The clerk"] = &watched{Node: nodes[clerk]}
	}
	if early && clerk >= 0 && s.kills%2 == 1 {
		nodes = nodes[clerk : clerk+1]
	}
	for _, n := range s.spared {
		nodes = slices.DeleteFunc(nodes, func(other *botworld.Node) bool { return other == n.Node })
	}
	s.down = nodes[rand.N(len(nodes))]
	s.down.Kill()
	s.kills++
}

func (s *soak) revive() {
	if s.down != nil {
		check(s.down.Start())
		s.down = nil
	}
}

func (s *soak) conclude() {
	deadline := time.Now().Add(3 * time.Minute)
	for ; len(s.open) > 0 && time.Now().Before(deadline); time.Sleep(time.Second) {
		s.collect()
	}
	total := len(s.open)
	for _, n := range s.verdicts {
		total += n
	}
	s.show(figure{
		what: fmt.Sprintf("Without a verdict, of %d pull requests in %v, with %d merges and %d kills", total, s.soakFor,
			s.merges, s.kills), value: float64(len(s.open)), goal: "none",
	})
	s.show(figure{what: "Broken ones that passed", value: float64(s.wrong), goal: "none"})
	for _, name := range []string{"The clerk", "A tester"} {
		s.spared[name].show(s.bench, name)
	}
	if s.missed > 0 {
		s.explain()
	}
	s.awaitAllWell()
}

// explain prints what would be lost with the world's folder.
func (s *soak) explain() {
	for _, n := range s.w.Nodes() {
		page, err := n.Netinit(s.ctx)
		fmt.Fprintln(os.Stderr, n.Addr, page.ID, page.Warnings, err)
	}
	page, _ := s.spared["The clerk"].Netcache(s.ctx)
	for _, t := range page.Trials {
		if slices.ContainsFunc(page.Pulls, func(p api.Pull) bool { return p.PullRef == t.Ref() }) {
			fmt.Fprintln(os.Stderr, t.Summary())
		}
	}
}
