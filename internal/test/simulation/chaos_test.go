package simulation

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

var (
	seeds     = flag.Int("seeds", 10, "how many seeds TestChaos runs")
	firstSeed = flag.Int("first-seed", 1, "the first of them")
)

// The clerk's patience is short here, so that it too runs out.
const chaosConfig = "network: {fail_after: 9s}\ntrial: {timeout: 1m, soak: 1s}\ngithub: {poll: 15s}"

// A chaos is one seeded run. The seed fixes the events and the faults; the order in which
// goroutines run at one instant is still the scheduler's.
type chaos struct {
	*world
	random *rand.Rand
	open   []netcache.PullRef

	mu       sync.Mutex
	versions map[netcache.Version]string
	begun    map[string]time.Time        // when the clerk let each upgrade begin
	bad      map[netcache.Head]time.Time // when it was told that a merged commit is bad
	accepted []netcache.Finding          // that a writer has asked to accept, on any commit
	judged   map[netcache.Head]bool      // the tips on whose tree the clerk has heard of findings
	jobs     []string                    // the IDs of those that the clerk has given, and has no report on
	problems []string
}

func (c *chaos) problem(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.problems = append(c.problems, fmt.Sprintf(format, args...))
}

// runChaos returns what went wrong. Plant may break the world before it starts.
func runChaos(t *testing.T, seed uint64, plant func(*world)) (problems []string) {
	simulate(t, func(w *world) {
		c := &chaos{world: w, random: rand.New(rand.NewPCG(seed, 0)), versions: map[netcache.Version]string{}}
		c.begun, c.bad = map[string]time.Time{}, map[netcache.Head]time.Time{}
		c.judged = map[netcache.Head]bool{}
		w.onHost = func(h *host) {
			h.taking, h.told, h.exposed = c.taking, c.told, c.exposed
			if seed%3 == 0 && pick(c, true, false) {
				h.useShadows()
			}
		}
		w.wire.random, w.onDelta, w.silent = rand.New(rand.NewPCG(seed, 1)), c.check, true
		if plant != nil {
			plant(w)
		}
		for i := range 3 + c.random.IntN(3) {
			policy := pick(c, "merge", "merge", "merge", "trial", "never")
			w.add(map[bool]string{true: "acme", false: fmt.Sprint("bot-", i)}[i == 0], chaosConfig,
				"upgrade: {when: "+policy+"}", "sloth: "+pick(c, "1ms", "1ms", "2s"))
		}
		w.wire.set(func() { w.wire.faults = pick(c, 0, 0.02, 0.1) })
		for range 20 {
			c.happen()
			time.Sleep(time.Duration(c.random.Int64N(int64(12 * time.Second))))
		}
		c.heal()
		for range 30 {
			if time.Sleep(20 * time.Second); c.unrest() == "" {
				break
			}
		}
		if unrest := c.unrest(); unrest != "" {
			c.problem("ten minutes after the last fault, %s", unrest)
		}
		if problems = c.problems; len(problems) > 0 && plant == nil {
			t.Errorf("seed %d: %s", seed, strings.Join(problems, "\n"))
		}
	})
	return problems
}

func pick[T any](c *chaos, choices ...T) T { return choices[c.random.IntN(len(choices))] }

// happen does one thing to the repository or to the hosts.
func (c *chaos) happen() {
	outcome := pick(c, netcache.Passed, netcache.Passed, netcache.Degraded,
		netcache.Failed, netcache.Conflict, crashesLate, failsRequests, answersSlowly)
	n, at := pick(c, c.nodes...), c.random.IntN(max(1, len(c.open)))
	switch event := pick(c, "open", "open", "push", "close", "merge", "tip", "wave", "crash",
		"crash", "start", "start", "start", "cut", "mend", "accept"); {
	case event == "open":
		c.open = append(c.open, c.world.open("writer", mockgithub.Pull{}, outcome))
	case event == "tip" && outcome != netcache.Conflict:
		c.git.pushTip(outcome)
	case event == "wave":
		c.git.pushTip(pick(c, netcache.Passed, crashesLate))
		c.loseAHostInTheWave(pick(c, true, false))
	case event == "crash":
		n.crash()
	case event == "start":
		if i := slices.IndexFunc(c.nodes, func(n *node) bool { return n.life == nil }); i >= 0 {
			c.nodes[i].start()
		}
	case event == "cut" || event == "mend":
		c.wire.set(func() {
			for _, n := range c.nodes {
				c.wire.sides[n.cfg.Addr] = c.random.IntN(map[string]int{"cut": 2, "mend": 1}[event])
			}
		})
	case len(c.open) == 0:
	case event == "push":
		c.open[at] = c.push(c.open[at], outcome)
	case event == "accept":
		c.mu.Lock()
		c.accepted = append(c.accepted, c.git.found(c.open[at].Head)...)
		c.mu.Unlock()
		c.github.Comment(c.open[at].PR, "writer", "/bwaa accept "+string(c.open[at].Head))
	case event == "close" || event == "merge":
		if event == "merge" {
			_, _ = c.github.Merge(c.open[at].PR) // one that conflicts is closed instead
		}
		c.github.Close(c.open[at].PR, true)
		c.open = slices.Delete(c.open, at, at+1)
	}
}

