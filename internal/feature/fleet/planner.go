package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

// keepPlan is the clerk's duty: to publish its config, and keep the plan fit for the live
// nodes. It keeps nothing but the records, so that any clerk can carry on.
func (f *Fleet) keepPlan(ctx context.Context) {
	defer f.Health.Clear("fleet-plan")
	var r reader
	for published := false; ; {
		var err error
		if !published {
			v, _ := f.look(&r)
			err = f.publishSpec(v)
			published = err == nil
		}
		f.planning.Lock()
		v, changed := f.look(&r)
		now := time.Now()
		if published && v.spec != nil {
			err = f.replan(v, now)
		}
		f.planning.Unlock()
		if ctx.Err() == nil {
			f.Health.Set("fleet-plan", "cannot share out the fleet's channels among the nodes", err)
		}
		again := time.Hour
		if err != nil {
			again = time.Second
		}
		for _, left := range v.left {
			if rest := left.Add(grace).Sub(now); rest > 0 {
				again = min(again, rest)
			}
		}
		if !wait(ctx, changed, nil, again) {
			return
		}
	}
}

// publishSpec makes this node's config the fleet's. A clerk whose config names no networks
// leaves the fleet as it is, unless the fleet came from that very config.
func (f *Fleet) publishSpec(v *view) error {
	if f.own == nil && (v.spec == nil || v.spec.Source != f.Node.Addr()) {
		return nil
	}
	if f.own == nil || len(f.own.Networks) == 0 {
		return errors.Join(f.Node.Commit(netcache.SetRecord{Name: specRecord}),
			f.Node.Commit(netcache.SetRecord{Name: planRecord}))
	}
	own := *f.own
	var err error
	if own.Secrets, err = f.secrets.adopt(f.ownSecrets); err != nil {
		return err
	}
	return commit(f.Node, specRecord, own)
}

func commit[T spec | plan](clerk *roles.Node, name string, value T) error {
	text, _ := json.Marshal(value) // plain data
	return clerk.Commit(netcache.SetRecord{Name: name, Value: text})
}

func (f *Fleet) replan(v *view, now time.Time) error {
	next := nextPlan(v, now)
	if err := commit(f.Node, planRecord, next); err != nil {
		return err
	}
	// A lost node cannot say where its logs end, and may never be back to.
	for network, old := range v.plan.Networks {
		for _, b := range old.Assignments {
			conn := v.reports[b.Node].conn(network, b.ID)
			same := func(kept assignment) bool { return kept.ID == b.ID }
			if conn == nil || v.listed(b.Node) || slices.ContainsFunc(next.Networks[network].Assignments, same) {
				continue
			}
			store, err := f.openStore()
			if err != nil {
				return err
			}
			for _, channel := range conn.Joined {
				store.Append(irclog.Entry{
					At: v.left[b.Node], Network: network, Channel: channel, Nick: conn.Nick,
					Type: irclog.Event, Text: irclog.Disconnected,
				})
			}
		}
	}
	return nil
}

// Rejoin lets the fleet back into a channel from which it was kicked, on every network
// where it was. It is for the clerk.
const Rejoin control.Command[string, control.None] = "fleet-rejoin"

func (f *Fleet) rejoin(_ context.Context, channel string) (control.None, error) {
	f.planning.Lock()
	defer f.planning.Unlock()
	v, _ := f.look(new(reader)) // a reader of its own, so that the plan may be changed
	found := false
	for name, network := range v.plan.Networks {
		before := len(network.Kicked)
		isChannel := func(kicked string) bool { return strings.EqualFold(kicked, channel) }
		network.Kicked = slices.DeleteFunc(network.Kicked, isChannel)
		v.plan.Networks[name], found = network, found || len(network.Kicked) < before
	}
	if !found {
		return control.None{}, fmt.Errorf("the fleet has not been kicked from %.80q", channel)
	}
	return control.None{}, commit(f.Node, planRecord, v.plan)
}
