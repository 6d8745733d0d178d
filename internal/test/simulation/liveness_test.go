package simulation

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/netcache"
)

// twoClasses starts a clerk, and a dispatcher with two testers on a newer commit. It counts
// the bots that the clerk unlists.
func (w *world) twoClasses(layers ...string) (unlisted *atomic.Int32) {
	unlisted = new(atomic.Int32)
	w.add("acme", append(layers, "upgrade: {when: never}")...).cache.Observe(func(d netcache.Delta) {
		if d.Kind == "leave" {
			unlisted.Add(1)
		}
	})
	w.git.pushTip(netcache.Passed)
	for _, user := range []string{"bot-1", "bot-2", "bot-3"} {
		w.add(user, layers...)
		time.Sleep(time.Minute)
	}
	return unlisted
}

func TestASlothOfAMinuteRaisesNoAlarm(t *testing.T) {
	simulate(t, func(w *world) {
		unlisted := w.twoClasses("sloth: 1m", "trial: {timeout: 50s}")
		ref := w.open("writer", mockgithub.Pull{}, netcache.Passed)
		time.Sleep(15 * time.Minute)
		got := w.state().Standing(ref)
		if unlisted.Load() > 0 || got.State != netcache.Passed || got.Attempt != 1 || len(w.state().Bots) != 4 {
			t.Errorf("%d bots were unlisted, and the trial is %+v", unlisted.Load(), got)
		}
		if paid := got.Merged.Sub(got.Started); paid < time.Minute || got.Started.Sub(got.Created) < time.Minute {
			t.Errorf("dispatch and perform-trial should each wait a minute: %+v", got)
		}
		for _, n := range w.nodes {
			if warnings := n.health.List(); len(warnings) > 0 {
				t.Errorf("%s warns %v", n.cfg.Addr, warnings)
			}
		}
	})
}

func TestRanksOutliveARestartOfTheClerk(t *testing.T) {
	simulate(t, func(w *world) {
		w.twoClasses()
		before := w.state().BotList()
		w.nodes[0].crash()
		time.Sleep(10 * time.Minute)
		w.nodes[0].start()
		time.Sleep(time.Minute)
		for i, b := range w.state().BotList() {
			if b.ID() != before[i].ID() || b.Rank != before[i].Rank || b.Since != before[i].Since {
				t.Errorf("%s was %s", b.Title(), before[i].Title())
			}
		}
	})
}

func TestOneCutLink(t *testing.T) {
	for name, c := range map[string]struct {
		a, b int // the nodes that cannot talk
		want string
	}{
		"a tester that loses only its dispatcher stays listed": {1, 2, "dispatcher, tester 1, tester 2"},
		"a dispatcher that loses only the clerk is replaced":   {0, 1, "gone, dispatcher, tester 2"},
	} {
		simulate(t, func(w *world) {
			w.twoClasses()
			w.wire.set(func() { w.wire.cut = [2]netcache.Addr{w.nodes[c.a].cfg.Addr, w.nodes[c.b].cfg.Addr} })
			ref := w.open("writer", mockgithub.Pull{}, netcache.Failed)
			w.expect(name, ref, netcache.Failed)
			var titles []string
			for _, n := range w.nodes[1:] {
				if b := w.state().Bots[n.cfg.Addr]; b == nil {
					titles = append(titles, "gone")
				} else {
					titles = append(titles, b.Title())
				}
			}
			if got := strings.Join(titles, ", "); got != c.want {
				t.Errorf("%s: they are %s", name, got)
			}
		})
	}
}