// loseAHostInTheWave waits a while for a host to begin an upgrade, and crashes it or cuts it off.
func (c *chaos) loseAHostInTheWave(crash bool) {
	for range 20 {
		time.Sleep(4 * time.Second)
		if c.nodes[0].life == nil {
			return
		}
		s := c.state()
		for _, n := range c.nodes[1:] {
			if job := s.Jobs[n.cfg.Addr]; job == nil || !job.Begun || len(n.host.busy) == 0 {
				continue
			}
			if crash {
				n.crash()
			} else {
				c.wire.set(func() { c.wire.sides[n.cfg.Addr] = 2 })
			}
			return
		}
	}
}

// told is called when a host drops a report, believing that the clerk has it.
func (c *chaos) told(r netcache.Report) {
	c.mu.Lock()
	if _, known := c.bad[r.Job.To]; !known && r.Job.Kind == netcache.JobWatch && r.Job.Trial == "" {
		c.bad[r.Job.To] = time.Now()
	}
	awaited := r.Job.Kind != netcache.JobWatch && slices.Contains(c.jobs, r.Job.ID)
	c.mu.Unlock()
	if awaited {
		c.problem("the report on job %s was lost", r.Job.ID)
	}
}

// taking holds the network to its promise: a release that is known to be bad reaches no further host.
func (c *chaos) taking(job netcache.Job) {
	c.mu.Lock()
	since, bad := c.bad[job.To]
	begun, allowed := c.begun[job.ID]
	c.mu.Unlock()
	if bad && (!allowed || begun.After(since)) {
		c.problem("a further host takes %s, which is known to be bad", job.To.Short())
	}
}

// exposed holds the network to another: code whose findings are known, and not accepted, reaches no host.
// A tip that no tester was there to try has none that are known.
func (c *chaos) exposed(t trial.Task) {
	head := cmp.Or(t.Ref.Head, t.Job.To)
	c.mu.Lock()
	accepted := t.Job.Accepted && slices.Contains(c.accepted, c.git.found(head)[0])
	known := t.Job.Kind == netcache.JobAdopt || t.Job.Kind == netcache.JobUpgrade && c.judged[head]
	c.mu.Unlock()
	if known && !accepted {
		c.problem("a host takes %s, whose findings nobody has accepted", head.Short())
	}
}

// checkWaves notes the upgrades that begin. None may be ordered while a host is lost in one.
func (c *chaos) checkWaves(s *netcache.State) {
	var lost, ordered netcache.Addr
	c.mu.Lock()
	for _, t := range s.Trials {
		if len(t.Findings) > 0 && t.Tree == s.Network.Base.Tree {
			c.judged[s.Network.Base.Tip] = true
		}
	}
	for addr, job := range s.Jobs {
		if _, seen := c.begun[job.ID]; job.Begun && !seen {
			c.begun[job.ID] = time.Now()
		}
		if job.Begun && s.Bots[addr] == nil {
			lost = addr
		}
		if job.Kind == netcache.JobUpgrade && job.Given.Equal(time.Now()) {
			ordered = addr
		}
	}
	c.mu.Unlock()
	if lost != "" && ordered != "" {
		c.problem("the waves go on to %s, though %s was lost in one", ordered, lost)
	}
}

func (c *chaos) heal() {
	c.wire.set(func() {
		c.wire.faults = 0
		clear(c.wire.sides)
	})
	for _, n := range c.nodes {
		if n.life == nil {
			n.start()
		}
	}
}

