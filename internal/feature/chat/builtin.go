package chat

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// maxListed is how many classes or trials a reply lists.
const maxListed = 5

// help lists what all the live bots in the room offer.
func (b *Bot) help(_ context.Context, c call) reply {
	words := slices.Collect(maps.Keys(b.commands))
	for _, s := range c.lineup {
		words = slices.AppendSeq(words, maps.Keys(s.words))
	}
	slices.Sort(words)
	return reply{"Commands", strings.Join(slices.Compact(words), " ")}
}

func (b *Bot) report(of func(*netcache.State) reply) func(context.Context, call) reply {
	return func(context.Context, call) (r reply) {
		b.Node.View(func(s *netcache.State) { r = of(s) })
		return r
	}
}

// status names no address: anyone may be in the room.
func status(s *netcache.State) reply {
	healthy := 0
	for _, b := range s.Bots {
		if b.Healthy {
			healthy++
		}
	}
	lines := []string{fmt.Sprintf("%d of %d bots healthy", healthy, len(s.Bots))}
	if s.Network.Paused {
		lines = append(lines, "trials and waves are paused")
	}
	if s.Network.Rollout.Halted != "" {
		lines = append(lines, "the waves have halted")
	}
	classes := s.Classes()
	for _, c := range classes[:min(len(classes), maxListed)] {
		line := fmt.Sprintf("%d on %s", len(c.Bots()), c.Head.Short())
		if c.Head == s.Network.Base.Tip {
			line += " (the tip)"
		} else if carried := c.Bots()[0].Carries; len(carried) > 0 {
			line += " (with " + carried[len(carried)-1].Name() + ")"
		}
		lines = append(lines, line)
	}
	return reply{"Status", strings.Join(lines, "\n")}
}

// trials lists the latest. It leaves out titles and reasons, which are other people's words.
func trials(s *netcache.State) reply {
	var lines []string
	for _, t := range slices.Backward(s.TrialList()) {
		if len(lines) < maxListed {
			lines = append(lines, fmt.Sprintf("%s at %s: %s", t.Ref().Name(), t.PRHead.Short(), t.State))
		}
	}
	return reply{"Trials", cmp.Or(strings.Join(lines, "\n"), "none yet")}
}
