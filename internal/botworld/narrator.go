package botworld

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/netcache"
)

// stepPatience is how long one step of a story about the sample bot may take.
const stepPatience = 3 * time.Minute

// A narrator tells what the clerk sees happen, each thing once.
type narrator struct {
	out    *progress.Writer
	began  time.Time
	states map[string]netcache.TrialState
	heads  map[netcache.Addr][]netcache.Head // that each bot has had
	sitOut map[string]bool
	halted string
	lastPR int
}

func newNarrator(out io.Writer) narrator {
	return narrator{out: progress.Start(out, "starting the nodes"), began: time.Now(), lastPR: 1,
		states: map[string]netcache.TrialState{}, heads: map[netcache.Addr][]netcache.Head{}, sitOut: map[string]bool{}}
}

func (n *narrator) say(format string, args ...any) { fmt.Fprintf(n.out, format+"\n", args...) }

func (n *narrator) title(format string, args ...any) {
	n.say("%s", progress.Style(n.out, "1", fmt.Sprintf(format, args...)))
}

// event tells one thing that happened to a subject.
func (n *narrator) event(subject, word, format string, args ...any) {
	n.say("%s  %-8s %s %s", progress.Style(n.out, "2", fmt.Sprintf("%5.1fs", time.Since(n.began).Seconds())), subject,
		progress.Paint(n.out, fmt.Sprintf("%-12s", word)), clip.Line(fmt.Sprintf(format, args...), 300))
}

// A scene is the network as the clerk sees it.
type scene struct {
	api.Netcache
	all []api.Bot
}

// standing returns the trial that speaks for a commit, or the zero Trial.
func (s scene) standing(ref netcache.PullRef) netcache.Trial {
	var list []*netcache.Trial
	for _, t := range s.Trials {
		if t.Ref() == ref {
			if t.Unrun {
				t.State = netcache.Inconclusive // as it is on record, since the page's skipped is no verdict
			}
			list = append(list, &t)
		}
	}
	if t := netcache.StandingOf(list); t != nil {
		return *t
	}
	return netcache.Trial{}
}

// until narrates until done returns nil, or for at most patience if that is not 0.
func (s *demoRun) until(ctx context.Context, patience time.Duration, done func(scene) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if patience > 0 {
		defer time.AfterFunc(patience, cancel).Stop()
	}
	clerk := s.Nodes()[0]
	return Await(ctx, func() error {
		cache, cacheErr := clerk.Netcache(context.WithoutCancel(ctx))
		init, initErr := clerk.Netinit(context.WithoutCancel(ctx))
		if err := errors.Join(cacheErr, initErr); err != nil {
			return err
		}
		now := scene{cache, init.Snapshot.Bots}
		if s.narrate(now); patience > 0 {
			s.out.Doing("the network is at work")
		}
		return done(now)
	})
}

func (n *narrator) narrate(s scene) {
	for _, t := range s.Trials {
		if n.states[t.ID] != t.State {
			n.states[t.ID] = t.State
			n.narrateTrial(t)
		}
	}
	if halted := s.Rollout.Halted; halted != n.halted && halted != "" {
		n.event("the tip", "halted", "%s", halted)
	}
	n.halted = s.Rollout.Halted
	for _, b := range s.all {
		had := n.heads[b.Addr]
		if slices.Contains(had, b.Head) {
			continue
		}
		if n.heads[b.Addr] = append(had, b.Head); len(had) > 0 && b.Head == s.Rollout.Target {
			n.event("the tip", "upgraded", "%s now runs %s, as %s", b.Addr, b.Head.Short(), b.Role.Noun())
		}
	}
	for _, d := range s.Decisions {
		if key := fmt.Sprint(d.Addr, d.Head); d.Merged && !d.Willing && !n.sitOut[key] {
			n.sitOut[key] = true
			n.event("the tip", "refused", "%s sits out %s: %s", d.Addr, d.Head.Short(), d.Reason)
		}
	}
}

func (n *narrator) narrateTrial(t netcache.Trial) {
	tell := func(format string, args ...any) { n.event(t.Ref().Name(), string(t.State), format, args...) }
	switch t.State {
	case netcache.Queued:
	case netcache.Running:
		tell("on %s", t.Tester)
	case netcache.Passed:
		switch {
		case t.AcceptedBy != "":
			tell("its findings are accepted by %s", t.AcceptedBy)
		case t.Checked != nil:
			tell("on %s; that rests on %s", t.Tester, t.Checked.Summary)
		default:
			tell("%s", t.Reason)
		}
	case netcache.Failed:
		if t.Lasted > 0 { // other code may have failed as a shadow, and then its tester never moved
			tell("%s, so %s is back on %s", t.Reason, t.Tester, t.From.Short())
		} else {
			tell("%s", t.Reason)
		}
	default:
		tell("%s", t.Reason)
	}
}
