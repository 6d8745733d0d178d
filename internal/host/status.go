package host

import (
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

// Status is what a host tells its node. trial.Status explains the fields.
type Status struct {
	netcache.Release
	Condition  netcache.Condition
	Healthy    bool
	Tests      bool
	Strangers  bool
	TrialSloth time.Duration
	Done       string
	Owed       *netcache.Report
	Reported   *netcache.Report
	Late       []*netcache.Report
	Refused    map[netcache.Head]string
}

// A statusBoard puts the host's Status together. Reading it never waits for the disk, since
// every heartbeat does.
type statusBoard struct {
	kit       func() *runner.Kit
	singleton *singleton
	health    *health.Board

	mu      sync.Mutex
	shown   *release.Record // as of the last job's end
	bot     runner.State
	tests   bool
	hasData bool
	trouble *fault.Host // what kept the last job from running, while it lasts
	slowFor string      // the install for which the trial sloth holds, if any
	status  Status
	changed chan struct{}
}

func newStatusBoard(kit func() *runner.Kit, single *singleton, board *health.Board) *statusBoard {
	return &statusBoard{
		kit: kit, singleton: single, health: board, shown: kit().Store.Record(), changed: make(chan struct{}),
	}
}

func (b *statusBoard) get() (Status, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.status, b.changed
}

// set makes a change under the lock, and tells the node.
func (b *statusBoard) set(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
	now := b.kit().Store.Record()
	b.status = Status{
		Release:    b.shown.Live.Release,
		Condition:  b.condition(now),
		Healthy:    b.bot.Healthy && (!b.bot.Standby || b.singleton.standsBy()),
		Tests:      b.tests,
		Strangers:  b.kit().Launcher.Sandboxed || b.kit().Config.Bot.Sandbox == config.SandboxOff,
		TrialSloth: b.kit().Launcher.Sloth.Trial(),
		Done:       b.shown.Done,
		Refused:    b.shown.Refused(),
	}
	// Reports wait for the end of their job, and a late one must not overtake the verdict that it revises.
	if now.Done == b.shown.Done {
		b.status.Owed, b.status.Reported, b.status.Late = now.Owed, now.Reported, now.Late
	}
	close(b.changed)
	b.changed = make(chan struct{})
}

func (b *statusBoard) condition(now *release.Record) netcache.Condition {
	r := b.shown
	home := r.Accepted().Head
	c := netcache.Condition{Watching: r.Watch.Active(), ByHand: r.ByHand == home}
	c.Shadow, c.Sandboxed = b.kit().Config.Trial.Mode == config.ModeShadow, b.kit().Launcher.Sandboxed
	if c.Singleton = b.kit().Config.Bot.Singleton; c.Singleton {
		c.Active, c.KeepsData = b.singleton.turn.Held(), b.hasData
	}
	shaken := !b.bot.Healthy || now.Watch.Crashes > 0 && !b.bot.Calm
	c.Unsteady = now.Broken != nil || c.Watching && !r.Live.Parked() && shaken
	if p := r.Previous; p != nil && b.kit().Config.Upgrade.When != config.WhenNever {
		if !slices.ContainsFunc(r.Refusals, func(f release.Refusal) bool { return f.Head == p.Head }) {
			c.Fallback = p.Head
		}
	}
	if b.trouble != nil {
		c.Trouble = clip.Line(b.trouble.Text, netcache.MaxReason)
	}
	return c
}

func (b *statusBoard) refresh() { b.set(func() {}) }

func (b *statusBoard) showRecord() { b.set(func() { b.shown = b.kit().Store.Record() }) }

func (b *statusBoard) setTests(tests bool) { b.set(func() { b.tests = tests }) }

func (b *statusBoard) setBot(state runner.State) { b.set(func() { b.bot = state }) }

func (b *statusBoard) setKeepsData(keeps bool) {
	b.mu.Lock()
	same := b.hasData == keeps
	b.mu.Unlock()
	if !same {
		b.set(func() { b.hasData = keeps })
	}
}

// setTrouble notes what has kept a job from running, or with nil that nothing has.
func (b *statusBoard) setTrouble(trouble *fault.Host) {
	if trouble == nil {
		b.health.Clear("host")
	} else {
		b.health.Warn("host", "this host cannot take a new release for now: %v", trouble)
	}
	b.set(func() { b.trouble = trouble })
}

// review shows what has changed just by time's passing.
func (b *statusBoard) review() {
	b.mu.Lock()
	trouble, watchOver := b.trouble, b.status.Condition.Watching && !b.shown.Watch.Active()
	b.mu.Unlock()
	if trouble != nil && !trouble.Lasts() {
		b.setTrouble(nil)
	} else if watchOver {
		b.refresh()
	}
}

// setTrialSloth raises the sloth for the install in that folder, or with "" lowers it.
func (b *statusBoard) setTrialSloth(dir string) {
	delay := b.kit().Config.Trial.Sloth
	if dir == "" {
		delay = 0
	}
	b.kit().Launcher.Sloth.SetTrial(delay)
	b.set(func() { b.slowFor = dir })
}

// endTrialSloth lowers the sloth, if it was raised for this install.
func (b *statusBoard) endTrialSloth(in release.Install) {
	b.mu.Lock()
	raised := b.slowFor == in.Dir
	b.mu.Unlock()
	if raised {
		b.setTrialSloth("")
	}
}
