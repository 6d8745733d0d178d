package main

import (
	"fmt"
	"maps"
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
	killEvery = 20 // seconds
	lookEvery = 5
)

// soakConfig lifts GitHub's limits, which this stream of pull requests is far beyond.
const soakConfig = `github: {poll: 2s, writes: {gap: 0s, per_minute: 5000, per_hour: 100000}}
bot:
  run: '[ ! -f crash ] || exit 3; date >"$BWAA_STATE_DIR/started"; exec %s be-the-backend'
  serve: {listen: "127.0.0.1:{{port}}"}
  services: {web: {core: {http: /}, full: {run: '[ ! -f degraded ]'}}}
trial: {soak: 1s, timeout: 1m}
`

const soakIRC = `chat: {irc: {server: %q, tls: false, nick: "bot{{bot}}", channels: ["#bots"]}}
fleet: {networks: [{name: net, server: %[1]q, tls: false, connections_per_ip: 10, ` +
	`channels: ["#bots", "#a", "#b", "#c"]}]}
`

// A soak is a network under a steady stream of pull requests and kills.
type soak struct {
	*bench
	name      string
	w         *botworld.World
	pullEvery int                         // seconds
	open      map[netcache.PullRef]string // with the file that decides the verdict
	verdicts  map[string]int              // by commit status
	wrong     int
	merges    int
	kills     int
	down      *botworld.Node
	// victim picks the next node to kill, or nil. Early is true in the first quarter.
	victim func(early bool) *botworld.Node
	// spared are never killed from then on, since a restart would hide a leak.
	spared map[string]*watched
	users  *users // nil if nobody uses the doors
}

// soak runs two networks side by side, since a bot is a singleton on all its hosts or on none.
func (b *bench) soak() {
	service, endService := b.newSoak("A web service", 5)
	defer endService()
	service.startService()
	service.users = b.startUsers(service.w.Nodes())
	defer service.users.stop()
	single, endSingle := b.newSoak("A singleton", 10)
	defer endSingle()
	beats := single.startSingleton()

	start, tick := time.Now(), time.NewTicker(time.Second)
	defer tick.Stop()
	for second := 1; time.Since(start) < b.soakFor; second++ {
		<-tick.C
		check(b.ctx.Err())
		service.step(second, time.Since(start))
		single.step(second, time.Since(start))
	}
	service.conclude()
	service.users.show()
	single.conclude()
	b.showBeats(beats)
}

func (b *bench) newSoak(name string, pullEvery int) (s *soak, end func()) {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	w.GitHub.SetLimits(mockgithub.Limits{Requests: 1_000_000, WritesPerMinute: 5000, WritesPerHour: 100_000})
	return &soak{
		bench: b, name: name, w: w, pullEvery: pullEvery,
		open: map[netcache.PullRef]string{}, verdicts: map[string]int{},
	}, end
}

func (s *soak) step(second int, passed time.Duration) {
	s.collect()
	if second%s.pullEvery == 0 {
		s.openPull(second / s.pullEvery)
	}
	if rand.N(4) == 0 {
		s.revive()
	}
	if second%killEvery == 0 {
		s.revive()
		if s.down = s.victim(passed < s.soakFor/4); s.down != nil {
			s.users.excuse(s.down)
			s.down.Kill()
			s.users.excuse(s.down)
			s.kills++
		}
	}
	if second%lookEvery == 0 && passed > s.soakFor/2 {
		for _, n := range s.spared {
			n.look(s.bench)
		}
	}
}

// startService starts ten nodes, and makes the first three deputies.
func (s *soak) startService() {
	var deputies []string
	irc := fmt.Sprintf(soakIRC, must(s.w.ServeIRC()))
	for i := range 10 {
		spec := botworld.NodeSpec{Layers: []string{fmt.Sprintf(soakConfig, s.self)}, Final: irc}
		if i < 3 {
			spec.User = botworld.Owner
		}
		if n := must(s.w.AddNode(spec)); i < 3 {
			deputies = append(deputies, string(n.Addr))
		}
	}
	nodes := s.w.Nodes()
	for _, n := range nodes {
		check(n.Configure("network: {deputies: [" + strings.Join(deputies, ", ") + "]}"))
		check(n.Start())
	}
	s.victim, s.spared = s.anyNode, map[string]*watched{"a tester": {Node: nodes[len(nodes)-1]}}
	s.awaitAllWell()
}

func (s *soak) awaitAllWell() {
	s.await("every node has a role and a healthy bot", func() bool {
		time.Sleep(100 * time.Millisecond)
		return !slices.ContainsFunc(s.w.Nodes(), func(n *botworld.Node) bool {
			page, err := n.Netinit(s.ctx)
			return err != nil || page.Role == netcache.New || !page.Healthy ||
				len(page.Snapshot.Bots) != len(s.w.Nodes())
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

// anyNode picks any node that is not spared. Early on, every other kill is of the clerk; after
// that the clerk is spared.
func (s *soak) anyNode(early bool) *botworld.Node {
	nodes := s.w.Nodes()
	clerk := slices.IndexFunc(nodes, func(n *botworld.Node) bool {
		page, _ := n.Netinit(s.ctx)
		return page.Role == netcache.Clerk
	})
	if !early && clerk >= 0 && s.spared["the clerk"] == nil {
		s.spared["the clerk"] = &watched{Node: nodes[clerk]}
	}
	if early && clerk >= 0 && s.kills%2 == 1 {
		nodes = nodes[clerk : clerk+1]
	}
	nodes = slices.DeleteFunc(nodes, s.isSpared)
	return nodes[rand.N(len(nodes))]
}

func (s *soak) isSpared(n *botworld.Node) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.spared)), func(w *watched) bool { return w.Node == n })
}

func (s *soak) revive() {
	if s.down != nil {
		check(s.down.Start())
		s.down = nil
	}
}

func (s *soak) conclude() {
	s.revive()
	deadline := time.Now().Add(3 * time.Minute)
	for ; len(s.open) > 0 && time.Now().Before(deadline); time.Sleep(time.Second) {
		s.collect()
	}
	total, shadowed, missed := len(s.open), 0, s.missed
	for _, n := range s.w.Nodes() {
		shadowed += strings.Count(n.Log(), "starting the shadows")
	}
	for _, n := range s.verdicts {
		total += n
	}
	s.show(figure{
		what: fmt.Sprintf("%s: without a verdict, of %d pull requests in %v, with %d trials in shadow, %d merges "+
			"and %d kills", s.name, total, s.soakFor, shadowed, s.merges, s.kills),
		value: float64(len(s.open)), goal: "none",
	})
	s.show(figure{what: "Broken ones that passed", value: float64(s.wrong), goal: "none"})
	for _, name := range slices.Sorted(maps.Keys(s.spared)) {
		s.spared[name].show(s.bench, s.name+", "+name)
	}
	if s.missed > missed {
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
	page, _ := s.spared["the clerk"].Netcache(s.ctx)
	for _, t := range page.Trials {
		if slices.ContainsFunc(page.Pulls, func(p api.Pull) bool { return p.PullRef == t.Ref() }) {
			fmt.Fprintln(os.Stderr, t.Summary())
		}
	}
}