// check runs on every node at every version.
func (c *chaos) check(addr netcache.Addr, s *netcache.State) {
	if err := s.Check(); err != nil {
		c.problem("%s at version %d: %v", addr, s.Version.Seq, err)
	}
	c.checkWaves(s)
	var digest []string
	for _, b := range s.BotList() {
		digest = append(digest, fmt.Sprint(b.ID(), b.Rank))
		if b.Role == netcache.Clerk && b.Parked() {
			c.problem("the clerk runs unaccepted code")
		}
	}
	for _, t := range s.TrialList() {
		digest = append(digest, t.ID+string(t.State))
		if strings.Contains(t.Reason, "did not report in time") {
			c.problem("the report on trial %s was lost", t.ID)
		}
		if want := c.git.outcome(t.PRHead); t.State.Good() && !t.Held() && t.State != want {
			c.problem("trial %s is %s, but its commit is %s", t.ID, t.State, want)
		}
	}
	c.mu.Lock()
	first, seen := c.versions[s.Version]
	c.versions[s.Version] = fmt.Sprint(digest)
	if !seen { // so this is the clerk
		c.jobs = nil
		for _, job := range s.Jobs {
			c.jobs = append(c.jobs, job.ID)
		}
	}
	c.mu.Unlock()
	if seen && first != fmt.Sprint(digest) {
		c.problem("%s disagrees on version %d", addr, s.Version.Seq)
	}
}

// unrest names something that is still not as it must be in the end.
func (c *chaos) unrest() string {
	s := c.state()
	rollout := s.Network.Rollout
	rolling := rollout.Halted == "" && s.Setback(rollout.Target).Kind == ""
	for _, n := range c.nodes {
		self, b := n.roles.Self(), s.Bots[n.cfg.Addr]
		host, _ := n.host.Status()
		switch {
		case b == nil || b.Role != self.Role || b.Head != self.Head || s.Class(b.Head).Dispatcher == nil:
			return fmt.Sprintf("%s is %s, and listed as %+v", n.cfg.Addr, self.Role, b)
		case len(host.Late) > 0 || slices.Contains(s.Network.Rollout.Awaited, b.Addr):
			return fmt.Sprintf("%s is still awaited, or has late reports: %v", b.Addr, host.Late)
		case s.Jobs[b.Addr] != nil || host.Owed != nil:
			return fmt.Sprintf("%s has the job %+v and owes %+v", b.Addr, s.Jobs[b.Addr], host.Owed)
		case slices.ContainsFunc(b.Carries, func(ref netcache.PullRef) bool { return !s.Current(ref) }):
			return fmt.Sprintf("%s still carries %v", b.Addr, b.Carries)
		case n.cfg.Upgrade.When != "never" && s.Trails(b.Release) && rolling && host.Refused[rollout.Target] == "":
			return fmt.Sprintf("%s has not followed the rollout: %+v", b.Addr, rollout)
		}
	}
	for _, ref := range c.open {
		if t := s.Standing(ref); t == nil ||
			!t.State.Done() && t.State != netcache.Skipped || t.State == netcache.Cancelled {
			return fmt.Sprintf("%s has no verdict: %+v", ref.Name(), t)
		}
	}
	c.git.mu.Lock()
	defer c.git.mu.Unlock()
	if started := slices.Sorted(slices.Values(c.git.started)); len(slices.Compact(started)) != len(c.git.started) {
		return "a trial has run twice"
	}
	return ""
}

func TestChaos(t *testing.T) {
	testenv.Slow(t, "each seed simulates a whole network")
	debug.SetGCPercent(800) // memory is plentiful, and seeds are many
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			runChaos(t, uint64(seed), nil)
		})
	}
}

func TestChaosCatchesAPlantedBug(t *testing.T) {
	t.Parallel()
	// The bug: a node that is refused or not answered leaves its report out of its next
	// check-ins, as if sending it once were enough.
	plant := func(w *world) {
		sent := map[string]bool{}
		w.wire.tamper = func(r *peer.Request) {
			var fields map[string]json.RawMessage
			if r.Op != "check-in" || json.Unmarshal(r.Body, &fields) != nil || fields["report"] == nil {
				return
			}
			var report netcache.Report
			_ = json.Unmarshal(fields["report"], &report)
			if sent[report.Job.ID] {
				delete(fields, "report")
				r.Body, _ = json.Marshal(fields)
			}
			sent[report.Job.ID] = true
		}
	}
	expectProblem(t, plant, "was lost")
}

func TestChaosCatchesAClerkThatIgnoresLateCrashes(t *testing.T) {
	t.Parallel()
	expectProblem(t, func(w *world) {
		w.wire.tamper = func(r *peer.Request) {
			r.Body = bytes.ReplaceAll(r.Body, []byte(`"late":`), []byte(`"ignored":`))
		}
	}, "known to be bad")
}

func expectProblem(t *testing.T, plant func(*world), want string) {
	testenv.Slow(t, "it tries seed after seed")
	for seed := uint64(1); seed <= 40; seed++ {
		if problems := runChaos(t, seed, plant); len(problems) > 0 && strings.Contains(fmt.Sprint(problems), want) {
			t.Logf("seed %d: %s", seed, problems[0])
			return
		}
	}
	t.Error("no seed caught it")
}
