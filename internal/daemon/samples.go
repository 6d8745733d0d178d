package daemon

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

// samplesQuery asks a node for its door's sample, and says whether that is for a stranger's code.
const samplesQuery control.Command[bool, []sample.Request] = "samples"

const (
	// A trial draws on at most askedForSamples other hosts, and waits for them for samplesPatience.
	askedForSamples = 8
	samplesPatience = 2 * time.Second
)

// shareSamples has the hosts of a class draw on each other's samples, since a spare one often has no traffic.
func (n *network) shareSamples(node *roles.Node) {
	roles.Offer(node, samplesQuery, func(ctx context.Context, forStranger bool) ([]sample.Request, error) {
		if !slices.Contains(classmates(node), protocol.Caller(ctx)) {
			return nil, peer.Errorf(peer.Forbidden, "a door's sample is only for its own class")
		}
		return n.host.Samples(forStranger), nil
	})
	n.host.DrawSamplesFrom(func(ctx context.Context, forStranger bool) []sample.Request {
		ctx, cancel := context.WithTimeout(ctx, samplesPatience)
		defer cancel()
		others := classmates(node)
		answers := make([][]sample.Request, min(len(others), askedForSamples))
		var asking sync.WaitGroup
		for i := range answers {
			asking.Go(func() {
				theirs, _ := roles.Query(ctx, node, others[i], samplesQuery, forStranger) // an older build has none
				answers[i] = theirs[:min(len(theirs), sample.MaxRoutes*sample.PerRoute)]
			})
		}
		asking.Wait()
		return slices.Concat(answers...)
	})
}

// classmates lists the other hosts whose accepted release is this node's, the likeliest to have users first.
func classmates(node *roles.Node) (others []netcache.Addr) {
	node.View(func(s *netcache.State) {
		self, bots := s.Bots[node.Addr()], s.BotList()
		spare := func(b *netcache.Bot) int {
			if b.Role == netcache.Tester && b.Tests {
				return 1
			}
			return 0
		}
		slices.SortStableFunc(bots, func(a, b *netcache.Bot) int { return spare(a) - spare(b) })
		for _, b := range bots {
			if self != nil && b != self && b.Home == self.Home {
				others = append(others, b.Addr)
			}
		}
	})
	return others
}
