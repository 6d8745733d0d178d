package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
)

const beatEvery = 20 * time.Millisecond

// singletonConfig is laid over soakConfig. Its trials have shadows, since it sets trial.env.
const singletonConfig = `bot:
  run: '[ ! -f crash ] || exit 3; exec %s be-the-singleton'
  singleton: true
  env: {BEATS: %s/beats}
  writable: [%[2]s]
trial: {mode: shadow, env: {BEATS: /dev/null}}
`

// beTheSingleton is beTheBackend, and keeps writing down that it runs.
func beTheSingleton() {
	go beTheBackend()
	beats, started := must(os.OpenFile(os.Getenv("BEATS"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)), time.Now()
	for ; ; time.Sleep(beatEvery) {
		must(fmt.Fprintln(beats, started.UnixNano(), time.Now().UnixNano()))
	}
}

// startSingleton starts four nodes, and returns the file of their bot's beats.
func (s *soak) startSingleton() (beats string) {
	dir := must(os.MkdirTemp(s.dir, "singleton-"))
	for range 4 {
		s.start(s.w, botworld.NodeSpec{Layers: []string{
			fmt.Sprintf(soakConfig, s.self), fmt.Sprintf(singletonConfig, s.self, dir),
		}})
	}
	nodes := s.w.Nodes()
	s.victim, s.spared = s.activeNode, map[string]*watched{"the clerk": {Node: nodes[0]}, "a tester": {Node: nodes[3]}}
	s.awaitAllWell()
	return filepath.Join(dir, "beats")
}

// activeNode picks the node that runs the bot. If that is spared, it moves the bot to one that is not.
func (s *soak) activeNode(bool) *botworld.Node {
	clerk, nodes := s.spared["the clerk"], s.w.Nodes()
	for _, bot := range must(clerk.Netinit(s.ctx)).Snapshot.Bots {
		i := slices.IndexFunc(nodes, func(n *botworld.Node) bool { return n.Addr == bot.Addr })
		if bot.Singleton == api.Active && !s.isSpared(nodes[i]) {
			return nodes[i]
		}
	}
	s.awaitAllWell() // the one that was killed last may still be starting
	execute(clerk.Command(s.ctx, "activate", string(slices.DeleteFunc(nodes, s.isSpared)[0].Addr)))
	return nil
}

// showBeats holds each run of the bot against those that started before it.
func (b *bench) showBeats(file string) {
	ends := map[int64]int64{} // by start
	for line := range strings.Lines(string(must(os.ReadFile(file)))) {
		var start, beat int64
		if _, err := fmt.Sscan(line, &start, &beat); err == nil { // the last may be half written
			ends[start] = max(ends[start], beat)
		}
	}
	starts := slices.Sorted(maps.Keys(ends))
	var gap, overlap time.Duration
	last := ends[starts[0]]
	for _, start := range starts[1:] {
		gap, overlap = max(gap, time.Duration(start-last)), max(overlap, time.Duration(min(last, ends[start])-start))
		last = max(last, ends[start])
	}
	gap = max(gap, time.Since(time.Unix(0, last)))
	b.show(figure{
		what: fmt.Sprintf("The longest time with two copies of the singleton, which started %d times", len(starts)),
		unit: "ms", value: float64(overlap.Milliseconds()), goal: "none",
	})
	b.show(figure{
		what: "The longest time with none", unit: "ms", value: float64(gap.Milliseconds()), goal: "5 s", limit: 5000,
	})
}
